"""What a chemist should know before trusting a model, in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...spectra.chain.registry import coverage_warnings
from ...spectra.scan import Indices
from ..bundle.provenance import ClassValidation, Validation
from ..datasets.dataset import Dataset
from ..datasets.replicates import exact_copies
from .confounding import time_confounding
from .metrics import Tested
from .mislabels import suspect_labels

# These four are rules of thumb. They decide only whether a warning is given.
_MIN_GROUPS_PER_CLASS = 5
_MIN_GROUPS_FOR_QUANTITY = 15
_IMBALANCE_RATIO = 3
# The fraction of the labels, or of the target's variance, that the batch alone predicts.
_CONFOUNDED_FRACTION = 0.9

# These keep the warnings short.
_MAX_LEFT_OUT_NAMED = 5
_MAX_CLASSES_NAMED = 8
_MAX_OUTLIERS_NAMED = 10


def training_warnings(
    dataset: Dataset, validation: Validation | None, outliers: Sequence[str], outliers_removed: bool
) -> Iterator[str]:
    """Yield the warnings that a bundle keeps, on the design of the data and on the result."""
    yield from dataset.left_out[:_MAX_LEFT_OUT_NAMED]
    yield from dataset.repairs
    yield from coverage_warnings([*dataset.samples, *dataset.blanks])
    yield from dataset.grouping.warnings
    yield from _quantity_warnings(dataset) if dataset.is_quantity else _class_warnings(dataset)
    if confounding := time_confounding(dataset):
        yield confounding
    yield from _duplicate_warnings(dataset)
    if outliers:
        outcome = (
            "They were removed"
            if outliers_removed
            else "They were kept: check them, or use --remove-outliers"
        )
        yield f"These samples lie far from the rest: {_listed(outliers)}. {outcome}."
    if validation is not None and not _beats_chance(validation):
        yield "These data do not show that the model beats guessing: chance lies within its interval."


def answer_warnings(dataset: Dataset, slipped: Indices, removed: bool, held_out: Tested) -> Iterator[str]:
    """Yield warnings on the targets at the positions ``slipped``, and on labels that look wrong."""
    if len(slipped):
        named = _listed([f"{dataset.samples[at].name} ({dataset.y[at]:g})" for at in slipped])
        outcome = "They count in neither the model nor its validation" if removed else "They spoil the model"
        yield f"These targets seem to have a slipped decimal point: {named}. {outcome}: check them."
    if suspects := suspect_labels(dataset, held_out):
        named = _listed(
            [
                f"{dataset.samples[at].name} (labelled {dataset.samples[at].label}, resembles {label})"
                for at, label in suspects.items()
            ]
        )
        yield f"When held out, these samples look mislabelled: {named}. They were kept: check them."


def _listed(names: Sequence[str]) -> str:
    others = f" and {len(names) - _MAX_OUTLIERS_NAMED} more" if len(names) > _MAX_OUTLIERS_NAMED else ""
    return ", ".join(names[:_MAX_OUTLIERS_NAMED]) + others


def _beats_chance(validation: Validation) -> bool:
    low, high = validation.interval
    if isinstance(validation, ClassValidation):
        return low > validation.chance
    return high < validation.chance


def _duplicate_warnings(dataset: Dataset) -> Iterator[str]:
    _, firsts, copy_of = np.unique(exact_copies(dataset.samples), return_index=True, return_inverse=True)
    originals = firsts[copy_of]
    is_copy = originals != np.arange(len(originals))
    leaks = dataset.groups[originals] != dataset.groups
    if not is_copy.any():
        return
    copies = np.flatnonzero(leaks if leaks.any() else is_copy)
    example = f"{dataset.samples[copies[0]].name} of {dataset.samples[originals[copies[0]]].name}"
    advice = (
        "That flatters the validation: remove them, or give them one group."
        if leaks.any()
        else "Validation kept them together, but they add nothing: remove them."
    )
    yield f"{len(copies)} samples are exact copies of others, such as {example}. {advice}"


def _class_warnings(dataset: Dataset) -> Iterator[str]:
    few = [
        f"{name} ({count})"
        for name, count in dataset.groups_by_class.items()
        if count < _MIN_GROUPS_PER_CLASS
    ]
    if few:
        named = ", ".join(few[:_MAX_CLASSES_NAMED])
        yield f"Too few independent groups to know how these classes vary: {named}. Aim for five or more."
    counts = dataset.samples_by_class
    largest = max(counts, key=counts.__getitem__)
    smallest = min(counts, key=counts.__getitem__)
    if counts[largest] >= _IMBALANCE_RATIO * counts[smallest]:
        yield (
            f"The classes are imbalanced: {largest} has {counts[largest]} samples "
            f"and {smallest} has {counts[smallest]}. "
            "Read the confusion matrix, since the accuracy is mostly that of the larger."
        )
    batches = _y_by_batch(dataset)
    in_majority_class = sum(np.bincount(y).max() for y in batches)
    one_class_each = in_majority_class >= _CONFOUNDED_FRACTION * sum(map(len, batches))
    if 1 < len(batches) < _MIN_GROUPS_PER_CLASS * len(counts) and one_class_each:
        yield (
            "The classes are confounded with batch: each batch holds nearly one class, so the model may have "
            "learned the day and not the sample. Measure the classes side by side."
        )


def _quantity_warnings(dataset: Dataset) -> Iterator[str]:
    if dataset.group_count < _MIN_GROUPS_FOR_QUANTITY:
        yield f"Too few independent groups ({dataset.group_count}) to trust the intervals. Aim for 15 or more."
    batches = _y_by_batch(dataset)
    within_batches = sum(np.var(y) * len(y) for y in batches)
    threshold = (1 - _CONFOUNDED_FRACTION) * np.var(dataset.y) * len(dataset.y)
    if len(batches) > 1 and within_batches < threshold:
        yield "The target is confounded with batch, so the model may have learned the day and not the sample."


def _y_by_batch(dataset: Dataset) -> list[list[Any]]:
    batches = defaultdict(list)
    for sample, y in zip(dataset.samples, dataset.y.tolist(), strict=True):
        if sample.batch is not None:
            batches[sample.batch].append(y)
    return list(batches.values())
