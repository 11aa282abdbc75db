"""Cross-validation folds that keep groups whole and classes balanced."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...spectra.errors import InputError
from ...spectra.scan import Indices

Fold = tuple[Indices, Indices]
"""The training rows and the test rows."""


def strata(y: NDArray[Any]) -> Indices:
    """Return what folds are balanced by: the classes, or up to five ranges of a quantity."""
    if y.dtype.kind == "f":
        y = np.searchsorted(np.quantile(y, np.linspace(0, 1, min(5, max(1, len(y) // 5)) + 1)[1:-1]), y)
    return np.unique(y, return_inverse=True)[1]


def group_folds(y: ArrayLike, groups: ArrayLike | None, n_folds: int, seed: int) -> list[Fold]:
    """Split the rows so that each is tested once and no group straddles a split.

    Without ``groups``, each row is its own. A class with two or more groups is in every training part,
    which scikit-learn's ``StratifiedGroupKFold`` does not promise. There are fewer than ``n_folds`` folds
    if there are fewer groups, and more only if groups of mixed classes leave no other way to keep a class.
    """
    classes = np.unique(np.asarray(y), return_inverse=True)[1]
    members = np.arange(len(classes))
    if groups is not None:
        members = np.unique(np.asarray(groups), return_inverse=True)[1]
    if len(members) != len(classes):
        raise InputError(f"There are {len(classes)} labels but {len(members)} groups. Give one each a row.")
    if n_folds < 2:
        raise InputError(f"Cross-validation cannot use {n_folds} folds. Ask for 2 or more.")
    if not members.any():
        raise InputError("Cross-validation needs two groups or more. Add a separately measured sample.")
    counts = np.zeros((members.max() + 1, classes.max() + 1), dtype=np.intp)
    np.add.at(counts, (members, classes), 1)
    folds = _deal(counts, n_folds, np.random.default_rng(seed))[members]
    return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in np.unique(folds)]


def _deal(counts: Indices, n_folds: int, random: np.random.Generator) -> Indices:
    """Return each group (a row of class counts) to the fold that has least of its classes so far."""
    totals = counts.sum(axis=0)
    divisible = np.count_nonzero(counts, axis=0) > 1
    # Large groups go first, as small ones even out best. The jitter lets seeds differ where sizes do.
    order = np.argsort(-counts.sum(axis=1) * random.uniform(0.5, 1, len(counts)))
    held = np.zeros((n_folds, len(totals)), dtype=np.intp)
    folds = np.empty(len(counts), dtype=np.intp)
    for group in order:
        takes_a_whole_class = ((held + counts[group] == totals) & divisible).any(axis=1)
        if takes_a_whole_class.all():
            fold = len(held)
            held = np.vstack([held, np.zeros_like(totals)])
        else:
            crowding = (held * (counts[group] / np.square(totals))).sum(axis=1)
            fold = int(np.lexsort((held.sum(axis=1), crowding, takes_a_whole_class))[0])
        held[fold] += counts[group]
        folds[group] = fold
    return folds
