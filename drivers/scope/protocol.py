"""Rigol's waveform preamble, and IEEE 488.2 blocks."""

import math
from typing import NamedTuple

import numpy as np

from ...spectra.scan import Floats

# The screen holds about a thousand points; the limit only keeps a garbled length from being waited for.
MAX_POINTS = 1_000_000


class Preamble(NamedTuple):
    points: int
    x_increment_s: float
    x_origin_s: float
    x_reference: float
    y_increment_v: float
    y_origin: float
    y_reference: float

    def times_ms(self) -> Floats:
        return 1000 * (
            (np.arange(self.points, dtype=np.float64) - self.x_reference) * self.x_increment_s
            + self.x_origin_s
        )

    def volts(self, block: bytes) -> Floats:
        """The formula is Rigol's. Other makes differ."""
        return (np.frombuffer(block, np.uint8) - (self.y_origin + self.y_reference)) * np.float64(
            self.y_increment_v
        )


def parse_preamble(line: bytes) -> Preamble | None:
    try:
        _format, _mode, points, _count, *scales = numbers = [float(field) for field in line.split(b",")]
    except ValueError:
        return None
    if (
        len(scales) != 6
        or not all(map(math.isfinite, numbers))
        or not 0 < points <= MAX_POINTS
        or scales[0] <= 0
    ):
        return None
    return Preamble(int(points), *scales)


def encode_block(data: bytes) -> bytes:
    return b"#9%09d%b\n" % (len(data), data)
