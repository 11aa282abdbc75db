"""Counting statistics: how much signal one ion makes, and what a counter misses."""

import numpy as np

from ..errors import InvalidScanError
from ..scan import Floats, Scan

_PAIRS_A_CHUNK = 16


def signal_per_ion(mz: Floats, values: Floats, block: int) -> float:
    """Estimate the ratio of variance to mean, between whole masses where there are no peaks.

    Files state their units unevenly or not at all. ``block`` points are summed, to span an ion's pulse.
    """
    chunk = 2 * block * _PAIRS_A_CHUNK
    end = len(values) // chunk * chunk
    sums = values[:end].reshape(-1, _PAIRS_A_CHUNK, 2, block).sum(axis=3)
    between = (np.abs(mz[block : end : 2 * block] % 1 - 0.55) < 0.25).reshape(-1, _PAIRS_A_CHUNK)
    spread = (np.square(sums[..., 0] - sums[..., 1]) * between).sum(axis=1)
    level = (np.abs(sums).sum(axis=2) * between).sum(axis=1)
    least = 1e-7 * max(float(values.max()), 1e-300)
    if (level > 0).any():
        return max(float(np.median(spread[level > 0] / level[level > 0])), least)
    return max(float(values[values > 0].min(initial=values.max())), least)


def without_dead_time(scan: Scan, dead_time_ns: float) -> Floats:
    """Restore the ions that a counter missed while it was blind after an earlier one (Coates's correction)."""
    try:
        extractions, bin_ns, ions_a_unit = (
            float(scan.conditions[key]) for key in ("extractions", "bin_ns", "ions_a_unit")
        )
    except KeyError:
        raise InvalidScanError(
            "dead time cannot be corrected, as the scan does not say how it was counted"
        ) from None
    counts = np.maximum(scan.values, 0).astype(np.float64) * ions_a_unit
    before = np.concatenate([[0], np.cumsum(counts)])
    blind = before[:-1] - before[np.maximum(np.arange(len(counts)) - round(dead_time_ns / bin_ns), 0)]
    share = np.minimum(counts / np.maximum(extractions - blind, 1), 0.99)
    return np.asarray(-extractions * np.log1p(-share) / ions_a_unit)
