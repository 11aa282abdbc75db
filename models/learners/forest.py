"""Breiman's random forest."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from ...spectra.scan import Floats, Indices
from ..predictors import Forest
from .base import Learner
from .parameters import check_integer, check_seed
from .units import binary_units


class RandomForest(Learner):
    """Breiman's random forest, fitted by scikit-learn and exported as arrays.

    Args:
        n_trees: The number of trees, at least 1.
        random_state: Seed for the bootstrap and the splits, or ``None`` for a new forest at each fit.

    Attributes:
        estimator_: The fitted ``RandomForestClassifier``.
    """

    def __init__(self, n_trees: int = 200, random_state: int | None = 0) -> None:
        self.n_trees = n_trees
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_integer(self, "n_trees")
        check_seed(self)

    def _fit(self, X: Floats, classes: Indices) -> Forest:
        # scikit-learn takes values within 1e-7 of each other as equal, whatever their unit.
        units = binary_units(X)
        self.estimator_ = RandomForestClassifier(self.n_trees, random_state=self.random_state)
        self.estimator_.fit(X / units, classes)
        trees = [member.tree_ for member in self.estimator_.estimators_]
        for tree in trees:
            splits = tree.feature >= 0
            tree.threshold[splits] *= units[tree.feature[splits]]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = []
        for root, tree in zip(roots, trees, strict=True):
            pairs = np.column_stack([tree.children_left, tree.children_right])
            # scikit-learn marks a leaf by negative children; a Forest's leaf points to itself.
            own_index = np.arange(tree.node_count)[:, None]
            children.append(root + np.where(pairs < 0, own_index, pairs))
        return Forest(
            roots=roots,
            children=np.vstack(children),
            feature=np.maximum(np.concatenate([tree.feature for tree in trees]), 0),
            threshold=np.concatenate([tree.threshold for tree in trees]),
            shares=np.vstack([tree.value[:, 0] for tree in trees]),
            n_features=X.shape[1],
        )
