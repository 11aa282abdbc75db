"""One scan, as a generator that yields while it waits, since a scan can take minutes."""

from collections.abc import Generator

from ...spectra.scan import Floats
from ..base import Clock
from ..transport import NoAnswerError
from . import protocol
from .head import Head
from .settings import SrsSettings

# A byte may take this many times the nominal time of a mass, plus one of the margins below. All are judgements.
_MASS_TIME_FACTOR = 3
# Each scan starts with a re-zero.
_FIRST_BYTE_MARGIN_S = 8.0
_NEXT_BYTE_MARGIN_S = 1.0
# Noise stays within picoamps of zero, whereas a word read out of step is nanoamps of either sign.
_MIN_CURRENT_A = -1e-10


def acquire(head: Head, settings: SrsSettings, points: int, clock: Clock) -> Generator[None, None, Floats]:
    """Return the currents, followed by the total current unless single masses are read.

    There is no checksum or frame marker, so anything but the exact number of bytes raises ``NoAnswerError``.
    """
    mass_timeout_s = _MASS_TIME_FACTOR * protocol.SECONDS_PER_MASS[settings.noise_floor]

    def receive(words: int) -> Generator[None, None, bytes]:
        data = bytearray()
        expected_bytes = words * protocol.WORD_BYTES
        deadline = clock.monotonic() + mass_timeout_s + _FIRST_BYTE_MARGIN_S
        while len(data) < expected_bytes:
            chunk = head.link.poll(expected_bytes - len(data))
            if chunk:
                data += chunk
                deadline = clock.monotonic() + mass_timeout_s + _NEXT_BYTE_MARGIN_S
            elif clock.monotonic() > deadline:
                raise NoAnswerError(f"the scan stopped short, after {len(data)} of {expected_bytes} bytes")
            yield
        return bytes(data)

    if settings.masses:
        data = b""
        for mass in settings.masses:
            head.send("MR", mass)
            data += yield from receive(1)
    else:
        head.send("SC" if settings.mode == "analog" else "HS", 1)
        data = yield from receive(points + 1)
    if head.link.poll(1):
        raise NoAnswerError("the scan was followed by surplus bytes, so its values may be out of step")
    currents = protocol.parse_currents(data)
    if currents.min() < _MIN_CURRENT_A:
        raise NoAnswerError(f"the scan is garbled: it holds a current of {currents.min():.2g} A")
    return currents
