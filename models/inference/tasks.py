"""What a model makes of its selected features: a class with a confidence, or a quantity with an interval."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require
from ..predictors import Classifier, Regressor
from .prediction import Prediction

# Of a prediction interval. Small training sets have too few errors to place a higher quantile.
COVERAGE = 0.9
# Few groups ask for the largest error. Of many rows, that would let one wrong reference value set the margin.
_MAX_QUANTILE = 0.98

# The grid that calibration searches, from sharpening a learner's scores to flattening them.
_FLOORS = (1e-12, 1e-6, 1e-3, 0.01, 0.03, 0.1, 0.3)
_POWERS = np.geomspace(0.03, 10, 40)
# A judgement: a value may lie this fraction of the targets' range beyond it before it is flagged.
_EXTRAPOLATION_FRACTION = 0.25
# Stands in for infinity, which a bundle cannot hold.
_UNBOUNDED = 1e30


class Calibration(Stored, frozen=True):
    """Turns a learner's scores into probabilities, as (score + ``floor``) ^ ``power``. Their order is unchanged."""

    floor: float
    power: float

    def __post_init__(self) -> None:
        require(self.floor > 0 and 0 < self.power <= _POWERS[-1], "bad calibration")

    @classmethod
    def fit(cls, scores: Floats, classes: Indices, group_count: int) -> Self:
        """Maximise the likelihood of held-out rows, with labels smoothed so that no probability reaches 1."""
        # Laplace's rule of succession: the chance of an error after so many groups without one.
        smoothing = 1 / (group_count + 2)
        class_count = scores.shape[1]
        truth = np.eye(class_count)[classes] * (1 - smoothing) + smoothing / class_count
        options = (cls(floor, float(power)) for floor in _FLOORS for power in _POWERS)
        return max(options, key=lambda option: (truth * np.log(option.apply(scores))).sum())

    def apply(self, scores: Floats) -> Floats:
        weights = (scores + self.floor) ** self.power
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


class Classification(Stored, frozen=True, tag="classification"):
    """A classifier, the names of its classes, and the calibration of its scores."""

    classes: tuple[str, ...]
    predictor: Classifier
    calibration: Calibration

    def __post_init__(self) -> None:
        require(len(self.classes) == self.predictor.n_classes, "the classes do not fit the classifier")

    def predict_rows(self, rows: Floats, names: Sequence[str]) -> list[Prediction]:
        scores = self.predictor.probabilities(rows)
        winners = scores.argmax(axis=1).tolist()
        calibrated = self.calibration.apply(scores).tolist()
        predictions = []
        for winner, probabilities in zip(winners, calibrated, strict=True):
            by_class = dict(zip(self.classes, probabilities, strict=True))
            predictions.append(Prediction("ok", None, self.classes[winner], probabilities[winner], by_class))
        return predictions


class Quantity(Stored, frozen=True, tag="quantity"):
    """Nine in ten held-out samples lay within ``margin`` of their prediction.

    A feature outside ``lowest`` to ``highest``, or a value outside ``plausible``, is flagged as extrapolation.
    """

    name: str
    predictor: Regressor
    margin: float
    lowest: Floats
    highest: Floats
    plausible: tuple[float, float]

    def __post_init__(self) -> None:
        require(self.lowest.shape == self.highest.shape == (self.predictor.n_features,), "bad ranges")

    @classmethod
    def fit(
        cls,
        name: str,
        predictor: Regressor,
        X: Floats,
        y: Floats,
        held_out_errors: Floats,
        group_count: int | None = None,
    ) -> Self:
        """Set the margin from held-out errors, and the ranges from the training rows.

        The errors come from ``group_count`` independent groups; by default each is its own. A new group ranks
        anywhere among those and itself, so the fewer they are, the higher the quantile (as in conformal prediction).
        """
        span = np.ptp(X, axis=0)
        # Among many features one will always be a little outside, and a constant one carries no weight.
        allowance = np.where(span > 0, span, _UNBOUNDED)
        quantile = min(_MAX_QUANTILE, COVERAGE * (1 + 1 / (group_count or len(held_out_errors))))
        margin = float(np.quantile(np.abs(held_out_errors), quantile))
        extrapolation = float(np.ptp(y)) * _EXTRAPOLATION_FRACTION
        plausible = (float(y.min()) - extrapolation - margin, float(y.max()) + extrapolation + margin)
        return cls(name, predictor, margin, X.min(axis=0) - allowance, X.max(axis=0) + allowance, plausible)

    def predict_rows(self, rows: Floats, names: Sequence[str]) -> list[Prediction]:
        return [self._predict_row(row, names) for row in rows]

    def _predict_row(self, row: Floats, names: Sequence[str]) -> Prediction:
        with np.errstate(all="ignore"):
            value = float(self.predictor.values(row[None])[0])
        if not np.isfinite(value):
            return Prediction("invalid", "the model overflows on this scan")
        reason = None
        outside = (row < self.lowest) | (row > self.highest)
        if outside.any():
            reason = f"channel {names[int(outside.argmax())]} is far outside its range in training"
        elif not self.plausible[0] <= value <= self.plausible[1]:
            reason = "the value is far outside the range of the training targets"
        return Prediction(
            "unknown" if reason else "ok",
            reason,
            value=value,
            interval=(value - self.margin, value + self.margin),
        )
