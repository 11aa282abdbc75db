"""Smoothing, and removal of the baseline and of pick-up, for spectra on one drift axis.

Thresholds for which no source is given are empirical.
"""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..numerics.peaks import measure_peak, robust_sd
from ..recipe import ImsRecipe
from ..scan import Floats
from ..stored import Stored, require
from .pickup import pickup_cycles, waves
from .rip import GATE_MS, SEARCH_FRACTION

# The highest order of baseline that is tried when the recipe names none.
_MAX_ORDER = 4
# The baseline is fitted on at least about this fraction of the points.
_MIN_QUIET_FRACTION = 0.15
_ITERATIONS = 8
# An order is good enough if its residual is within this factor of the highest order's.
_RESIDUAL_TOLERANCE = 1.05
# The default smoothing window, in peak widths. A wider one would lower the peaks.
_SMOOTHING_WIDTHS = 0.7
# A point is quiet if its RMS residual is within this many standard deviations of the quiet points' median,
# and within this factor of the quietest points' level.
_QUIET_SIGMAS = 5
_QUIET_FACTOR = 3
# Lets data without noise pass both tests. It is relative to the largest residual.
_QUIET_TOLERANCE = 1e-6


class Cleaning(Stored, frozen=True):
    """``sign`` turns peaks upward. The polynomial and the pick-up are fitted together, on the ``quiet`` points."""

    sign: int
    smooth_points: int
    baseline_order: int
    pickup_cycles: Floats
    quiet: NDArray[np.bool_]

    def __post_init__(self) -> None:
        require(self.sign in (-1, 1) and self.baseline_order in range(9), "bad baseline")
        require(
            self.quiet.ndim == self.pickup_cycles.ndim == 1 and len(self.pickup_cycles) < 64, "bad baseline"
        )
        require(self.smooth_points % 2 and 0 < self.smooth_points <= len(self.quiet), "bad smoothing")

    @classmethod
    def fit(cls, drift_ms: Floats, spectra: Floats, recipe: ImsRecipe) -> Self:
        cycles = pickup_cycles(spectra, recipe.pickup)
        order = _MAX_ORDER if recipe.baseline_order is None else recipe.baseline_order
        quiet = _quiet_points(drift_ms, spectra, cycles, order)
        if recipe.baseline_order is None:
            # As in Guamán: the lowest order that a higher one does not clearly improve on.
            residual_sds = [
                _residual(spectra, _design(n, cycles, len(quiet)), quiet)[:, quiet].std()
                for n in range(order + 1)
            ]
            order = next(
                n
                for n, residual_sd in enumerate(residual_sds)
                if residual_sd <= _RESIDUAL_TOLERANCE * residual_sds[-1]
            )
        ions = _residual(spectra, _design(order, cycles, len(quiet)), quiet)[:, drift_ms > GATE_MS]
        sign = 1 if np.median(ions.max(axis=1) + ions.min(axis=1)) >= 0 else -1
        width = np.median([measure_peak(row, int(row.argmax())).width for row in sign * ions])
        points = min(recipe.smooth_points or int(_SMOOTHING_WIDTHS * width), len(quiet) - 1)
        return cls(sign, points | 1, order, cycles, quiet)

    def apply(self, spectrum: Floats) -> Floats:
        """Return the spectrum without baseline and pick-up, smoothed, with its peaks pointing up."""
        design, solver = self._least_squares
        flat = self.sign * (spectrum - design @ (solver @ spectrum[self.quiet]))
        return np.convolve(flat, self._kernel, mode="same")

    @cached_property
    def _least_squares(self) -> tuple[Floats, Floats]:
        design = _design(self.baseline_order, self.pickup_cycles, len(self.quiet))
        return design, np.linalg.pinv(design[self.quiet]).astype(np.float64)

    @cached_property
    def _kernel(self) -> Floats:
        return savitzky_golay(self.smooth_points)


def savitzky_golay(points: int) -> Floats:
    """Return the weights that read the middle of a parabola fitted to an odd number of points."""
    offsets = np.arange(points, dtype=np.float64) - points // 2
    weights: Floats = np.linalg.pinv(np.vander(offsets, 3, increasing=True))[0]
    return weights


def _design(order: int, cycles: Floats, points: int) -> Floats:
    return np.hstack(
        [np.polynomial.legendre.legvander(np.linspace(-1, 1, points), order), waves(cycles, points)]
    )


def _residual(spectra: Floats, design: Floats, quiet: NDArray[np.bool_]) -> Floats:
    residual: Floats = spectra - (design @ (np.linalg.pinv(design[quiet]) @ spectra[:, quiet].T)).T
    return residual


def _quiet_points(drift_ms: Floats, spectra: Floats, cycles: Floats, order: int) -> NDArray[np.bool_]:
    """Find where no training spectrum has a peak, by refitting the baseline without those that stand out."""
    after_gate = drift_ms > GATE_MS
    quiet = after_gate
    for iteration in range(_ITERATIONS):
        # The order rises slowly: a flexible curve would bend into the peaks before they are left out.
        residual = _residual(spectra, _design(min(iteration, order), cycles, len(quiet)), quiet)
        rms = np.sqrt((residual**2).mean(axis=0))
        tolerance = _QUIET_TOLERANCE * rms.max()
        outlier_limit = np.median(rms[quiet]) + _QUIET_SIGMAS * robust_sd(rms[quiet]) + tolerance
        noise_limit = max(_QUIET_FACTOR * np.quantile(rms[after_gate], _MIN_QUIET_FRACTION), tolerance)
        quiet = after_gate & (rms <= outlier_limit) & (rms <= noise_limit)
    # Peaks move, so their surroundings are left out too, as far as enough points remain.
    peaks_before = np.concatenate([[0], np.cumsum(after_gate & ~quiet)])
    for fraction in (SEARCH_FRACTION, SEARCH_FRACTION / 2, SEARCH_FRACTION / 4):
        first, last = np.searchsorted(drift_ms, [drift_ms * (1 - fraction), drift_ms * (1 + fraction)])
        clear: NDArray[np.bool_] = quiet & (peaks_before[last] == peaks_before[first])
        if clear.mean() >= _MIN_QUIET_FRACTION:
            return clear
    return quiet
