"""Selection by a score that is summed over folds."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

from ...spectra.numerics.pls import responses, vip_scores
from ...spectra.scan import Floats, Indices
from ..learners.parameters import check_choice, check_seed
from ..learners.units import decade_unit
from .base import Selector, best_first, is_quantity
from .collinearity import unit_columns
from .trials import draw_inner_folds

Score = Literal["vip", "correlation", "mutual-information", "rank-products"]

# Rank products draw this many pairs of rows instead of taking all, which bounds the time. A judgement.
_COMPARISONS = 100
# scikit-learn estimates mutual information from each row's three nearest neighbours.
_MIN_ROWS_FOR_MUTUAL_INFORMATION = 4


def _correlation(X: Floats, y: NDArray[Any], _seed: int) -> Floats:
    correlations = unit_columns(responses(y), "correlation").T @ unit_columns(X, "correlation")
    return np.asarray(np.abs(correlations).max(axis=0))


def _mutual_information(X: Floats, y: NDArray[Any], seed: int) -> Floats:
    only_single_rows = not is_quantity(y) and np.bincount(y).max() < 2
    if len(X) < _MIN_ROWS_FOR_MUTUAL_INFORMATION or only_single_rows:
        return _correlation(X, y, seed)
    estimate = mutual_info_regression if is_quantity(y) else mutual_info_classif
    return np.asarray(estimate(X, y, random_state=seed))


def _rank_products(X: Floats, y: NDArray[Any], seed: int) -> Floats:
    """Breitling's statistic: the geometric mean of a channel's rank by its change, over pairs of unlike samples."""
    random = np.random.default_rng(seed)
    best = np.zeros(X.shape[1])
    contrasts = [y > y.mean()] if is_quantity(y) else [y == label for label in np.unique(y)]
    for inside in contrasts:
        if inside.all() or not inside.any():
            continue
        rows_inside = random.choice(np.flatnonzero(inside), _COMPARISONS)
        rows_outside = random.choice(np.flatnonzero(~inside), _COMPARISONS)
        ranks = rankdata(X[rows_inside] - X[rows_outside], axis=1) / (X.shape[1] + 1)
        lowered = -np.log(ranks).mean(axis=0)
        raised = -np.log1p(-ranks).mean(axis=0)
        best = np.max([best, lowered, raised], axis=0)
    return best


_SCORES: Mapping[Score, Callable[[Floats, NDArray[Any], int], Floats]] = {
    "vip": lambda X, y, _seed: vip_scores(X, y),
    "correlation": _correlation,
    "mutual-information": _mutual_information,
    "rank-products": _rank_products,
}


class RankingSelector(Selector):
    """Scores the channels on the training part of each of five folds, and keeps those with the highest mean.

    Args:
        by: The score: ``"vip"`` (PLS variable importance in projection), ``"correlation"``,
            ``"mutual-information"`` or ``"rank-products"``.
        max_features: The number of channels to keep, at least 1.
        random_state: Seed for the folds, and for the scores that draw at random.

    Attributes:
        merit_: Each channel's mean score over the folds.
        frequency_: The fraction of the folds that ranked each channel within ``max_features``.
        funnel_: The number of channels before and after the ranking.
    """

    def __init__(self, by: Score = "vip", max_features: int = 20, random_state: int = 0) -> None:
        self.by = by
        self.max_features = max_features
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_choice(self, "by", _SCORES)
        check_seed(self)

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        rows, folds = draw_inner_folds(y, groups, self.random_state)
        # The scores have no unit, but scikit-learn's tolerances are absolute.
        X = X / decade_unit(X)
        if is_quantity(y):
            y = y / decade_unit(y)
        for fold_train, _ in folds:
            train = rows[fold_train]
            scores = _SCORES[self.by](X[train], y[train], self.random_state)
            self.merit_ += scores / len(folds)
            self.frequency_[best_first(scores)[: self.max_features]] += 1 / len(folds)
        chosen = best_first(self.merit_)[: self.max_features]
        self.funnel_[self.by] = len(chosen)
        return chosen
