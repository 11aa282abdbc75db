"""Splitting one nominal mass into peaks of a known shape, added one at a time while the fit gains by it."""

from typing import NamedTuple

import numpy as np

from ..scan import Floats
from .mean_spectrum import CELLS_PER_PEAK, MeanSpectrum
from .peak_shape import PeakShape

_MAX_PEAKS = 8
# In χ²: five standard deviations, since thousands of places are tried.
_MIN_GAIN = 25.0
# Closer than this many widths, two peaks cannot be told from one of a slightly other shape.
_MIN_SEPARATION = 0.6
_WIDTH_DOUBT = 0.04
_ROUNDS = 12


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
    x, y = (mean.mz[part] - origin) / width, mean.signal[part]
    cells_a_width = 1 / (x[1] - x[0])
    kernel = shape.at(np.arange(-CELLS_PER_PEAK, CELLS_PER_PEAK + 1) / cells_a_width)
    fit, curve = _Fit(np.empty(0), np.empty(0), 1.0, 0.0), np.zeros(len(x))

    def weights_for(fit: _Fit) -> Floats:
        # An error of shape is the same over neighbouring cells, so it does not average out as noise does.
        doubt = shape.doubt_at((x[:, None] - fit.centres) / fit.stretch) @ fit.heights
        return np.reciprocal(mean.variance(part, _curve(fit, x, shape)) + float(cells_a_width) * doubt**2 / 2)

    for _ in range(_MAX_PEAKS):
        weights = weights_for(fit)
        norm = np.convolve(weights, kernel**2, mode="same")
        heights = np.correlate(weights * (guide - curve), kernel, mode="same") / norm
        clear = (np.abs(x[:, None] - fit.centres) > _MIN_SEPARATION).all(axis=1) & (x > 1) & (x < x[-1] - 1)
        promise = np.where(clear & (heights > 0), heights**2 * norm, 0)
        best = int(promise.argmax())
        if promise[best] < (_MIN_GAIN / 4 if len(fit.centres) else _MIN_GAIN):
            break
        trial = fit._replace(
            centres=np.append(fit.centres, x[best]), heights=np.append(fit.heights, heights[best])
        )
        for _ in range(2):
            weights = weights_for(trial)
            trial, misfit = _refined(trial, x, y, weights, shape)
        crowded = np.diff(np.sort(trial.centres)).min(initial=np.inf) < _MIN_SEPARATION
        if crowded or trial.heights.min() <= 0 or _refined(fit, x, y, weights, shape)[1] - misfit < _MIN_GAIN:
            break
        fit, curve = trial, _curve(trial, x, shape)
    areas = fit.heights * fit.stretch * shape.area * width / ((origin + fit.centres * width) * mean.step)
    return np.column_stack([origin + fit.centres * width, areas]), curve


def _curve(fit: _Fit, x: Floats, shape: PeakShape) -> Floats:
    return shape.at((x[:, None] - fit.centres) / fit.stretch) @ fit.heights + fit.floor


def _refined(fit: _Fit, x: Floats, y: Floats, weights: Floats, shape: PeakShape) -> tuple[_Fit, float]:
    """Take damped Gauss–Newton steps, and give χ². The floor takes up the curvature of the baseline."""

    def misfit(fit: _Fit) -> float:
        return float(weights @ (y - _curve(fit, x, shape)) ** 2) + ((fit.stretch - 1) / _WIDTH_DOUBT) ** 2

    count, damping, least = len(fit.centres), 1e-4, misfit(fit)
    for _ in range(_ROUNDS):
        offsets = (x[:, None] - fit.centres) / fit.stretch
        moves = -shape.slope_at(offsets) * fit.heights / fit.stretch
        jacobian = np.column_stack([moves, shape.at(offsets), (moves * offsets).sum(axis=1), np.ones(len(x))])
        normal, pull = (
            jacobian.T @ (jacobian * weights[:, None]),
            jacobian.T @ (weights * (y - _curve(fit, x, shape))),
        )
        normal[-2, -2] += _WIDTH_DOUBT**-2
        pull[-2] -= (fit.stretch - 1) / _WIDTH_DOUBT**2
        step = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + 1e-300), pull)
        trial = _Fit(
            fit.centres + np.clip(step[:count], -0.5, 0.5),
            fit.heights + step[count:-2],
            float(np.clip(fit.stretch + step[-2], 0.7, 1.3)),
            fit.floor + float(step[-1]),
        )
        gain = least - misfit(trial)
        if gain > 0:
            fit, least, damping = trial, least - gain, damping / 3
        else:
            damping = max(30 * damping, 0.03)
        if abs(gain) < 0.05:
            break
    return fit, least
