"""The rows and the folds on which one search judges its sets of channels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Indices
from ..datasets.folds import Fold, group_folds, strata
from .base import is_quantity

# A search fits thousands of times, so these bound its time on long recordings. All three are judgements.
_FOLDS = 5
_MAX_ROWS = 150
_MIN_ROWS_PER_CLASS = 10


def draw_inner_folds(y: NDArray[Any], groups: Indices, seed: int) -> tuple[Indices, list[Fold]]:
    """Draw a bounded number of rows, and folds that index them, each training part in a random order.

    Every class is in every training part. A class with one group is therefore split by row: that flatters
    it, but otherwise no channel would be chosen for it. A class with one row is on both sides of each fold.
    """
    random = np.random.default_rng(seed)
    classes = strata(y)
    rows = _subsample(classes, groups, random)
    classes = classes[rows]
    groups = groups[rows]
    if is_quantity(y):
        # A range of a quantity may be missing from a training part, so only a lone group is split.
        return rows, group_folds(classes, groups if np.ptp(groups) > 0 else None, _FOLDS, seed)
    class_group_pairs = np.unique(np.column_stack([classes, groups]), axis=0)
    groups_per_class = np.bincount(class_group_pairs[:, 0])
    own_groups = -1 - np.arange(len(rows))
    groups = np.where(groups_per_class[classes] > 1, groups, own_groups)
    singletons = np.flatnonzero(np.bincount(classes)[classes] == 1)
    folds = group_folds(classes, groups, _FOLDS, seed)
    return rows, [(random.permutation(np.union1d(train, singletons)), test) for train, test in folds]


def _subsample(classes: Indices, groups: Indices, random: np.random.Generator) -> Indices:
    """Take rows of each class from its groups in turn, so that a long recording crowds out no other."""
    if len(classes) <= _MAX_ROWS:
        return np.arange(len(classes))
    n_classes = classes.max() + 1
    quota = max(_MAX_ROWS // n_classes, _MIN_ROWS_PER_CLASS)
    taken = []
    for label in range(n_classes):
        rows = random.permutation(np.flatnonzero(classes == label))
        rows = rows[np.argsort(groups[rows], kind="stable")]
        position_in_group = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
        order = np.lexsort((random.random(len(rows)), position_in_group))
        taken.append(rows[order[:quota]])
    return np.sort(np.concatenate(taken))
