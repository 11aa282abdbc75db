"""Whether so few standards can stand for their classes, as rehearsed on the training rows.

The standards' own errors cannot tell: three plants may agree with each other, and with few of 357 accessions.
"""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..datasets.folds import group_folds
from ..fitting.novelty_limits import scatter_of_scaled, testable_groups, thinned
from ..learners.lda import PooledScatter

# Together these give 100 draws, which place a loss to within a few hundredths.
_FOLDS = 5
_DRAWS = 20
# Bounds the time of each fold's decomposition.
_MAX_ROWS = 1000


def rehearsed_losses(X: Floats, classes: Indices, groups: Indices, counts: Indices, seed: int) -> Floats:
    """Return the fraction of each class that is lost if a few of its groups must place it, instead of all.

    Args:
        X: The scaled training rows.
        classes: The class of each row.
        groups: The group of each row.
        counts: The number of standards of each class. One with none keeps its place.
        seed: Fixes the draws.
    """
    rows = thinned(classes, _MAX_ROWS)
    X = X[rows]
    classes = classes[rows]
    groups = testable_groups(classes, groups[rows])
    random = np.random.default_rng(seed)
    lost = np.zeros(len(X))
    for train, test in group_folds(classes, groups, _FOLDS, seed):
        if len(np.unique(classes[train])) < len(counts):
            continue
        scatter = scatter_of_scaled(X[train], classes[train])
        members = [train[classes[train] == label] for label in range(len(counts))]
        candidates = [_group_means(X[own], groups[own]) for own in members]
        lost[test] = _is_right(scatter, scatter.means, X[test], classes[test])
        for _ in range(_DRAWS):
            means = scatter.means.copy()
            for label in np.flatnonzero(counts):
                means[label] = random.choice(candidates[label], counts[label]).mean(axis=0)
            lost[test] -= _is_right(scatter, means, X[test], classes[test]) / _DRAWS
    return np.asarray(np.bincount(classes, lost) / np.bincount(classes))


def _group_means(X: Floats, groups: Indices) -> Floats:
    return np.array([X[groups == group].mean(axis=0) for group in np.unique(groups)])


def _is_right(scatter: PooledScatter, means: Floats, X: Floats, classes: Indices) -> Floats:
    predicted = scatter.discriminant(means).probabilities(X).argmax(axis=1)
    return np.asarray(predicted == classes, dtype=np.float64)
