"""The rows and the folds on which one search judges its sets of channels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Indices
from ..datasets.folds import Fold, group_folds, strata

_FOLDS = 5
_MAX_ROWS = 150
_MIN_ROWS_A_CLASS = 10


def draw_trial(y: NDArray[Any], groups: Indices, seed: int) -> tuple[Indices, list[Fold]]:
    """Draw a bounded number of rows, and folds that index them, each training part in a random order.

    Every class is in every training part. A class with one group is therefore split by row: that flatters
    it, but otherwise no channel would be chosen for it. A class with one row is on both sides of each fold.
    """
    random = np.random.default_rng(seed)
    classes = strata(y)
    rows = _thin(classes, groups, random)
    classes, groups = classes[rows], groups[rows]
    if y.dtype.kind == "f":
        # A range of a quantity may be missing from a training part, so only a lone group is split.
        return rows, group_folds(classes, groups if np.ptp(groups) > 0 else None, _FOLDS, seed)
    groups_a_class = np.bincount(np.unique(np.column_stack([classes, groups]), axis=0)[:, 0])
    groups = np.where(groups_a_class[classes] > 1, groups, -1 - np.arange(len(rows)))
    lone = np.flatnonzero(np.bincount(classes)[classes] == 1)
    folds = group_folds(classes, groups, _FOLDS, seed)
    return rows, [(random.permutation(np.union1d(train, lone)), test) for train, test in folds]


def _thin(classes: Indices, groups: Indices, random: np.random.Generator) -> Indices:
    """Take rows of each class from its groups in turn, so that a long recording crowds out no other."""
    if len(classes) <= _MAX_ROWS:
        return np.arange(len(classes))
    n_classes = classes.max() + 1
    quota = max(_MAX_ROWS // n_classes, _MIN_ROWS_A_CLASS)
    taken = []
    for label in range(n_classes):
        rows = random.permutation(np.flatnonzero(classes == label))
        rows = rows[np.argsort(groups[rows], kind="stable")]
        turn = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
        taken.append(rows[np.lexsort((random.random(len(rows)), turn))[:quota]])
    return np.sort(np.concatenate(taken))
