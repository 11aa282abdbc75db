"""Recursive feature elimination by random forest (RF-RFE), as Cappellin and colleagues use it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ...spectra.scan import Floats, Indices
from ..learners.parameters import check_integer, check_seed
from ..learners.units import binary_units, decade_unit
from .base import Selector, best_first, is_quantity
from .trials import draw_inner_folds

# Dropping a fixed fraction makes the rounds grow with the logarithm of the channels. The value is a judgement.
_KEPT_EACH_ROUND = 0.7


class ForestElimination(Selector):
    """Recursive feature elimination by random forest importance (RF-RFE).

    It eliminates separately in each of five folds, so that ``curve_`` is measured on rows that took no part.
    The size is the one with the least error, and the channels are those that lasted longest over the folds.

    Args:
        max_features: The most channels to keep, at least 1.
        n_trees: The number of trees in each forest, at least 1.
        random_state: Seed for the folds and the forests.

    Attributes:
        curve_: By the number of channels, the held-out error rate, or the RMS error in the target's unit.
        merit_: The inverse of the geometric mean of each channel's rank over the folds.
        frequency_: The fraction of the folds that ranked each channel within the chosen size.
        funnel_: The number of channels before and after the elimination.
    """

    def __init__(self, max_features: int = 20, n_trees: int = 60, random_state: int = 0) -> None:
        self.max_features = max_features
        self.n_trees = n_trees
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_integer(self, "n_trees")
        check_seed(self)

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        rows, folds = draw_inner_folds(y, groups, self.random_state)
        max_size = min(self.max_features, X.shape[1])
        sizes = _sizes_to_try(X.shape[1], max_size)
        forest_type = RandomForestRegressor if is_quantity(y) else RandomForestClassifier
        forest = forest_type(self.n_trees, max_features="sqrt", random_state=self.random_state)
        # scikit-learn's trees take tiny differences as none, whatever their unit.
        X = X / binary_units(X)
        target_unit = 1.0
        if is_quantity(y):
            target_unit = decade_unit(y)
            y = y / target_unit
        errors = np.zeros(len(sizes))
        ranks = np.zeros((len(folds), X.shape[1]))
        for fold, (train, test) in enumerate(folds):
            losses, ranks[fold] = _eliminate(forest, X, y, rows[train], rows[test], sizes)
            errors += losses / len(rows)
        if is_quantity(y):
            errors = target_unit * np.sqrt(errors)
        self.curve_ = dict(zip(sizes, errors.tolist(), strict=True))
        best_size = min((size for size in sizes if size <= max_size), key=self.curve_.__getitem__)
        self.merit_ = np.exp(-np.log(ranks).mean(axis=0))
        self.frequency_ = (ranks <= best_size).mean(axis=0)
        self.funnel_["elimination"] = best_size
        return best_first(self.merit_)[:best_size]


def _sizes_to_try(n_channels: int, max_size: int) -> list[int]:
    """Return sizes that fall geometrically from all channels to one, with ``max_size`` among them."""
    n_rounds = int(np.log(n_channels) / -np.log(_KEPT_EACH_ROUND)) + 1
    sizes = {max(1, round(n_channels * _KEPT_EACH_ROUND**step)) for step in range(n_rounds)}
    return sorted(sizes | {max_size, 1}, reverse=True)


def _eliminate(
    forest: BaseEstimator, X: Floats, y: NDArray[Any], train: Indices, test: Indices, sizes: list[int]
) -> tuple[Floats, Floats]:
    """Return one fold's summed test loss at each size, and each channel's rank, from 1."""
    losses = np.zeros(len(sizes))
    ranks = np.zeros(X.shape[1])
    remaining = np.arange(X.shape[1])
    for step, size in enumerate(sizes):
        remaining = remaining[:size]
        forest.fit(X[train][:, remaining], y[train])
        predicted = forest.predict(X[test][:, remaining])
        row_losses = np.square(predicted - y[test]) if is_quantity(y) else predicted != y[test]
        losses[step] = row_losses.sum()
        remaining = remaining[best_first(forest.feature_importances_)]
        ranks[remaining] = np.arange(1, size + 1)
    return losses, ranks
