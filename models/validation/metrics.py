"""Honest figures: answers for samples that took no part in the fit, and what can be concluded from them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..bundle.provenance import ClassValidation, QuantityValidation, Validation
from ..datasets.dataset import Dataset
from ..fitting.fit import fit
from ..inference.prediction import Prediction, vote
from ..recipe import Recipe

Tested = list[tuple[int, Prediction]]
"""The position of each held-out sample, and the answer for it."""

_Z_95 = 1.959964
_RESAMPLINGS = 1000


def predict_held_out(dataset: Dataset, recipe: Recipe, train: Indices, test: Indices) -> Tested:
    """Refit everything on one part of the samples, and answer for the other."""
    model = fit(dataset.subset(train), recipe).model
    return [
        (at, vote([model.predict_reading(row, {}) for row in model.chain.read([dataset.samples[at]]).values]))
        for at in test.tolist()
    ]


def summarise(
    dataset: Dataset, splits: Sequence[Tested], scheme: str, *, bootstrap: bool = False
) -> Validation:
    """Score the answers. The bootstrap's interval spans its draws; any other follows from the number of groups."""
    tested = [pair for split in splits for pair in split]
    positions = np.array([at for at, _ in tested])
    if dataset.is_quantity:
        return _of_quantity(dataset, splits, scheme, bootstrap)
    confusion = np.zeros((len(dataset.classes),) * 2, dtype=int)
    for at, answer in tested:
        if answer.label is not None:
            confusion[dataset.y[at], dataset.classes.index(answer.label)] += 1

    def right(split: Tested) -> NDArray[np.bool_]:
        return np.array([answer.label == dataset.samples[at].label for at, answer in split])

    samples, position = np.unique(positions, return_inverse=True)
    by_sample = np.bincount(position, right(tested)) / np.bincount(position)
    interval = accuracy_interval(by_sample, np.unique(dataset.groups[samples], return_inverse=True)[1])
    accuracy = float(right(tested).mean())
    return ClassValidation(
        scheme=scheme,
        accuracy=accuracy,
        interval=_spanning([right(split).mean() for split in splits], accuracy) if bootstrap else interval,
        chance=float(np.bincount(dataset.y[samples]).max() / len(samples)),
        classes=dataset.classes,
        confusion=tuple(map(tuple, confusion.tolist())),
        invalid=len(tested) - int(confusion.sum()),
    )


def _of_quantity(
    dataset: Dataset, splits: Sequence[Tested], scheme: str, bootstrap: bool
) -> QuantityValidation:
    rows = [
        (number, dataset.groups[at], dataset.y[at], answer.value, *answer.interval)
        for number, split in enumerate(splits)
        for at, answer in split
        if answer.interval
    ]
    if not rows:
        raise InputError("no held-out sample was valid, so the model cannot be tested.")
    split, group, truth, value, low, high = np.array(rows).T
    squared = np.square(value - truth)
    rmse = math.sqrt(squared.mean())
    parts = np.unique(split if bootstrap else group, return_inverse=True)[1]
    sums, counts = np.bincount(parts, squared), np.bincount(parts)
    if not bootstrap:
        drawn = np.random.default_rng(0).multinomial(
            len(sums), np.full(len(sums), 1 / len(sums)), _RESAMPLINGS
        )
        sums, counts = drawn @ sums, drawn @ counts
    coverage = float(((low <= truth) & (truth <= high)).mean())
    return QuantityValidation(
        scheme,
        rmse,
        _spanning(np.sqrt(sums / counts), rmse),
        float(truth.std()),
        coverage,
        sum(map(len, splits)) - len(rows),
    )


def _spanning(figures: Sequence[float] | Floats, overall: float) -> tuple[float, float]:
    low, high = np.quantile(figures, [0.025, 0.975]).tolist()
    return min(low, overall), max(high, overall)


def goodness(validation: Validation) -> float:
    """Return one figure that is higher for a better model."""
    return validation.accuracy if isinstance(validation, ClassValidation) else -validation.rmse


def accuracy_interval(right: NDArray[Any], groups: Indices) -> tuple[float, float]:
    """Return Wilson's 95 % interval, counting a group's samples only as far as they behave independently."""
    share, sizes = float(right.mean()), np.bincount(groups)
    between = float(((np.bincount(groups, right) - share * sizes) ** 2).sum()) / len(right) ** 2
    # With no spread to judge by, each group counts as one observation.
    independent = share * (1 - share) / between if between > 1e-12 else len(sizes)
    n = min(max(independent, len(sizes)), len(right))
    centre = share + _Z_95**2 / (2 * n)
    half = _Z_95 * math.sqrt(share * (1 - share) / n + _Z_95**2 / (4 * n**2))
    scale = 1 + _Z_95**2 / n
    return min(share, max(0.0, (centre - half) / scale)), max(share, min(1.0, (centre + half) / scale))
