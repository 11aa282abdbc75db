"""Cross-validation folds that keep groups whole and classes balanced."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...spectra.errors import InputError
from ...spectra.scan import Indices

Fold = tuple[Indices, Indices]
"""The training rows and the test rows."""

# Judgements: enough ranges to spread a quantity over the folds, each with a row for each of the usual five folds.
_MAX_STRATA = 5
_MIN_ROWS_PER_STRATUM = 5
# Each group's size is scaled at random by this to 1, so that seeds give different folds where sizes differ.
_MIN_SIZE_JITTER = 0.5


def renumbered(values: ArrayLike) -> Indices:
    """Replace each value by its rank among the distinct values, from 0."""
    return np.unique(np.asarray(values), return_inverse=True)[1]


def strata(y: NDArray[Any]) -> Indices:
    """Return what folds are balanced by: the classes, or up to five ranges of a quantity."""
    if y.dtype.kind == "f":
        count = min(_MAX_STRATA, max(1, len(y) // _MIN_ROWS_PER_STRATUM))
        inner_edges = np.quantile(y, np.linspace(0, 1, count + 1)[1:-1])
        y = np.searchsorted(inner_edges, y)
    return renumbered(y)


def group_folds(y: ArrayLike, groups: ArrayLike | None, n_folds: int, seed: int) -> list[Fold]:
    """Split the rows so that each is tested once and no group straddles a split.

    Without ``groups``, each row is its own. A class with two or more groups is in every training part,
    which scikit-learn's ``StratifiedGroupKFold`` does not promise. There are fewer than ``n_folds`` folds
    if there are fewer groups, and more only if groups of mixed classes leave no other way to keep a class.
    """
    classes = renumbered(y)
    group_of_row = np.arange(len(classes)) if groups is None else renumbered(groups)
    if len(group_of_row) != len(classes):
        raise InputError(
            f"There are {len(classes)} labels but {len(group_of_row)} groups. Pass one of each per row."
        )
    if n_folds < 2:
        raise InputError(f"Cross-validation cannot use {n_folds} folds. Ask for 2 or more.")
    if not group_of_row.any():
        raise InputError("Cross-validation needs two groups or more. Add a separately measured sample.")
    counts = np.zeros((group_of_row.max() + 1, classes.max() + 1), dtype=np.intp)
    np.add.at(counts, (group_of_row, classes), 1)
    fold_of_row = _assign_folds(counts, n_folds, np.random.default_rng(seed))[group_of_row]
    return [hold_out(fold_of_row == fold) for fold in np.unique(fold_of_row)]


def hold_out(is_test: NDArray[np.bool_]) -> Fold:
    """Return the fold that tests the marked rows, and trains on the others."""
    return np.flatnonzero(~is_test), np.flatnonzero(is_test)


def _assign_folds(counts: Indices, n_folds: int, random: np.random.Generator) -> Indices:
    """Assign each group (a row of class counts) to the fold that has least of its classes so far."""
    totals = counts.sum(axis=0)
    in_several_groups = np.count_nonzero(counts, axis=0) > 1
    # Large groups go first, as small ones even out best.
    order = np.argsort(-counts.sum(axis=1) * random.uniform(_MIN_SIZE_JITTER, 1, len(counts)))
    fold_counts = np.zeros((n_folds, len(totals)), dtype=np.intp)
    fold_of_group = np.empty(len(counts), dtype=np.intp)
    for group in order:
        takes_a_whole_class = ((fold_counts + counts[group] == totals) & in_several_groups).any(axis=1)
        if takes_a_whole_class.all():
            fold = len(fold_counts)
            fold_counts = np.vstack([fold_counts, np.zeros_like(totals)])
        else:
            class_overlap = (fold_counts * (counts[group] / np.square(totals))).sum(axis=1)
            fold_sizes = fold_counts.sum(axis=1)
            # lexsort's last key decides first.
            fold = int(np.lexsort((fold_sizes, class_overlap, takes_a_whole_class))[0])
        fold_counts[fold] += counts[group]
        fold_of_group[group] = fold
    return fold_of_group
