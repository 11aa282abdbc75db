"""One scan, as a generator that yields while it waits, since a scan can take minutes."""

from collections.abc import Generator

from ...spectra.scan import Floats
from ..base import Clock
from ..transport import NoAnswerError
from . import protocol
from .head import Head
from .settings import SrsSettings

# Each scan starts with a re-zero.
_FIRST_BYTE_S = 8.0
_NEXT_BYTE_S = 1.0
# Noise stays within picoamps of zero, whereas a word read out of step is nanoamps of either sign.
_LOWEST_AMPS = -1e-10


def acquire(head: Head, settings: SrsSettings, points: int, clock: Clock) -> Generator[None, None, Floats]:
    """Return the currents, followed by the total current unless single masses are read.

    There is no checksum or frame marker, so anything but the exact number of bytes raises ``NoAnswerError``.
    """
    mass_s = 3 * protocol.SECONDS_PER_MASS[settings.noise_floor]

    def receive(words: int) -> Generator[None, None, bytes]:
        data, wanted = bytearray(), words * protocol.WORD_BYTES
        deadline = clock.monotonic() + mass_s + _FIRST_BYTE_S
        while len(data) < wanted:
            if chunk := head.link.poll(wanted - len(data)):
                data += chunk
                deadline = clock.monotonic() + mass_s + _NEXT_BYTE_S
            elif clock.monotonic() > deadline:
                raise NoAnswerError(f"the scan stopped short, after {len(data)} of {wanted} bytes")
            yield
        return bytes(data)

    data = b""
    for mass in settings.masses:
        head.send("MR", mass)
        data += yield from receive(1)
    if not settings.masses:
        head.send("SC" if settings.mode == "analog" else "HS", 1)
        data = yield from receive(points + 1)
    if head.link.poll(1):
        raise NoAnswerError("the scan was followed by surplus bytes, so its values may be out of step")
    currents = protocol.parse_currents(data)
    if currents.min() < _LOWEST_AMPS:
        raise NoAnswerError(f"the scan is garbled: it holds a current of {currents.min():.2g} A")
    return currents
