"""The ways of holding samples out. Each keeps groups whole."""

import re

import numpy as np

from ...spectra.errors import InputError
from ..datasets.dataset import Dataset
from ..datasets.folds import Fold, group_folds, strata
from ..recipe import ValidationRecipe

_BOOTSTRAP_DRAWS = 25


def make_splits(dataset: Dataset, settings: ValidationRecipe, seed: int) -> tuple[list[Fold], str]:
    """Return the training and test samples of each split, and the scheme in words."""
    if settings.scheme == "batch":
        return _early_to_late(dataset, settings.early_batches)
    if lone := dataset.classes_in_one_group():
        raise InputError(
            f"all samples of class {lone[0]!r} are in one group, so none can be held out to test it. "
            "Measure it in another group, or train with --no-validate."
        )
    if dataset.group_count < 3:
        raise InputError("validation needs three or more groups. Measure more, or train with --no-validate.")
    if settings.scheme == "bootstrap":
        draws = settings.repeats or _BOOTSTRAP_DRAWS
        return _bootstrap(dataset, draws, seed), f"{draws} bootstrap draws of whole groups"
    count = (
        dataset.group_count
        if settings.scheme == "leave-one-out"
        else min(settings.folds, dataset.group_count)
    )
    if count == dataset.group_count:
        masks = (dataset.groups == group for group in range(count))
        return [
            (np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks
        ], f"{count} folds of one group each"
    repeats = settings.repeats or 1
    folds = [
        fold
        for n in range(repeats)
        for fold in group_folds(strata(dataset.y), dataset.groups, count, seed + n)
    ]
    return folds, f"{f'{repeats} × ' * (repeats > 1)}{len(folds) // repeats} folds of whole groups"


def _bootstrap(dataset: Dataset, draws: int, seed: int) -> list[Fold]:
    random, splits = np.random.default_rng(seed), list[Fold]()
    for _ in range(1000 * draws):
        times = np.bincount(
            random.integers(dataset.group_count, size=dataset.group_count), minlength=dataset.group_count
        )
        train = np.repeat(np.arange(len(dataset.samples)), times[dataset.groups])
        if (
            not times.all()
            and np.count_nonzero(times) > 1
            and len(set(dataset.y[train])) >= max(2, len(dataset.classes))
        ):
            splits.append((train, np.flatnonzero(times[dataset.groups] == 0)))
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
    if not set(dataset.groups[early]).isdisjoint(dataset.groups[~early]):
        raise InputError(
            "a group has samples in both early and late batches. Regroup them, or use --validation folds."
        )
    if len(set(dataset.y[early])) < 2:
        raise InputError(
            "the early batches hold one class or one value. Raise early_batches, or use --validation folds."
        )
    words = (
        f"training on batches {order[0]} to {order[count - 1]} and testing on {order[count]} to {order[-1]}"
    )
    return [(np.flatnonzero(early), np.flatnonzero(~early))], words


def batches_in_order(dataset: Dataset) -> list[str]:
    """Sort as people number things: 9 comes before 10."""
    names = {sample.batch for sample in dataset.samples if sample.batch is not None}
    return sorted(
        names,
        key=lambda name: [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))],
    )
