"""Predictions for samples that took no part in the fit, and their accuracy or RMSE with its interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..bundle.provenance import ClassValidation, QuantityValidation, Validation
from ..datasets.dataset import Dataset
from ..datasets.folds import renumbered
from ..fitting.fit import fit
from ..inference.prediction import Prediction
from ..recipe import Recipe

Tested = list[tuple[int, Prediction]]
"""The position of each held-out sample, and the prediction for it."""

# The central 95 % of a distribution, and the upper of those quantiles for the standard normal.
_QUANTILES_95 = (0.025, 0.975)
_Z_95 = 1.959964
# The customary number for a percentile interval.
_RESAMPLINGS = 1000
# A smaller variance is rounding error.
_MIN_VARIANCE = 1e-12


def predict_held_out(dataset: Dataset, recipe: Recipe, train: Indices, test: Indices) -> Tested:
    """Refit everything on one part of the samples, and predict the other."""
    model = fit(dataset.subset(train), recipe).model
    return [(position, model.predict_prepared(dataset.samples[position])) for position in test.tolist()]


def summarise(
    dataset: Dataset, splits: Sequence[Tested], scheme: str, *, bootstrap: bool = False
) -> Validation:
    """Score the predictions. The bootstrap's interval spans its draws; any other follows from the groups."""
    if dataset.is_quantity:
        return _summarise_quantity(dataset, splits, scheme, bootstrap)
    return _summarise_classes(dataset, splits, scheme, bootstrap)


def _summarise_classes(
    dataset: Dataset, splits: Sequence[Tested], scheme: str, bootstrap: bool
) -> ClassValidation:
    tested = [pair for split in splits for pair in split]
    correct = _is_correct(dataset, tested)
    accuracy = float(correct.mean())
    samples, sample_of_test = np.unique([position for position, _ in tested], return_inverse=True)
    if bootstrap:
        interval = _percentile_interval([_is_correct(dataset, split).mean() for split in splits], accuracy)
    else:
        # Repeated folds test a sample several times, which makes it no more than one observation.
        correct_by_sample = np.bincount(sample_of_test, correct) / np.bincount(sample_of_test)
        interval = accuracy_interval(correct_by_sample, renumbered(dataset.groups[samples]))
    confusion = _confusion_matrix(dataset, tested)
    return ClassValidation(
        scheme=scheme,
        accuracy=accuracy,
        interval=interval,
        chance=float(np.bincount(dataset.y[samples]).max() / len(samples)),
        classes=dataset.classes,
        confusion=tuple(map(tuple, confusion.tolist())),
        invalid=len(tested) - int(confusion.sum()),
    )


def _is_correct(dataset: Dataset, tested: Tested) -> NDArray[np.bool_]:
    return np.array(
        [prediction.label == dataset.classes[dataset.y[position]] for position, prediction in tested]
    )


def _confusion_matrix(dataset: Dataset, tested: Tested) -> Indices:
    confusion = np.zeros((len(dataset.classes), len(dataset.classes)), dtype=np.intp)
    for position, prediction in tested:
        if prediction.label is not None:
            confusion[dataset.y[position], dataset.classes.index(prediction.label)] += 1
    return confusion


def _summarise_quantity(
    dataset: Dataset, splits: Sequence[Tested], scheme: str, bootstrap: bool
) -> QuantityValidation:
    rows = [
        (number, dataset.groups[position], dataset.y[position], prediction.value, *prediction.interval)
        for number, split in enumerate(splits)
        for position, prediction in split
        if prediction.interval
    ]
    if not rows:
        raise InputError("no held-out sample was valid, so the model cannot be tested.")
    split_numbers, groups, truth, predicted, low, high = np.array(rows).T
    squared_errors = np.square(predicted - truth)
    rmse = math.sqrt(squared_errors.mean())
    if bootstrap:
        draws = renumbered(split_numbers)
        rmse_by_draw = np.sqrt(np.bincount(draws, squared_errors) / np.bincount(draws))
    else:
        rmse_by_draw = _resampled_rmse(squared_errors, renumbered(groups))
    return QuantityValidation(
        scheme=scheme,
        rmse=rmse,
        interval=_percentile_interval(rmse_by_draw, rmse),
        chance=float(truth.std()),
        coverage=float(((low <= truth) & (truth <= high)).mean()),
        invalid=sum(map(len, splits)) - len(rows),
    )


def _resampled_rmse(squared_errors: Floats, groups: Indices) -> Floats:
    """Return the RMSE of each of many draws of whole groups, with replacement."""
    sums = np.bincount(groups, squared_errors)
    sizes = np.bincount(groups)
    equal_chances = np.full(len(sizes), 1 / len(sizes))
    times_drawn = np.random.default_rng(0).multinomial(len(sizes), equal_chances, _RESAMPLINGS)
    return np.asarray(np.sqrt((times_drawn @ sums) / (times_drawn @ sizes)))


def _percentile_interval(draws: Sequence[float] | Floats, estimate: float) -> tuple[float, float]:
    """Return the central 95 % of the draws, widened if need be to hold the estimate."""
    low, high = np.quantile(draws, _QUANTILES_95).tolist()
    return min(low, estimate), max(high, estimate)


def goodness(validation: Validation) -> float:
    """Return one figure that is higher for a better model."""
    return validation.accuracy if isinstance(validation, ClassValidation) else -validation.rmse


def accuracy_interval(correct: NDArray[Any], groups: Indices) -> tuple[float, float]:
    """Return Wilson's 95 % interval, counting a group's samples only as far as they behave independently."""
    accuracy = float(correct.mean())
    n = _effective_sample_size(correct, groups)
    centre = accuracy + _Z_95**2 / (2 * n)
    half_width = _Z_95 * math.sqrt(accuracy * (1 - accuracy) / n + _Z_95**2 / (4 * n**2))
    scale = 1 + _Z_95**2 / n
    low = max(0.0, (centre - half_width) / scale)
    high = min(1.0, (centre + half_width) / scale)
    return min(accuracy, low), max(accuracy, high)


def _effective_sample_size(correct: NDArray[Any], groups: Indices) -> float:
    """Return how many independent samples would give the cluster-robust variance of the accuracy."""
    accuracy = float(correct.mean())
    sizes = np.bincount(groups)
    group_residuals = np.bincount(groups, correct) - accuracy * sizes
    variance = float((group_residuals**2).sum()) / len(correct) ** 2
    # With no spread to judge by, each group counts as one observation.
    independent = accuracy * (1 - accuracy) / variance if variance > _MIN_VARIANCE else len(sizes)
    return min(max(independent, len(sizes)), len(correct))
