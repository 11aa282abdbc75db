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
from ..learners.artmap_core import held_out_leads
from ..learners.lda import MIN_SHRINKAGE
from ..learners.scatter import pooled
from .annealing import Cost
from .lda_core import ledoit_wolf, mahalanobis_leads
from .quantities import ridge_cost

Margins = Callable[[Indices], list[Floats]]
"""From a set of columns to the margins of each fold's test rows."""

_MARGIN_SCALE = 1.5
_ERROR_WEIGHT = 0.5


def cost_of(estimator: BaseEstimator | None, X: Floats, y: NDArray[Any], folds: Sequence[Fold]) -> Cost:
    """Make the cost of a set of columns. For a quantity it is the RMS error, in deviations of the target."""
    if y.dtype.kind != "f":
        return classification_cost(FuzzyArtmap() if estimator is None else estimator, X, y, folds)
    if estimator is None:
        return ridge_cost(X, y, folds)

    def cost(channels: Indices) -> float:
        columns = X[:, channels]
        misses = [
            clone(estimator).fit(columns[train], y[train]).predict(columns[test]) - y[test]
            for train, test in folds
        ]
        return float(np.sqrt(np.mean(np.square(np.concatenate(misses)))) / y.std())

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
        doubt = 1 - np.tanh(margins / (2 * _MARGIN_SCALE))
        return float(weights @ (_ERROR_WEIGHT * (margins <= 0) + (1 - _ERROR_WEIGHT) / 2 * doubt))

    return cost


def artmap_margins(estimator: FuzzyArtmap, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Train one voter a fold, in the order of the fold's training rows."""
    minimum, span = feature_ranges(X)
    points = (X - minimum) / span
    noise_variance = np.square(pooled(points, classes)[1])
    vigilance, alpha = float(estimator.vigilance), float(estimator.alpha)

    def margins(channels: Indices) -> list[Floats]:
        chosen = points.take(channels, axis=1)
        # A choice value falls by about 1 / (α + channels) for each unit of distance.
        unit = (alpha + len(channels)) / noise_variance[channels].sum() ** 0.5
        return [unit * held_out_leads(chosen, classes, *fold, vigilance, alpha) for fold in folds]

    return margins


def lda_margins(estimator: ShrinkageLda, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Cut each subset's discriminant out of the folds' moments of all the columns."""

    def prepare(train: Indices, test: Indices) -> Callable[[Indices], Floats]:
        means, deviation, residuals = pooled(X[train], classes[train])
        squares = np.square(residuals)
        covariance, fourth_moments = residuals.T @ residuals / len(train), squares.T @ squares / len(train)
        points, tested = np.ascontiguousarray((np.vstack([X[test], means]) / deviation).T), classes[test]

        def leads(channels: Indices) -> Floats:
            shrinkage = estimator.shrinkage or max(
                ledoit_wolf(covariance, fourth_moments, len(train), channels), MIN_SHRINKAGE
            )
            return mahalanobis_leads(covariance, float(shrinkage), points, tested, channels)

        return leads

    prepared = [prepare(*fold) for fold in folds]
    return lambda channels: [leads(channels) for leads in prepared]


def refitted_margins(estimator: BaseEstimator, X: Floats, classes: Indices, folds: Sequence[Fold]) -> Margins:
    """Fit any classifier afresh. The margin is the log odds, or the most it can be if there are no odds."""

    def leads(columns: Floats, train: Indices, test: Indices) -> Floats:
        fitted = clone(estimator).fit(columns[train], classes[train])
        if hasattr(fitted, "predict_proba"):
            shares = fitted.predict_proba(columns[test])
        else:
            shares = np.eye(classes.max() + 1)[fitted.predict(columns[test])]
        scores, own = np.log(shares + 1e-6), np.arange(shares.shape[1]) == classes[test, None]
        lead: Floats = scores[own] - np.where(own, -np.inf, scores).max(axis=1)
        return lead

    return lambda channels: [leads(X[:, channels], *fold) for fold in folds]
