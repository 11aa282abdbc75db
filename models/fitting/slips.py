"""Reference values with a slipped decimal point, found from the leave-one-out residuals of a ridge regression."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Floats, Indices

# A judgement: normal errors never reach this many robust standard deviations, and heavy tails seldom do.
_MIN_DEVIATIONS = 5.0
# Moving the point must shrink the residual by this factor, or the error is of another kind.
_MIN_IMPROVEMENT = 3.0
_SHIFTS = 10.0 ** np.array([-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6])
# More wrong values than this are no slips.
_MAX_FRACTION = 0.15
_MIN_SPECIMENS = 8
# Relative to the mean variance of a row. The constant added to the kernel stands for a free intercept.
_PENALTIES = np.geomspace(1e-4, 100, 13)
_INTERCEPT = 100.0
# Bounds the time of one decomposition to a fraction of a second.
_MAX_SPECIMENS_AT_ONCE = 600
# The median absolute deviation of Gaussian noise is 0.6745 of its standard deviation.
_MAD_TO_SIGMA = 1.4826


def slipped_targets(X: Floats, y: NDArray[Any], groups: Indices, sample_of_row: Indices) -> Indices:
    """Find the samples whose target is far from its held-out prediction, and near it with the point moved."""
    if y.dtype.kind != "f":
        return sample_of_row[:0]
    # Replicates share a mistyped value and would vouch for each other, so they are averaged.
    pairs, specimen_of_row = np.unique(np.column_stack([groups, y]), axis=0, return_inverse=True)
    if len(pairs) < _MIN_SPECIMENS:
        return sample_of_row[:0]
    means = np.zeros((len(pairs), X.shape[1]))
    np.add.at(means, specimen_of_row, X / np.bincount(specimen_of_row)[specimen_of_row, None])
    part_count = math.ceil(len(pairs) / _MAX_SPECIMENS_AT_ONCE)
    parts = [np.arange(first, len(pairs), part_count) for first in range(part_count)]
    slipped = np.concatenate([part[_slips(means[part], pairs[part, 1])] for part in parts])
    return np.unique(sample_of_row[np.isin(specimen_of_row, slipped)])


def _slips(X: Floats, y: Floats) -> Indices:
    centred = X - X.mean(axis=0)
    if not centred.any():
        return np.arange(0)
    kernel = centred @ centred.T / np.square(centred).sum(axis=1).mean() + _INTERCEPT
    precision = _precision(kernel, y)
    suspects = _suspects(precision, y)
    if not len(suspects):
        return suspects
    predicted = _held_out(precision, y, suspects)
    closest = np.abs(y[suspects, None] * _SHIFTS - predicted[:, None]).min(axis=1)
    is_slip = _MIN_IMPROVEMENT * closest < np.abs(y[suspects] - predicted)
    if (y > 0).all():
        # The top of a dilution series is far from a straight line too, but in place on a logarithmic scale.
        logs = np.log(y)
        log_errors = logs[suspects] - _held_out(_precision(kernel, logs), logs, suspects)
        is_slip &= np.abs(log_errors) > math.log(_MIN_IMPROVEMENT)
    return np.compress(is_slip, suspects)


def _precision(kernel: Floats, y: Floats) -> Floats:
    """Invert the kernel, with the penalty that best predicts targets whose extremes are clipped."""
    clipped = np.clip(y, *np.quantile(y, [_MAX_FRACTION / 2, 1 - _MAX_FRACTION / 2])) - np.median(y)
    values, vectors = np.linalg.eigh(kernel)
    inverses = 1 / (values[:, None] + _PENALTIES)
    residuals = vectors @ (inverses * (clipped @ vectors)[:, None]) / (np.square(vectors) @ inverses)
    best = np.median(np.abs(residuals), axis=0).argmin()
    return np.asarray((vectors * inverses[:, best]) @ vectors.T)


def _suspects(precision: Floats, y: Floats) -> Indices:
    """Peel off the worst residual in turn, and return all up to the last gross one, since one can mask another."""
    centred = y - np.median(y)
    remaining = np.arange(len(y))
    peeled = []
    gross_count = 0
    for count in range(1, math.ceil(_MAX_FRACTION * len(y)) + 1):
        studentised = np.abs(precision @ centred[remaining]) / np.sqrt(precision.diagonal())
        worst = studentised.argmax()
        peeled.append(remaining[worst])
        others = np.arange(len(remaining)) != worst
        link = precision[others, worst]
        precision = precision[np.ix_(others, others)] - np.outer(link, link) / precision[worst, worst]
        remaining = remaining[others]
        without_it = np.abs(precision @ centred[remaining]) / np.sqrt(precision.diagonal())
        if studentised[worst] > _MIN_DEVIATIONS * _MAD_TO_SIGMA * np.median(without_it):
            gross_count = count
    return np.array(peeled[:gross_count], dtype=np.intp)


def _held_out(precision: Floats, y: Floats, rows: Indices) -> Floats:
    """Predict these rows from all the others."""
    residuals = np.linalg.solve(precision[np.ix_(rows, rows)], precision[rows] @ (y - np.median(y)))
    return np.asarray(y[rows] - residuals)
