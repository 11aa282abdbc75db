"""Servers through which a driver reaches an emulator: on a loopback port, or on a pseudo-terminal."""

import os
import select
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol, Self

# An emulator is called at least this often, well within a driver's poll, so that it can send unasked.
_TICK_S = 0.002
# A client that stops reading must not block the server for ever.
_SEND_TIMEOUT_S = 1.0
_READ_CHUNK_BYTES = 4096


def _is_readable(source: socket.socket | int) -> bool:
    readable, _, _ = select.select([source], [], [], _TICK_S)
    return bool(readable)


def _is_writable(descriptor: int) -> bool:
    _, writable, _ = select.select([], [descriptor], [], _SEND_TIMEOUT_S)
    return bool(writable)


class Emulator(Protocol):
    """An instrument's side of a protocol, without I/O. Its ``greeting()``, if any, opens a TCP connection."""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Advance the instrument.

        Args:
            received: The bytes that have arrived since the last call, which may be none.
            now_s: A monotonic time, in seconds.

        Returns:
            The bytes that are due to be sent by now.
        """


class EmulatorServer(ABC):
    """Serves an emulator from a thread. ``url`` is the config's ``port``, and stays the same when replugged."""

    url: str
    port = 0

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._unplugged = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.replug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def replug(self) -> None:
        """Start serving, at the same address as before if there was one."""
        self._unplugged.clear()
        self._connect()
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        """Pull the cable. The instrument keeps its state."""
        self._unplugged.set()
        if self._thread:
            self._thread.join()
            self._thread = None
            self._disconnect()

    def _serve(self) -> None:
        while not self._unplugged.is_set():
            received = self._receive()
            reply = self._emulator.exchange(received, time.monotonic())
            if reply:
                self._send(reply)

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _disconnect(self) -> None: ...

    @abstractmethod
    def _receive(self) -> bytes: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...


class _TcpServer(EmulatorServer):
    _peer: socket.socket | None = None

    def __init__(self, emulator: Emulator, port: int) -> None:
        super().__init__(emulator)
        self.port = port

    def _connect(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self.url = f"socket://127.0.0.1:{self.port}"

    def _disconnect(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer = None

    def _receive(self) -> bytes:
        if not _is_readable(self._peer or self._listener):
            return b""
        if self._peer is None:
            self._peer = self._listener.accept()[0]
            self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._peer.settimeout(_SEND_TIMEOUT_S)
            if hasattr(self._emulator, "greeting"):
                self._send(self._emulator.greeting())
            return b""
        with suppress(OSError):
            data = self._peer.recv(_READ_CHUNK_BYTES)
            if data:
                return data
        self._hang_up()
        return b""

    def _send(self, data: bytes) -> None:
        # As on a wire, what nobody reads is lost.
        with suppress(OSError):
            if self._peer:
                self._peer.sendall(data)


class _PtyServer(EmulatorServer):
    _master: int
    _slave: int

    def __init__(self, emulator: Emulator, link: Path) -> None:
        super().__init__(emulator)
        self.url = str(link)

    def _connect(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals. Use on_tcp.")
        else:  # noqa: RET506 - mypy skips only a branch on Windows
            import tty

            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            Path(self.url).symlink_to(os.ttyname(self._slave))

    def _disconnect(self) -> None:
        Path(self.url).unlink()
        os.close(self._master)
        os.close(self._slave)

    def _receive(self) -> bytes:
        return os.read(self._master, _READ_CHUNK_BYTES) if _is_readable(self._master) else b""

    def _send(self, data: bytes) -> None:
        while data and _is_writable(self._master):
            with suppress(BlockingIOError):
                written = os.write(self._master, data)
                data = data[written:]


def on_tcp(emulator: Emulator, port: int = 0) -> EmulatorServer:
    """Serve one client at a time on a loopback port, for the length of a ``with`` block.

    Args:
        emulator: The instrument to serve.
        port: The port, or 0 for any free one.

    Returns:
        The server, whose ``url`` and ``port`` are set on entering the block.
    """
    return _TcpServer(emulator, port)


@contextmanager
def on_pty(emulator: Emulator) -> Iterator[EmulatorServer]:
    """Serve on a pseudo-terminal, which behaves as a serial port does.

    Args:
        emulator: The instrument to serve.

    Yields:
        The server, whose ``url`` is the path of the device.

    Raises:
        OSError: On Windows, which has no pseudo-terminals.
    """
    with TemporaryDirectory() as folder, _PtyServer(emulator, Path(folder, "tty")) as server:
        yield server


@contextmanager
def stepping(steps: Iterator[None], every_s: float) -> Iterator[None]:
    """Advance an emulator that writes files, from a thread, for the length of a ``with`` block.

    Args:
        steps: Does one step of the writing each time that it is advanced.
        every_s: The pause between steps, in seconds.
    """
    stop = threading.Event()

    def advance() -> None:
        for _ in steps:
            if stop.wait(every_s):
                return

    thread = threading.Thread(target=advance, name="emulator", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
