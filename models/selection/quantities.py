"""Steps 1 and 2, and the cost of step 3, for a quantity."""

from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold
from ..recipe import ThreeStepSettings
from .annealing import Cost
from .collinearity import directions

# As a share of each channel's own variance.
_RIDGE = 0.02


def explained_ratio(X: Floats, y: Floats) -> Floats:
    """The counterpart of discrimination ability: a channel's variance along the target, over the rest."""
    squared = np.square(directions(y[:, None], "correlation")[:, 0] @ directions(X, "correlation"))
    return np.asarray(squared / np.maximum(1 - squared, 1e-6))


def complementary(X: Floats, y: Floats, able: Indices, settings: ThreeStepSettings) -> Indices:
    """Take in turn the best of the ``able`` channels that repeats none before it, and the channel, able or not,
    that best explains what those kept leave unexplained. The latter cancel interferences, as rescued pairs do."""
    unit, target = directions(X, "correlation"), y - y.mean()
    alike = unit if settings.collinearity == "correlation" else directions(X, "cosine")
    fresh, kept, residual = list(able), list[int](), target
    while len(kept) < min(settings.max_candidates, X.shape[1]):
        gains = np.abs(residual @ unit)
        gains[kept] = -1
        if not fresh and not settings.pair_rescue:
            break
        kept.append(
            fresh[0] if fresh and (len(kept) % 2 == 0 or not settings.pair_rescue) else int(gains.argmax())
        )
        overlap = np.abs(alike[:, kept[-1]] @ alike[:, fresh])
        fresh = [
            c
            for c, same in zip(fresh, overlap, strict=True)
            if same <= settings.max_collinearity and c != kept[-1]
        ]
        columns = unit[:, kept]
        residual = target - columns @ np.linalg.solve(
            columns.T @ columns + 0.1 * np.eye(len(kept)), columns.T @ target
        )
    return np.array(kept, dtype=np.intp)


def ridge_cost(X: Floats, y: Floats, folds: Sequence[Fold]) -> Cost:
    """Make the cross-validated error of ridge regression, in deviations of the target, from each fold's moments."""
    spread = X.std(axis=0)
    X, y = X / np.where(spread > 0, spread, 1), y / (y.std() or 1.0)
    grams, pulls = [], []
    tests, truths, owners = [], [], []
    for number, (train, test) in enumerate(folds):
        rows, centre, mean = X[train] - X[train].mean(axis=0), X[train].mean(axis=0), y[train].mean()
        grams.append(rows.T @ rows + _RIDGE * len(train) * np.eye(X.shape[1]))
        pulls.append(rows.T @ (y[train] - mean))
        tests.append(X[test] - centre)
        truths.append(y[test] - mean)
        owners += [number] * len(test)
    gram, pull, tested, truth, owner = (
        np.array(grams),
        np.array(pulls),
        np.vstack(tests),
        np.concatenate(truths),
        np.array(owners),
    )

    def cost(channels: Indices) -> float:
        weights = np.linalg.solve(gram[:, channels[:, None], channels], pull[:, channels, None])[:, :, 0]
        return float(np.sqrt(np.mean(np.square((tested[:, channels] * weights[owner]).sum(axis=1) - truth))))

    return cost
