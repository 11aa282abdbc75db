"""What a chemist should know before trusting a model, in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...spectra.scan import Sample
from ..bundle.provenance import ClassValidation, Validation
from ..datasets.dataset import Dataset

_FEW_GROUPS_A_CLASS = 5
_FEW_GROUPS_FOR_A_QUANTITY = 15
_IMBALANCE = 3
_CONFOUNDED = 0.9


def training_warnings(
    dataset: Dataset, validation: Validation | None, outliers: Sequence[str], removed: bool
) -> Iterator[str]:
    yield from dataset.left_out[:5]
    yield from _of_quantity(dataset) if dataset.is_quantity else _of_classes(dataset)
    yield from _of_copies(dataset)
    if outliers:
        fate = "They were removed" if removed else "They were kept: check them, or use --remove-outliers"
        yield f"These samples lie far from the rest: {', '.join(outliers[:10])}. {fate}."
    if validation is not None:
        low, high = validation.interval
        if low <= validation.chance if isinstance(validation, ClassValidation) else high >= validation.chance:
            yield "These data do not show that the model beats guessing: chance lies within its interval."


def _of_copies(dataset: Dataset) -> Iterator[str]:
    firsts: dict[int, Sample] = {}
    pairs = [(firsts.setdefault(hash(next(iter(s.scans)).values.tobytes()), s), s) for s in dataset.samples]
    if copies := [(first, copy) for first, copy in pairs if first.group != copy.group]:
        yield (
            f"{len(copies)} samples are exact copies of others, such as {copies[0][1].name} of {copies[0][0].name}. "
            "That flatters the validation: remove them, or give them one group."
        )


def _of_classes(dataset: Dataset) -> Iterator[str]:
    groups = {name: len(set(dataset.groups[dataset.y == at])) for at, name in enumerate(dataset.classes)}
    if few := [f"{name} ({count})" for name, count in groups.items() if count < _FEW_GROUPS_A_CLASS]:
        yield f"Too few independent groups to know how these classes vary: {', '.join(few[:8])}. Aim for five or more."
    counts = dataset.samples_by_class
    most, least = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
    if counts[most] >= _IMBALANCE * counts[least]:
        yield (
            f"The classes are imbalanced: {most} has {counts[most]} samples and {least} has {counts[least]}. "
            "Read the confusion matrix, since the accuracy is mostly that of the larger."
        )
    batches = _by_batch(dataset)
    one_class_each = sum(np.bincount(y).max() for y in batches) >= _CONFOUNDED * sum(map(len, batches))
    if 1 < len(batches) < _FEW_GROUPS_A_CLASS * len(groups) and one_class_each:
        yield (
            "The classes are confounded with batch: each batch holds nearly one class, so the model may have "
            "learned the day and not the sample. Measure the classes side by side."
        )


def _of_quantity(dataset: Dataset) -> Iterator[str]:
    if dataset.group_count < _FEW_GROUPS_FOR_A_QUANTITY:
        yield f"Too few independent groups ({dataset.group_count}) to trust the intervals. Aim for 15 or more."
    batches = _by_batch(dataset)
    if len(batches) > 1 and sum(np.var(y) * len(y) for y in batches) < (1 - _CONFOUNDED) * np.var(
        dataset.y
    ) * len(dataset.y):
        yield "The target is confounded with batch, so the model may have learned the day and not the sample."


def _by_batch(dataset: Dataset) -> list[list[Any]]:
    batches = defaultdict(list)
    for sample, y in zip(dataset.samples, dataset.y.tolist(), strict=True):
        if sample.batch is not None:
            batches[sample.batch].append(y)
    return list(batches.values())
