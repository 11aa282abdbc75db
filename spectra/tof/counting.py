"""Counting statistics: how much signal one ion makes, and what a counter misses.

Thresholds for which no source is given are empirical.
"""

import numpy as np

from ..errors import InvalidScanError
from ..numerics.peaks import TINY
from ..scan import Floats, Scan

# Each estimate pools this many pairs of blocks. The median over chunks then ignores stray peaks.
_PAIRS_PER_CHUNK = 16
# The stretch above each whole mass that is taken to be free of peaks.
_GAP_CENTRE_TH = 0.55
_GAP_HALF_WIDTH_TH = 0.25
# Relative to the tallest point. It keeps the estimate positive for data without noise.
_MIN_SIGNAL_PER_ION = 1e-7
# The correction diverges for a bin that is hit in every extraction.
_MAX_HIT_PROBABILITY = 0.99


def signal_per_ion(mz: Floats, values: Floats, block: int) -> float:
    """Estimate the ratio of variance to mean, between whole masses where there are no peaks.

    Files state their units unevenly or not at all. ``block`` points are summed, to span an ion's pulse.
    """
    chunk = 2 * block * _PAIRS_PER_CHUNK
    end = len(values) // chunk * chunk
    sums = values[:end].reshape(-1, _PAIRS_PER_CHUNK, 2, block).sum(axis=3)
    between = (np.abs(mz[block : end : 2 * block] % 1 - _GAP_CENTRE_TH) < _GAP_HALF_WIDTH_TH).reshape(
        -1, _PAIRS_PER_CHUNK
    )
    spread = (np.square(sums[..., 0] - sums[..., 1]) * between).sum(axis=1)
    level = (np.abs(sums).sum(axis=2) * between).sum(axis=1)
    floor = _MIN_SIGNAL_PER_ION * max(float(values.max()), TINY)
    if (level > 0).any():
        return max(float(np.median(spread[level > 0] / level[level > 0])), floor)
    return max(float(values[values > 0].min(initial=values.max())), floor)


def without_dead_time(scan: Scan, dead_time_ns: float) -> Floats:
    """Restore the ions that a counter missed while it was blind after an earlier one (Coates's correction)."""
    try:
        extractions = float(scan.conditions["extractions"])
        bin_ns = float(scan.conditions["bin_ns"])
        ions_per_unit = float(scan.conditions["ions_a_unit"])
    except KeyError:
        raise InvalidScanError(
            "dead time cannot be corrected, as the scan does not say how it was counted"
        ) from None
    counts = np.maximum(scan.values, 0).astype(np.float64) * ions_per_unit
    before = np.concatenate([[0], np.cumsum(counts)])
    dead_bins = round(dead_time_ns / bin_ns)
    blind = before[:-1] - before[np.maximum(np.arange(len(counts)) - dead_bins, 0)]
    hit_probability = np.minimum(counts / np.maximum(extractions - blind, 1), _MAX_HIT_PROBABILITY)
    return np.asarray(-extractions * np.log1p(-hit_probability) / ions_per_unit)
