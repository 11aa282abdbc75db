"""A byte link over pyserial, whose many ways of failing all come out as ``InstrumentError``."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event

import serial

from ..spectra.errors import InputError
from .base import Clock, InstrumentError
from .common.serial_ports import resolve

# pyserial's own time-out stays this short and fixed. Longer waits are loops against a monotonic deadline,
# because its readline outlives its time-out while bytes keep dripping in.
POLL_S = 0.02
# Commands are short, so a write that takes this long is held by flow control or by a dead peer.
_WRITE_TIMEOUT_S = 2.0
_DRAIN_CHUNK_BYTES = 4096


class NoAnswerError(InstrumentError):
    """The link is up, but the reply was late, short or garbled."""


class Link:
    """An exclusive connection to an instrument, opened on construction.

    Args:
        port: A serial device, ``usb:SERIAL``, or a pyserial URL such as ``socket://host:port``.
        clock: The clock for timeouts, usually ``Context.clock``.
        baud: The line speed, in bits per second.
        stop_bits: 1 or 2.
        flow_control: Whether to use RTS/CTS handshaking.

    Raises:
        InstrumentError: The port is absent, in use, or cannot be opened.
        InputError: pyserial does not accept the URL or the line settings.
    """

    def __init__(
        self, port: str, clock: Clock, *, baud: int = 9600, stop_bits: int = 1, flow_control: bool = False
    ) -> None:
        self.name = port
        self._clock = clock
        # Listing the ports can fail in any way while an adapter is being plugged in.
        with self._translating_errors("cannot be looked up", "Check the cable"):
            device = resolve(port)
        try:
            self._port = serial.serial_for_url(
                device,
                baudrate=baud,
                stopbits=stop_bits,
                rtscts=flow_control,
                timeout=POLL_S,
                write_timeout=_WRITE_TIMEOUT_S,
                exclusive=True,
                do_not_open=True,
            )
        except ValueError as error:
            raise InputError(f"port is {port!r}: {error}. Use a device, or socket://host:port.") from error
        except OSError as error:
            # A URL such as hwgrep:// searches for its port at once.
            raise InstrumentError(f"{port} is not there ({error}). Check the cable") from error
        with self._translating_errors(
            "cannot be opened", "Check the cable and the name, and that no other program has it"
        ):
            self._port.open()
        # Nagle's algorithm would hold a query back for 40 ms after a command that has no reply.
        connection = self._socket()
        if connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        """Send bytes to the instrument.

        Args:
            data: The whole command, with its terminator.

        Raises:
            InstrumentError: The port failed, or flow control held the data back.
        """
        with self._translating_errors(
            "cannot be written to", "Check the cable, and that it carries RTS and CTS"
        ):
            self._port.write(data)

    def poll(self, most: int) -> bytes:
        """Read what arrives within one poll (``POLL_S``).

        Args:
            most: The largest number of bytes to read.

        Returns:
            The bytes, which may be none.

        Raises:
            InstrumentError: The port failed.
        """
        with self._translating_errors("cannot be read", "It may have been unplugged"):
            return self._port.read(most)

    def read(self, count: int, within_s: float) -> bytes:
        """Read a fixed number of bytes.

        Args:
            count: The number of bytes.
            within_s: The timeout for all of them, in seconds. It may be overrun by one poll.

        Returns:
            Exactly ``count`` bytes.

        Raises:
            NoAnswerError: Too few came in time, and they are lost. Call ``drain`` before the next command.
            InstrumentError: The port failed.
        """
        data = bytearray()
        deadline = self._clock.monotonic() + within_s
        while len(data) < count:
            data += self.poll(count - len(data))
            if len(data) < count and self._clock.monotonic() > deadline:
                raise NoAnswerError(f"{self.name} sent {len(data)} of {count} bytes in {within_s:g} s")
        return bytes(data)

    def read_until(
        self, end: bytes, within_s: float, longest: int = 4096, stop: Event | None = None
    ) -> bytes:
        """Read one line, and nothing that follows it.

        Args:
            end: The terminator.
            within_s: The timeout for the whole line, in seconds. It may be overrun by one poll.
            longest: The largest length of a line, in bytes.
            stop: Ends the wait early when it is set.

        Returns:
            The line, with its terminator.

        Raises:
            NoAnswerError: No terminator came in time, or within ``longest`` bytes.
            InstrumentError: The port failed, or ``stop`` was set.
        """
        line = bytearray()
        deadline = self._clock.monotonic() + within_s
        while not line.endswith(end):
            if len(line) >= longest or self._clock.monotonic() > deadline:
                raise NoAnswerError(f"{self.name} sent no whole reply in {within_s:g} s")
            if stop and stop.is_set():
                raise InstrumentError("the daemon is stopping")
            line += self.poll(1)
        return bytes(line)

    def drain(self, quiet_s: float, within_s: float) -> None:
        """Discard input until the line stays quiet. A flush would miss what is still on its way.

        Args:
            quiet_s: The silence that ends the wait, in seconds.
            within_s: The longest wait, in seconds. Reaching it is no error.

        Raises:
            InstrumentError: The port failed.
        """
        start = self._clock.monotonic()
        deadline = start + within_s
        quiet_at = start + quiet_s
        while self._clock.monotonic() < min(quiet_at, deadline):
            if self.poll(_DRAIN_CHUNK_BYTES):
                quiet_at = self._clock.monotonic() + quiet_s

    def close(self) -> None:
        """Release the port, even one that has failed."""
        # pyserial leaves a socket open if its peer has gone.
        connection = self._socket()
        with suppress(InstrumentError), self._translating_errors("cannot be closed", ""):
            self._port.close()
        if connection:
            connection.close()

    def _socket(self) -> socket.socket | None:
        return getattr(self._port, "_socket", None)

    @contextmanager
    def _translating_errors(self, problem: str, cure: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            raise
        except Exception as error:
            # A lost port raises SerialException, OSError, termios.error or ValueError, depending on the call.
            raise InstrumentError(f"{self.name} {problem} ({error}). {cure}") from error
