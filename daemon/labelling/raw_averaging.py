"""Which raw data are stored. A TOF spectrum a second is 120 GB a day, so those are kept as averages."""

from dataclasses import replace

import numpy as np

from ...spectra.scan import Floats, Scan
from ..store.scans import PackedScan, pack

_LARGEST_KEPT_WHOLE = 32_768
_POINTS_A_SPECTRUM_AVERAGED = 12_500
# Ten bits of mantissa are finer than the counting noise of a million ions, and the zeros below them compress.
_KEPT_BITS = np.uint32(0xFFFF_E000)
_HALF_OF_DROPPED = np.uint32(0x1000)


class RawAverager:
    """Gives what to store for each scan: the scan itself, or every so often the mean of the last few."""

    def __init__(self, count: int | None) -> None:
        self._setting = count
        self._last: Scan | None = None
        self._sum: Floats = np.empty(0)
        self._count = self._first_ms = self._last_ms = 0

    def stores_whole(self, scan: Scan) -> bool:
        return self._wanted(scan) == 1 or bool(scan.fault) or not np.isfinite(scan.values).all()

    def add(self, scan: Scan, time_ms: int) -> list[PackedScan]:
        if self.stores_whole(scan):
            return [pack(scan, time_ms)]
        done = [] if self._last and _alike(self._last, scan) else self.flush()
        if not self._count:
            self._sum, self._first_ms = np.zeros(scan.values.shape), time_ms
        self._sum += scan.values
        self._last, self._last_ms, self._count = scan, time_ms, self._count + 1
        return done + self.flush() if self._count >= self._wanted(scan) else done

    def flush(self) -> list[PackedScan]:
        """Return the mean of what is held, however few."""
        last, count, self._last, self._count = self._last, self._count, None, 0
        if last is None:
            return []
        bits = (self._sum / count).astype(np.float32).view(np.uint32)
        mean = ((bits + _HALF_OF_DROPPED) & _KEPT_BITS).view(np.float32)
        averaged = replace(last, values=mean, conditions={**last.conditions, "averaged": count})
        return [pack(averaged, self._last_ms, self._first_ms, count)]

    def _wanted(self, scan: Scan) -> int:
        if self._setting is not None:
            return self._setting
        if scan.technique != "ptr-tof" or scan.values.size <= _LARGEST_KEPT_WHOLE:
            return 1
        return -(-scan.values.size // _POINTS_A_SPECTRUM_AVERAGED)


def _alike(one: Scan, other: Scan) -> bool:
    """Spectra of two vessels, two files or two axes are never mixed."""
    same_source = (one.stream, one.conditions.get("file")) == (other.stream, other.conditions.get("file"))
    return (
        same_source
        and one.values.shape == other.values.shape
        and all(
            a is b or np.array_equal(a.values, b.values) for a, b in zip(one.axes, other.axes, strict=True)
        )
    )
