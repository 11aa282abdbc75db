"""Splitting one nominal mass into peaks of a known shape, added one at a time while the fit gains by it.

Thresholds for which no source is given are empirical.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.peaks import TINY
from ..scan import Floats
from .mean_spectrum import CELLS_PER_PEAK, MeanSpectrum
from .peak_shape import PeakShape

_MAX_PEAKS = 8
# In χ²: five standard deviations, since thousands of places are tried.
_MIN_GAIN = 25.0
# Closer than this many widths, two peaks cannot be told from one of a slightly other shape.
_MIN_SEPARATION = 0.6
# The prior standard deviation of a peak's width, relative to the resolution curve.
_WIDTH_SD = 0.04
_MAX_ITERATIONS = 12
# Limits on one step of a centre, and on the width relative to the resolution curve.
_MAX_MOVE_WIDTHS = 0.5
_MIN_STRETCH = 0.7
_MAX_STRETCH = 1.3
# Levenberg–Marquardt damping: its start, its fall after a good step, and its rise and floor after a bad one.
_INITIAL_DAMPING = 1e-4
_DAMPING_FALL = 3
_DAMPING_RISE = 30
_MIN_RETRY_DAMPING = 0.03
# In χ².
_CONVERGED_GAIN = 0.05


class _Fit(NamedTuple):
    """Centres are in nominal widths, and ``stretch`` is the true width over that."""

    centres: Floats
    heights: Floats
    stretch: float
    floor: float


def split(
    mean: MeanSpectrum, part: slice, guide: Floats, shape: PeakShape, width: float
) -> tuple[Floats, Floats]:
    """Return a row of m/z and area for each peak, and the fitted curve. ``guide`` suggests where to try the next."""
    origin = mean.mz[part.start]
    x = (mean.mz[part] - origin) / width
    y = mean.signal[part]
    cells_per_width = 1 / (x[1] - x[0])
    kernel = shape.at(np.arange(-CELLS_PER_PEAK, CELLS_PER_PEAK + 1) / cells_per_width)
    fit = _Fit(np.empty(0), np.empty(0), 1.0, 0.0)
    curve = np.zeros(len(x))

    def weights_for(fit: _Fit) -> Floats:
        # An error of shape is the same over neighbouring cells, so it does not average out as noise does.
        shape_error = shape.uncertainty_at((x[:, None] - fit.centres) / fit.stretch) @ fit.heights
        return np.reciprocal(
            mean.variance(part, _curve(fit, x, shape)) + float(cells_per_width) * shape_error**2 / 2
        )

    for _ in range(_MAX_PEAKS):
        weights = weights_for(fit)
        norm = np.convolve(weights, kernel**2, mode="same")
        heights = np.correlate(weights * (guide - curve), kernel, mode="same") / norm
        clear = (np.abs(x[:, None] - fit.centres) > _MIN_SEPARATION).all(axis=1) & (x > 1) & (x < x[-1] - 1)
        expected_gain = np.where(clear & (heights > 0), heights**2 * norm, 0)
        best = int(expected_gain.argmax())
        # The peaks already fitted have taken up part of a neighbour, so its gain is underestimated.
        min_expected_gain = _MIN_GAIN / 4 if len(fit.centres) else _MIN_GAIN
        if expected_gain[best] < min_expected_gain:
            break
        trial = fit._replace(
            centres=np.append(fit.centres, x[best]), heights=np.append(fit.heights, heights[best])
        )
        for _ in range(2):
            weights = weights_for(trial)
            trial, chi_square = _refined(trial, x, y, weights, shape)
        crowded = np.diff(np.sort(trial.centres)).min(initial=np.inf) < _MIN_SEPARATION
        if crowded or trial.heights.min() <= 0:
            break
        _, chi_square_without = _refined(fit, x, y, weights, shape)
        if chi_square_without - chi_square < _MIN_GAIN:
            break
        fit = trial
        curve = _curve(trial, x, shape)
    mz = origin + fit.centres * width
    areas = fit.heights * fit.stretch * shape.area * width / (mz * mean.step)
    return np.column_stack([mz, areas]), curve


def _curve(fit: _Fit, x: Floats, shape: PeakShape) -> Floats:
    return shape.at((x[:, None] - fit.centres) / fit.stretch) @ fit.heights + fit.floor


def _refined(fit: _Fit, x: Floats, y: Floats, weights: Floats, shape: PeakShape) -> tuple[_Fit, float]:
    """Take damped Gauss–Newton steps, and return the fit and its χ². The floor absorbs the baseline's curvature."""

    def chi_square(fit: _Fit) -> float:
        return float(weights @ (y - _curve(fit, x, shape)) ** 2) + ((fit.stretch - 1) / _WIDTH_SD) ** 2

    count = len(fit.centres)
    damping = _INITIAL_DAMPING
    best_chi_square = chi_square(fit)
    for _ in range(_MAX_ITERATIONS):
        offsets = (x[:, None] - fit.centres) / fit.stretch
        by_centre = -shape.slope_at(offsets) * fit.heights / fit.stretch
        jacobian = np.column_stack(
            [by_centre, shape.at(offsets), (by_centre * offsets).sum(axis=1), np.ones(len(x))]
        )
        normal = jacobian.T @ (jacobian * weights[:, None])
        gradient = jacobian.T @ (weights * (y - _curve(fit, x, shape)))
        normal[-2, -2] += _WIDTH_SD**-2
        gradient[-2] -= (fit.stretch - 1) / _WIDTH_SD**2
        step = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + TINY), gradient)
        trial = _Fit(
            fit.centres + np.clip(step[:count], -_MAX_MOVE_WIDTHS, _MAX_MOVE_WIDTHS),
            fit.heights + step[count:-2],
            float(np.clip(fit.stretch + step[-2], _MIN_STRETCH, _MAX_STRETCH)),
            fit.floor + float(step[-1]),
        )
        gain = best_chi_square - chi_square(trial)
        if gain > 0:
            fit = trial
            best_chi_square -= gain
            damping /= _DAMPING_FALL
        else:
            damping = max(_DAMPING_RISE * damping, _MIN_RETRY_DAMPING)
        if abs(gain) < _CONVERGED_GAIN:
            break
    return fit, best_chi_square
