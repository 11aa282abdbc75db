"""Steps 1 and 2, and the cost of step 3, for a quantity."""

from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold
from ..recipe import ThreeStepSettings
from .annealing import Cost
from .collinearity import unit_columns

# Ridge penalties, as fractions of each channel's own variance: for step 3, and for step 2. Both are judgements.
_COST_RIDGE = 0.02
_SHORTLIST_RIDGE = 0.1
# Keeps the ratio finite for a channel that follows the target exactly.
_MIN_UNEXPLAINED = 1e-6


def explained_ratio(X: Floats, y: Floats) -> Floats:
    """Return r² / (1 − r²) of each channel with the target: the counterpart of discrimination ability."""
    unit_target = unit_columns(y[:, None], "correlation")[:, 0]
    r_squared = np.square(unit_target @ unit_columns(X, "correlation"))
    return np.asarray(r_squared / np.maximum(1 - r_squared, _MIN_UNEXPLAINED))


def complementary_channels(X: Floats, y: Floats, ranked: Indices, settings: ThreeStepSettings) -> Indices:
    """Shortlist channels for a quantity, by two rules in turn.

    One takes the best of the ``ranked`` channels that is collinear with none before it. The other takes the
    channel, ranked or not, that best explains the residual of those kept. Such channels cancel interferences,
    as rescued pairs do, so that rule applies only with ``pair_rescue``.
    """
    unit = unit_columns(X, "correlation")
    compared = unit if settings.collinearity == "correlation" else unit_columns(X, "cosine")
    target = y - y.mean()
    residual = target
    independent = ranked
    kept: list[int] = []
    while len(kept) < min(settings.max_candidates, X.shape[1]):
        residuals_turn = settings.pair_rescue and len(kept) % 2 == 1
        if len(independent) and not residuals_turn:
            channel = int(independent[0])
        elif settings.pair_rescue:
            gains = np.abs(residual @ unit)
            gains[kept] = -1
            channel = int(gains.argmax())
        else:
            break
        kept.append(channel)
        collinearity = np.abs(compared[:, channel] @ compared[:, independent])
        independent = independent[(collinearity <= settings.max_collinearity) & (independent != channel)]
        residual = _ridge_residual(unit[:, kept], target)
    return np.array(kept, dtype=np.intp)


def _ridge_residual(columns: Floats, target: Floats) -> Floats:
    gram = columns.T @ columns + _SHORTLIST_RIDGE * np.eye(columns.shape[1])
    residual: Floats = target - columns @ np.linalg.solve(gram, columns.T @ target)
    return residual


def ridge_cost(X: Floats, y: Floats, folds: Sequence[Fold]) -> Cost:
    """Make the cross-validated RMS error of ridge regression, in standard deviations of the target.

    Each fold's normal equations are formed once for all columns, and a subset's are cut out of them.
    """
    deviation = X.std(axis=0)
    X = X / np.where(deviation > 0, deviation, 1)
    y = y / (y.std() or 1.0)
    grams = np.empty((len(folds), X.shape[1], X.shape[1]))
    cross_products = np.empty((len(folds), X.shape[1]))
    centred_rows = []
    centred_targets = []
    for fold, (train, test) in enumerate(folds):
        centre = X[train].mean(axis=0)
        mean = y[train].mean()
        rows = X[train] - centre
        grams[fold] = rows.T @ rows + _COST_RIDGE * len(train) * np.eye(X.shape[1])
        cross_products[fold] = rows.T @ (y[train] - mean)
        centred_rows.append(X[test] - centre)
        centred_targets.append(y[test] - mean)
    test_rows = np.vstack(centred_rows)
    test_targets = np.concatenate(centred_targets)
    fold_of_row = np.repeat(np.arange(len(folds)), [len(test) for _, test in folds])

    def cost(channels: Indices) -> float:
        gram = grams[:, channels[:, None], channels]
        weights = np.linalg.solve(gram, cross_products[:, channels, None])[:, :, 0]
        predicted = (test_rows[:, channels] * weights[fold_of_row]).sum(axis=1)
        return float(np.sqrt(np.mean(np.square(predicted - test_targets))))

    return cost
