"""Honest accuracy: answers for samples that took no part in the fit, and what can be concluded from them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..spectra.scan import Indices, Sample
from .answer import Answer, vote
from .dataset import Dataset
from .fitting import fit
from .model import Model
from .recipe import Recipe
from .record import ClassValidation

_Z_95 = 1.959964


def answer_held_out(dataset: Dataset, recipe: Recipe, train: Indices, test: Indices) -> list[Answer]:
    """Refit everything on one part of the samples, and answer for the other."""
    model = fit(dataset.subset(train), recipe).model
    return [_answer_prepared(model, dataset.samples[position]) for position in test]


def _answer_prepared(model: Model, sample: Sample) -> Answer:
    return vote([model.answer(row, {}) for row in model.chain.read([sample]).values])


def summarise(dataset: Dataset, answers: Sequence[Answer], scheme: str) -> ClassValidation:
    """Score one held-out answer for each sample."""
    confusion = np.zeros((len(dataset.classes),) * 2, dtype=int)
    for truth, answer in zip(dataset.y, answers, strict=True):
        if answer.label is not None:
            confusion[truth, dataset.classes.index(answer.label)] += 1
    right = np.array([a.label == s.label for a, s in zip(answers, dataset.samples, strict=True)])
    return ClassValidation(
        scheme=scheme,
        accuracy=float(right.mean()),
        interval=accuracy_interval(right, dataset.groups),
        chance=max(dataset.samples_by_class.values()) / len(right),
        classes=dataset.classes,
        confusion=tuple(map(tuple, confusion.tolist())),
        invalid=len(right) - int(confusion.sum()),
    )


def accuracy_interval(right: NDArray[np.bool_], groups: Indices) -> tuple[float, float]:
    """Give Wilson's 95 % interval, counting a group's samples only as far as they behave independently."""
    share, sizes = float(right.mean()), np.bincount(groups)
    between = float(((np.bincount(groups, right) - share * sizes) ** 2).sum()) / len(right) ** 2
    # With no spread to judge by, each group counts as one observation.
    independent = share * (1 - share) / between if between > 1e-12 else len(sizes)
    n = min(max(independent, len(sizes)), len(right))
    centre = share + _Z_95**2 / (2 * n)
    half = _Z_95 * math.sqrt(share * (1 - share) / n + _Z_95**2 / (4 * n**2))
    scale = 1 + _Z_95**2 / n
    return min(share, max(0.0, (centre - half) / scale)), max(share, min(1.0, (centre + half) / scale))
