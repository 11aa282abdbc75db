"""The mean of calibrated spectra on a common axis, with its baseline and its noise.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from ..errors import InvalidScanError
from ..scan import Floats, Indices
from .counting import signal_per_ion
from .flight_axis import flight_axis
from .tracking import Calibrated

# The common axis has this many cells across a peak's width at the highest mass.
CELLS_PER_PEAK = 8
# An axis that is even in log m/z would spend many of its cells below this.
_MIN_MZ = 10.0
# Hydrogen makes heavier ions lie further above their nominal mass.
_MASS_DEFECT = 1.0003
# The baseline is measured this far to each side of every half mass.
BASELINE_HALF_WINDOW_TH = 0.12
# Bounds the number of cells, whatever resolution was measured.
_MIN_STEP = 1e-6
# The spectra must share a range of 32 peak widths.
_MIN_SHARED_CELLS = 32 * CELLS_PER_PEAK


def cell_edges(step: float, cells: Indices) -> Floats:
    """Return the lower edges of cells of the common axis, which is even in log m/z as peak widths nearly are."""
    return np.exp(step * cells.astype(np.float64))


def nominal_mass(mz: Floats) -> Indices:
    return np.round(mz / _MASS_DEFECT).astype(np.intp)


def half_mass(nominal: Indices) -> Floats:
    """Return the m/z halfway to the next nominal mass, where no singly charged ion lies."""
    return (nominal.astype(np.float64) + 0.5) * _MASS_DEFECT


@dataclass(frozen=True)
class MeanSpectrum:
    """Counts in consecutive cells. ``signal`` is above the baseline, and NaN where not every spectrum was recorded."""

    step: float
    cells: Indices
    mz: Floats
    signal: Floats
    baseline: Floats
    quiet_variance: Floats
    per_ion: float

    @classmethod
    def of(cls, scans: Iterable[Calibrated]) -> Self:
        scans = iter(scans)
        first = next(scans)
        lowest, highest = first.calibration.law.mz_at(flight_axis(first.axes[0]).span())
        step = float(first.calibration.resolution.width(np.array([highest]))[0]) / highest / CELLS_PER_PEAK
        step = max(step, _MIN_STEP)
        cells = np.arange(int(np.log(max(lowest, _MIN_MZ)) / step), int(np.log(highest) / step) + 1)
        edges = cell_edges(step, np.append(cells, cells[-1:] + 1))
        total = np.zeros(len(cells))
        count = 0
        for scan in chain([first], scans):
            covered = scan.covers(edges)
            total += np.where(covered[1:] & covered[:-1], np.diff(scan.counts_up_to(edges)), np.nan)
            count += 1
        if np.isfinite(total).sum() < _MIN_SHARED_CELLS:
            raise InvalidScanError("the spectra have too few masses in common")
        mz = np.sqrt(edges[1:] * edges[:-1])
        mean = total / count
        per_ion = signal_per_ion(mz, np.nan_to_num(mean), CELLS_PER_PEAK)
        baseline, magnitude = _between_masses(mz, mean)
        # Even an empty stretch leaves room for a stray ion.
        quiet_variance = per_ion * (magnitude + per_ion / CELLS_PER_PEAK)
        return cls(step, cells, mz, mean - baseline, baseline, quiet_variance, per_ion)

    def variance(self, part: slice, signal: Floats) -> Floats:
        """Return the variance of these cells: that of the baseline, plus the signal's counting noise."""
        return self.quiet_variance[part] + self.per_ion * np.maximum(signal, 0)


def _between_masses(mz: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """Interpolate the level at the half masses, and its magnitude, which is larger if noise takes it below zero."""
    half_masses = half_mass(np.arange(int(mz[0]) - 1, int(mz[-1]) + 1))
    known = []
    levels = []
    starts, stops = np.searchsorted(
        mz, [half_masses - BASELINE_HALF_WINDOW_TH, half_masses + BASELINE_HALF_WINDOW_TH]
    )
    for half, first, last in zip(half_masses, starts, stops, strict=True):
        part = mean[first:last][np.isfinite(mean[first:last])]
        if len(part):
            sums = np.add.reduceat(part, np.arange(0, len(part), CELLS_PER_PEAK))
            known.append(half)
            # Cells widen with mass, so the level that is flat is that for each Th.
            levels.append(np.array([sums.sum(), np.abs(sums).sum()]) / len(part) / half)
    if not known:
        return np.zeros(len(mz)), np.zeros(len(mz))
    level, magnitude = (np.interp(mz, known, column) * mz for column in np.array(levels).T)
    return level, magnitude
