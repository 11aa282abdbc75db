"""Recursive feature elimination by random forest (RF-RFE), as Cappellin and colleagues use it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ...spectra.scan import Floats, Indices
from .base import Selector
from .trials import draw_trial

_KEPT_EACH_ROUND = 0.7


class ForestElimination(Selector):
    """Eliminates separately in each of five folds, so that ``curve_`` is measured on rows that took no part.

    The size is the one with the least error, and the channels are those that lasted longest over the folds.
    """

    def __init__(self, max_features: int = 20, n_trees: int = 60, random_state: int = 0) -> None:
        self.max_features = max_features
        self.n_trees = n_trees
        self.random_state = random_state

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        rows, folds = draw_trial(y, groups, self.random_state)
        most = min(self.max_features, X.shape[1])
        rounds = int(np.log(X.shape[1]) / -np.log(_KEPT_EACH_ROUND)) + 1
        sizes = sorted(
            {most, 1, *(max(1, round(X.shape[1] * _KEPT_EACH_ROUND**n)) for n in range(rounds))}, reverse=True
        )
        errors, ranks = np.zeros(len(sizes)), np.zeros((len(folds), X.shape[1]))
        is_quantity = y.dtype.kind == "f"
        forest = (RandomForestRegressor if is_quantity else RandomForestClassifier)(
            self.n_trees, max_features="sqrt", random_state=self.random_state
        )
        for fold, (train, test) in enumerate((rows[train], rows[test]) for train, test in folds):
            alive = np.arange(X.shape[1])
            for round_, size in enumerate(sizes):
                alive = alive[:size]
                said = forest.fit(X[train][:, alive], y[train]).predict(X[test][:, alive])
                errors[round_] += (np.square(said - y[test]) if is_quantity else said != y[test]).sum() / len(
                    rows
                )
                alive = alive[np.argsort(-forest.feature_importances_, kind="stable")]
                ranks[fold, alive] = np.arange(1, size + 1)
        self.curve_ = dict(zip(sizes, (np.sqrt(errors) if is_quantity else errors).tolist(), strict=True))
        size = min((size for size in sizes if size <= most), key=self.curve_.__getitem__)
        self.merit_, self.frequency_ = np.exp(-np.log(ranks).mean(axis=0)), (ranks <= size).mean(axis=0)
        self.funnel_["elimination"] = size
        return np.argsort(-self.merit_, kind="stable")[:size]
