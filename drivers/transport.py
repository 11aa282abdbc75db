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
_WRITE_TIMEOUT_S = 2.0


class Link:
    """An exclusively opened serial port, perhaps named ``usb:SERIAL``, or any pyserial URL such as ``socket://host:port``."""

    def __init__(
        self, port: str, clock: Clock, *, baud: int = 9600, stop_bits: int = 1, flow_control: bool = False
    ) -> None:
        self.name = port
        self._clock = clock
        # Listing the ports can fail in any way while an adapter is being plugged in.
        with self._guarded("cannot be looked up", "Check the cable"):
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
            raise InputError(f"port is {port!r}: {error}. Give a device, or socket://host:port.") from error
        except OSError as error:
            # A URL such as hwgrep:// searches for its port at once.
            raise InstrumentError(f"{port} is not there ({error}). Check the cable") from error
        with self._guarded(
            "cannot be opened", "Check the cable and the name, and that no other program has it"
        ):
            self._port.open()
        # Nagle's algorithm would hold a query back for 40 ms after a command that has no reply.
        if connection := getattr(self._port, "_socket", None):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        with self._guarded("cannot be written to", "Check the cable, and that it carries RTS and CTS"):
            self._port.write(data)

    def poll(self, most: int) -> bytes:
        """Return up to so many bytes, after ``POLL_S`` at the latest."""
        with self._guarded("cannot be read", "It may have been unplugged"):
            return self._port.read(most)

    def read(self, count: int, within_s: float) -> bytes:
        """Return exactly so many bytes."""
        data, deadline = bytearray(), self._clock.monotonic() + within_s
        while len(data) < count:
            data += self.poll(count - len(data))
            if len(data) < count and self._clock.monotonic() > deadline:
                raise NoAnswerError(f"{self.name} sent {len(data)} of {count} bytes in {within_s:g} s")
        return bytes(data)

    def read_until(
        self, end: bytes, within_s: float, longest: int = 4096, stop: Event | None = None
    ) -> bytes:
        """Return a line with its terminator, and take nothing that follows it."""
        line, deadline = bytearray(), self._clock.monotonic() + within_s
        while not line.endswith(end):
            if len(line) >= longest or self._clock.monotonic() > deadline:
                raise NoAnswerError(f"{self.name} sent no whole reply in {within_s:g} s")
            if stop and stop.is_set():
                raise InstrumentError("the daemon is stopping")
            line += self.poll(1)
        return bytes(line)

    def drain(self, quiet_s: float, within_s: float) -> None:
        """Discard input until the line stays quiet. A flush would miss what is still on its way."""
        start = heard_at = self._clock.monotonic()
        while (now := self._clock.monotonic()) < heard_at + quiet_s and now < start + within_s:
            if self.poll(4096):
                heard_at = self._clock.monotonic()

    def close(self) -> None:
        # pyserial leaves a socket open if its peer has gone.
        connection = getattr(self._port, "_socket", None)
        with suppress(InstrumentError), self._guarded("cannot be closed", ""):
            self._port.close()
        if connection:
            connection.close()

    @contextmanager
    def _guarded(self, problem: str, cure: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            raise
        except Exception as error:
            # A lost port raises SerialException, OSError, termios.error or ValueError, depending on the call.
            raise InstrumentError(f"{self.name} {problem} ({error}). {cure}") from error


class NoAnswerError(InstrumentError):
    """The link is up, but what came over it was late, short or meaningless."""
