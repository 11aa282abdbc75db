"""Which raw data are stored. A TOF spectrum a second is 120 GB a day, so those are kept as averages."""

import math
from dataclasses import replace

import numpy as np

from ...spectra.scan import Floats, Scan
from ..store.scans import PackedScan, pack

# Unless the config says otherwise, a larger PTR-TOF spectrum is averaged over one scan for each 12,500 of
# its points, so that the disk fills at about the same rate whatever its size. Both are judgements.
_MAX_UNAVERAGED_POINTS = 32_768
_STORED_POINTS_PER_SCAN = 12_500
# Ten bits of mantissa are finer than the counting noise of a million ions, and the zeros below them compress.
_KEPT_BITS = np.uint32(0xFFFF_E000)
_HALF_OF_DROPPED = np.uint32(0x1000)


class RawAverager:
    """Returns what to store for each scan: the scan itself, or every so often the mean of the last few."""

    def __init__(self, scans_per_average: int | None) -> None:
        self._configured_count = scans_per_average
        self._last_scan: Scan | None = None
        self._sum: Floats = np.empty(0)
        self._scan_count = 0
        self._first_ms = 0
        self._last_ms = 0

    def stores_whole(self, scan: Scan) -> bool:
        return self._scans_per_average(scan) == 1 or bool(scan.fault) or not np.isfinite(scan.values).all()

    def add(self, scan: Scan, time_ms: int) -> list[PackedScan]:
        if self.stores_whole(scan):
            return [pack(scan, time_ms)]
        to_store = [] if self._last_scan and _can_be_averaged(self._last_scan, scan) else self.flush()
        if not self._scan_count:
            self._sum = np.zeros(scan.values.shape)
            self._first_ms = time_ms
        self._sum += scan.values
        self._last_scan = scan
        self._last_ms = time_ms
        self._scan_count += 1
        if self._scan_count >= self._scans_per_average(scan):
            to_store += self.flush()
        return to_store

    def flush(self) -> list[PackedScan]:
        """Return the mean of what is held, however few."""
        last = self._last_scan
        count = self._scan_count
        self._last_scan = None
        self._scan_count = 0
        if last is None:
            return []
        bits = (self._sum / count).astype(np.float32).view(np.uint32)
        mean = ((bits + _HALF_OF_DROPPED) & _KEPT_BITS).view(np.float32)
        averaged = replace(last, values=mean, conditions={**last.conditions, "averaged": count})
        return [pack(averaged, self._last_ms, self._first_ms, count)]

    def _scans_per_average(self, scan: Scan) -> int:
        if self._configured_count is not None:
            return self._configured_count
        if scan.technique != "ptr-tof" or scan.values.size <= _MAX_UNAVERAGED_POINTS:
            return 1
        return math.ceil(scan.values.size / _STORED_POINTS_PER_SCAN)


def _can_be_averaged(one: Scan, other: Scan) -> bool:
    """Spectra of two vessels, two files or two axes are never mixed."""
    if one.stream != other.stream or one.conditions.get("file") != other.conditions.get("file"):
        return False
    if one.values.shape != other.values.shape:
        return False
    return all(
        a is b or np.array_equal(a.values, b.values) for a, b in zip(one.axes, other.axes, strict=True)
    )
