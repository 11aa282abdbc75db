"""What the annealing minimises: the cross-validated error of a classifier, softened by its margins.

A margin says by how much a held-out row's own class won, and is negative if it lost. The compiled paths
measure it in within-class deviations, so it keeps growing while channels bring fresh evidence.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, clone

from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold
from ..learners import FuzzyArtmap, ShrinkageLda
from ..learners.artmap import feature_ranges
from ..learners.artmap_core import held_out_margins
from ..learners.lda import MIN_SHRINKAGE
from ..learners.scatter import pooled_statistics
from .annealing import Cost
from .base import is_quantity
from .lda_core import ledoit_wolf, mahalanobis_margins
from .quantities import ridge_cost

Margins = Callable[[Indices], list[Floats]]
"""From a set of columns to the margins of each fold's test rows."""

# The soft error is a logistic function of the margin with this scale, in within-class deviations. A judgement.
_MARGIN_SCALE = 1.5
# The cost is half error rate, half soft error: errors alone reach zero early, and the set then grows fragile.
_ERROR_WEIGHT = 0.5
# Added to each probability, so that a unanimous vote has finite log odds.
_PROBABILITY_FLOOR = 1e-6


def make_cost(estimator: BaseEstimator | None, X: Floats, y: NDArray[Any], folds: Sequence[Fold]) -> Cost:
    """Make the cost of a set of columns. ``None`` is fuzzy ARTMAP for classes, and ridge for a quantity."""
    if not is_quantity(y):
        return classification_cost(FuzzyArtmap() if estimator is None else estimator, X, y, folds)
    if estimator is None:
        return ridge_cost(X, y, folds)
    return regression_cost(estimator, X, y, folds)


def regression_cost(estimator: BaseEstimator, X: Floats, y: Floats, folds: Sequence[Fold]) -> Cost:
    """Make the cross-validated RMS error of any regressor, in standard deviations of the target."""

    def cost(channels: Indices) -> float:
        columns = X[:, channels]
        residuals = []
        for train, test in folds:
            fitted = clone(estimator).fit(columns[train], y[train])
            residuals.append(fitted.predict(columns[test]) - y[test])
        return float(np.sqrt(np.mean(np.square(np.concatenate(residuals)))) / y.std())

    return cost


def classification_cost(estimator: BaseEstimator, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Cost:
    """Make the cost of a set of columns. Every class must be in every training part."""
    if type(estimator) is FuzzyArtmap:
        margins_of = artmap_margins(estimator, X, classes, folds)
    elif type(estimator) is ShrinkageLda:
        margins_of = lda_margins(estimator, X, classes, folds)
    else:
        margins_of = refitted_margins(estimator, X, classes, folds)
    # Each class weighs the same, however long it was recorded.
    tested = np.concatenate([classes[test] for _, test in folds])
    weights = 1 / np.bincount(tested)[tested]
    weights /= weights.sum()

    def cost(channels: Indices) -> float:
        margins = np.concatenate(margins_of(channels))
        errors = margins <= 0
        soft_errors = (1 - np.tanh(margins / (2 * _MARGIN_SCALE))) / 2
        return float(weights @ (_ERROR_WEIGHT * errors + (1 - _ERROR_WEIGHT) * soft_errors))

    return cost


def artmap_margins(estimator: FuzzyArtmap, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Train one voter a fold, in the order of the fold's training rows."""
    minimum, span = feature_ranges(X)
    points = (X - minimum) / span
    _, deviation, _ = pooled_statistics(points, classes)
    noise_variance = np.square(deviation)
    vigilance = float(estimator.vigilance)
    alpha = float(estimator.alpha)

    def margins(channels: Indices) -> list[Floats]:
        chosen = points.take(channels, axis=1)
        # A choice value falls by about 1 / (α + channels) for each unit of distance.
        unit = (alpha + len(channels)) / noise_variance[channels].sum() ** 0.5
        return [unit * held_out_margins(chosen, classes, *fold, vigilance, alpha) for fold in folds]

    return margins


def lda_margins(estimator: ShrinkageLda, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Cut each subset's discriminant out of the folds' moments of all the columns."""

    def prepare(train: Indices, test: Indices) -> Callable[[Indices], Floats]:
        means, deviation, residuals = pooled_statistics(X[train], classes[train])
        squares = np.square(residuals)
        covariance = residuals.T @ residuals / len(train)
        fourth_moments = squares.T @ squares / len(train)
        points = np.ascontiguousarray((np.vstack([X[test], means]) / deviation).T)
        tested = classes[test]

        def fold_margins(channels: Indices) -> Floats:
            shrinkage = estimator.shrinkage
            if shrinkage is None:
                shrinkage = max(ledoit_wolf(covariance, fourth_moments, len(train), channels), MIN_SHRINKAGE)
            return mahalanobis_margins(covariance, float(shrinkage), points, tested, channels)

        return fold_margins

    prepared = [prepare(*fold) for fold in folds]
    return lambda channels: [fold_margins(channels) for fold_margins in prepared]


def refitted_margins(estimator: BaseEstimator, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Fit any classifier afresh. The margin is the log odds, or the most it can be if there are no odds."""

    def fold_margins(columns: Floats, train: Indices, test: Indices) -> Floats:
        fitted = clone(estimator).fit(columns[train], classes[train])
        if hasattr(fitted, "predict_proba"):
            probabilities = fitted.predict_proba(columns[test])
        else:
            probabilities = np.eye(classes.max() + 1)[fitted.predict(columns[test])]
        scores = np.log(probabilities + _PROBABILITY_FLOOR)
        is_own = np.arange(probabilities.shape[1]) == classes[test, None]
        rival_scores = np.where(is_own, -np.inf, scores).max(axis=1)
        margins: Floats = scores[is_own] - rival_scores
        return margins

    return lambda channels: [fold_margins(X[:, channels], *fold) for fold in folds]
