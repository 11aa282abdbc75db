"""Selection by a score that is summed over folds."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

from ...spectra.numerics.pls import responses, vip_scores
from ...spectra.scan import Floats, Indices
from .base import Selector
from .collinearity import directions
from .trials import draw_trial

Score = Literal["vip", "correlation", "mutual-information", "rank-products"]

_MAX_COMPARISONS = 100


def _correlation(X: Floats, y: NDArray[Any], _seed: int) -> Floats:
    return np.asarray(
        np.abs(directions(responses(y), "correlation").T @ directions(X, "correlation")).max(axis=0)
    )


def _mutual_information(X: Floats, y: NDArray[Any], seed: int) -> Floats:
    if len(X) < 4 or (y.dtype.kind != "f" and np.bincount(y).max() < 2):
        return _correlation(X, y, seed)
    return np.asarray(
        (mutual_info_regression if y.dtype.kind == "f" else mutual_info_classif)(X, y, random_state=seed)
    )


def _rank_products(X: Floats, y: NDArray[Any], seed: int) -> Floats:
    """Breitling's statistic: the geometric mean of a channel's rank by its change, over pairs of unlike samples."""
    random, best = np.random.default_rng(seed), np.zeros(X.shape[1])
    sides = [y > y.mean()] if y.dtype.kind == "f" else [y == label for label in np.unique(y)]
    for inside in (side for side in sides if side.any() and not side.all()):
        ours, theirs = (random.choice(np.flatnonzero(side), _MAX_COMPARISONS) for side in (inside, ~inside))
        ranks = rankdata(X[ours] - X[theirs], axis=1) / (X.shape[1] + 1)
        best = np.max([best, -np.log(ranks).mean(axis=0), -np.log1p(-ranks).mean(axis=0)], axis=0)
    return best


_SCORES: Mapping[Score, Callable[[Floats, NDArray[Any], int], Floats]] = {
    "vip": lambda X, y, _seed: vip_scores(X, y),
    "correlation": _correlation,
    "mutual-information": _mutual_information,
    "rank-products": _rank_products,
}


class RankingSelector(Selector):
    """Scores the channels on the training part of each of five folds, and keeps those with the highest sum."""

    def __init__(self, by: Score = "vip", max_features: int = 20, random_state: int = 0) -> None:
        self.by = by
        self.max_features = max_features
        self.random_state = random_state

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        rows, folds = draw_trial(y, groups, self.random_state)
        for train in (rows[train] for train, _ in folds):
            scores = _SCORES[self.by](X[train], y[train], self.random_state)
            self.merit_ += scores / len(folds)
            self.frequency_[np.argsort(-scores, kind="stable")[: self.max_features]] += 1 / len(folds)
        chosen = np.argsort(-self.merit_, kind="stable")[: self.max_features]
        self.funnel_[self.by] = len(chosen)
        return chosen
