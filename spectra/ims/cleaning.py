"""Smoothing, and removal of the baseline and of pick-up, for spectra on one drift axis."""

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

_HIGHEST_ORDER = 4
_MIN_QUIET_SHARE = 0.15
_ROUNDS = 8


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
        order = _HIGHEST_ORDER if recipe.baseline_order is None else recipe.baseline_order
        quiet = _quiet_points(drift_ms, spectra, cycles, order)
        if recipe.baseline_order is None:
            # As in Guamán: the lowest order that a higher one does not clearly improve on.
            misfits = [
                _residual(spectra, _design(n, cycles, len(quiet)), quiet)[:, quiet].std()
                for n in range(order + 1)
            ]
            order = next(n for n, misfit in enumerate(misfits) if misfit <= 1.05 * misfits[-1])
        ions = _residual(spectra, _design(order, cycles, len(quiet)), quiet)[:, drift_ms > GATE_MS]
        sign = 1 if np.median(ions.max(axis=1) + ions.min(axis=1)) >= 0 else -1
        width = np.median([measure_peak(row, int(row.argmax())).width for row in sign * ions])
        points = min(recipe.smooth_points or int(0.7 * width), len(quiet) - 1)
        return cls(sign, points | 1, order, cycles, quiet)

    def apply(self, spectrum: Floats) -> Floats:
        design, solver = self._fit
        flat = self.sign * (spectrum - design @ (solver @ spectrum[self.quiet]))
        return np.convolve(flat, self._kernel, mode="same")

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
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
    for round_ in range(_ROUNDS):
        # The order rises slowly: a supple curve would bend into the peaks before they are left out.
        residual = _residual(spectra, _design(min(round_, order), cycles, len(quiet)), quiet)
        size = np.sqrt((residual**2).mean(axis=0))
        quiet = after_gate & (size <= np.median(size[quiet]) + 5 * robust_sd(size[quiet]) + 1e-6 * size.max())
        quiet &= size <= max(3 * np.quantile(size[after_gate], _MIN_QUIET_SHARE), 1e-6 * size.max())
    # Peaks move, so their surroundings are left out too, as far as enough points remain.
    peaks_before = np.concatenate([[0], np.cumsum(after_gate & ~quiet)])
    for share in (SEARCH_FRACTION, SEARCH_FRACTION / 2, SEARCH_FRACTION / 4):
        first, last = np.searchsorted(drift_ms, [drift_ms * (1 - share), drift_ms * (1 + share)])
        clear: NDArray[np.bool_] = quiet & (peaks_before[last] == peaks_before[first])
        if clear.mean() >= _MIN_QUIET_SHARE:
            return clear
    return quiet
