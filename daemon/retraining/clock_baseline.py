"""How well the batch's age alone gives a quantity. Where all batches run alike, that is hard to beat."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from ...models.validation.run import Training
from ...spectra.scan import Floats
from ..store.batches import Batch
from ..store.training_sets import TrainingSet

# A straight line, a bend and an S. The best counts, which favours the clock and never the model.
_DEGREES = (1, 2, 3)


def clock_rmse(training: Training, training_set: TrainingSet, batches: Sequence[Batch]) -> float | None:
    """Return the error of a curve through the age, with each batch left out in turn.

    There is none for a classifier or a model that was not validated, nor unless its samples are all of batches.
    """
    if not training.dataset.is_quantity or training.bundle.training.validation is None:
        return None
    rows = []
    for sample in training.dataset.samples:
        source = training_set.sources.get(sample.name)
        if source is None:
            continue
        batch = next((batch for batch in batches if batch.holds(source.period.stream, source.time_ms)), None)
        if batch is None:
            return None
        rows.append((source.time_ms - batch.start_ms, sample.target, batches.index(batch)))
    ages, targets, groups = np.array(rows, dtype=np.float64).T
    errors = [_held_out_rmse(ages, targets, groups, degree) for degree in _DEGREES]
    return min((error for error in errors if error is not None), default=None)


def _held_out_rmse(ages: Floats, targets: Floats, groups: Floats, degree: int) -> float | None:
    predicted = np.empty_like(targets)
    for group in np.unique(groups):
        is_held_out = groups == group
        if len(np.unique(ages[~is_held_out])) <= degree:
            return None
        curve = Polynomial.fit(ages[~is_held_out], targets[~is_held_out], degree)
        predicted[is_held_out] = curve(ages[is_held_out])
    return float(np.sqrt(np.mean(np.square(predicted - targets))))
