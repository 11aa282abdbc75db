"""Putting an emulator where a driver can reach it: on a loopback port, or on a pseudo-terminal."""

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

_TICK_S = 0.002


class Emulator(Protocol):
    """An instrument's side of a conversation, without I/O. Its ``greeting()``, if any, opens a TCP connection."""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Take what has arrived, which may be nothing, and give what is due to be sent by now."""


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
            if reply := self._emulator.exchange(self._receive(), time.monotonic()):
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
        if not select.select([self._peer or self._listener], [], [], _TICK_S)[0]:
            return b""
        if self._peer is None:
            self._peer = self._listener.accept()[0]
            self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._peer.settimeout(1.0)
            self._send(getattr(self._emulator, "greeting", bytes)())
            return b""
        with suppress(OSError):
            if data := self._peer.recv(4096):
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
        return os.read(self._master, 4096) if select.select([self._master], [], [], _TICK_S)[0] else b""

    def _send(self, data: bytes) -> None:
        while data and select.select([], [self._master], [], 1.0)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]


def on_tcp(emulator: Emulator) -> EmulatorServer:
    """Serve one client at a time on a free loopback port, for the length of a ``with`` block."""
    return _TcpServer(emulator)


@contextmanager
def on_pty(emulator: Emulator) -> Iterator[EmulatorServer]:
    """Serve on a pseudo-terminal, which behaves as a serial port does. Not on Windows."""
    with TemporaryDirectory() as folder, _PtyServer(emulator, Path(folder, "tty")) as host:
        yield host


@contextmanager
def stepping(steps: Iterator[None], every_s: float) -> Iterator[None]:
    """Advance an emulator that writes files, from a thread, at a steady rate."""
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
