"""The ways of holding samples out. Each keeps groups whole."""

import re

import numpy as np

from ...spectra.errors import InputError
from ..datasets.dataset import Dataset
from ..datasets.folds import Fold, group_folds, hold_out, strata
from ..recipe import ValidationRecipe

# A judgement: each draw refits everything, so the default is modest.
_DEFAULT_BOOTSTRAP_DRAWS = 25
# Ends the search where hardly any draw holds every class and leaves a group out.
_MAX_ATTEMPTS_PER_DRAW = 1000
# One to hold out, and two for the cross-validation inside the fit.
_MIN_GROUPS = 3
# How the scheme names one unit, and several.
_UNIT_WORDS = {
    "group": ("group", "whole groups"),
    "batch": ("unseen batch", "whole, unseen batches"),
    "stretch": ("stretch of time", "whole stretches of time"),
}


def make_splits(dataset: Dataset, settings: ValidationRecipe, seed: int) -> tuple[list[Fold], str]:
    """Return the training and test samples of each split, and the scheme in words.

    Raises:
        InputError: The groups or batches of the dataset do not allow this scheme.
    """
    if settings.scheme == "batch":
        return _early_to_late(dataset, settings.early_batches)
    if untestable := dataset.classes_in_one_group():
        raise InputError(
            f"all samples of class {untestable[0]!r} are in one group, so none can be held out to test it. "
            "Measure it in another group, or train with --no-validate."
        )
    if dataset.replicate_groups.max() + 1 < _MIN_GROUPS:
        raise InputError("validation needs three or more groups. Measure more, or train with --no-validate.")
    if dataset.grouping.unit == "crossed batch":
        return _crossed_batches(dataset)
    one, several = _UNIT_WORDS[dataset.grouping.unit]
    if settings.scheme == "bootstrap":
        draws = settings.repeats or _DEFAULT_BOOTSTRAP_DRAWS
        return _bootstrap(dataset, draws, seed), f"{draws} bootstrap draws of {several}"
    if settings.scheme == "leave-one-out" or settings.folds >= dataset.group_count:
        splits = [hold_out(dataset.groups == group) for group in range(dataset.group_count)]
        return splits, f"{len(splits)} folds of one {one} each"
    return _repeated_folds(dataset, settings.folds, settings.repeats or 1, seed)


def _crossed_batches(dataset: Dataset) -> tuple[list[Fold], str]:
    """Hold out batches, and train on no sample that shares a group with them."""
    replicates = dataset.replicate_groups
    tests = [np.flatnonzero(dataset.groups == group) for group in range(dataset.group_count)]
    splits = [(np.flatnonzero(~np.isin(replicates, replicates[test])), test) for test in tests]
    return splits, f"{len(splits)} folds of whole, unseen batches, whose groups were kept out of training too"


def _repeated_folds(dataset: Dataset, n_folds: int, repeats: int, seed: int) -> tuple[list[Fold], str]:
    splits = []
    for repeat in range(repeats):
        splits += group_folds(strata(dataset.y), dataset.groups, n_folds, seed + repeat)
    _, several = _UNIT_WORDS[dataset.grouping.unit]
    description = f"{len(splits) // repeats} folds of {several}"
    if repeats > 1:
        description = f"{repeats} × {description}"
    return splits, description


def _bootstrap(dataset: Dataset, draws: int, seed: int) -> list[Fold]:
    """Draw groups with replacement, and test on those that were not drawn."""
    random = np.random.default_rng(seed)
    splits = []
    for _ in range(_MAX_ATTEMPTS_PER_DRAW * draws):
        drawn = random.integers(dataset.group_count, size=dataset.group_count)
        times_drawn = np.bincount(drawn, minlength=dataset.group_count)[dataset.groups]
        train = np.repeat(np.arange(len(dataset.samples)), times_drawn)
        test = np.flatnonzero(times_drawn == 0)
        has_several_groups = len(set(drawn)) > 1
        has_every_class = len(set(dataset.y[train])) >= max(2, len(dataset.classes))
        if len(test) and has_several_groups and has_every_class:
            splits.append((train, test))
        if len(splits) == draws:
            return splits
    raise InputError("the classes have too few groups for the bootstrap. Use --validation folds.")


def _early_to_late(dataset: Dataset, early_count: int | None) -> tuple[list[Fold], str]:
    if missing := [sample.name for sample in dataset.samples if sample.batch is None]:
        raise InputError(f"sample {missing[0]} has no batch. Add a batch column, or use --validation folds.")
    order = batches_in_order(dataset)
    count = early_count or len(order) // 2
    if not 0 < count < len(order):
        raise InputError(
            f"there are {len(order)} batches, so none would be left to test on. Add later ones, or lower early_batches."
        )
    early = np.array([sample.batch in order[:count] for sample in dataset.samples])
    if not set(dataset.replicate_groups[early]).isdisjoint(dataset.replicate_groups[~early]):
        raise InputError(
            "a group has samples in both early and late batches. Regroup them, or use --validation folds."
        )
    if len(set(dataset.y[early])) < 2:
        raise InputError(
            "the early batches hold one class or one value. Raise early_batches, or use --validation folds."
        )
    description = (
        f"training on batches {order[0]} to {order[count - 1]} and testing on {order[count]} to {order[-1]}"
    )
    return [hold_out(~early)], description


def batches_in_order(dataset: Dataset) -> list[str]:
    """Return the names of the batches in natural order: 9 comes before 10."""
    names = {sample.batch for sample in dataset.samples if sample.batch is not None}
    return sorted(names, key=_natural_sort_key)


def _natural_sort_key(name: object) -> list[int | str]:
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if part.isdecimal() else part for part in parts]
