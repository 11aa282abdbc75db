"""Rigol's waveform preamble, and IEEE 488.2 blocks."""

import math
from typing import NamedTuple

import numpy as np

from ...spectra.scan import Floats

# The screen holds about a thousand points; the limit only keeps a garbled length from being waited for.
MAX_POINTS = 1_000_000
# Format, mode, points and count, then three scales for each of x and y.
_PREAMBLE_FIELDS = 10


class Preamble(NamedTuple):
    """The length of a waveform, and the scales that turn its points into times and its levels into volts."""

    points: int
    x_increment_s: float
    x_origin_s: float
    x_reference: float
    y_increment_v: float
    y_origin: float
    y_reference: float

    def times_ms(self) -> Floats:
        """Return the time of each point after the trigger."""
        steps = np.arange(self.points, dtype=np.float64) - self.x_reference
        return 1000 * (steps * self.x_increment_s + self.x_origin_s)

    def volts(self, block: bytes) -> Floats:
        """Convert 8-bit levels by Rigol's formula. Other makes differ."""
        zero_level = self.y_origin + self.y_reference
        return (np.frombuffer(block, np.uint8) - zero_level) * np.float64(self.y_increment_v)


def parse_preamble(line: bytes) -> Preamble | None:
    """Parse the reply to ``:WAVeform:PREamble?``, or return ``None`` if it is garbled."""
    try:
        numbers = [float(field) for field in line.split(b",")]
    except ValueError:
        return None
    if len(numbers) != _PREAMBLE_FIELDS or not all(map(math.isfinite, numbers)):
        return None
    _format, _mode, points, _count, *scales = numbers
    x_increment_s = scales[0]
    if not 0 < points <= MAX_POINTS or x_increment_s <= 0:
        return None
    return Preamble(int(points), *scales)


def encode_block(data: bytes) -> bytes:
    """Wrap data in a definite-length block, whose length has nine digits."""
    return b"#9%09d%b\n" % (len(data), data)
