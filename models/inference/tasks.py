"""What a model makes of its selected features: a class with a confidence, or a quantity with an interval."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require
from ..predictors import Classifier, Regressor
from .prediction import Prediction

COVERAGE = 0.9

_FLOORS = (1e-12, 1e-6, 1e-3, 0.01, 0.03, 0.1, 0.3)
_POWERS = np.geomspace(0.03, 10, 40)


class Calibration(Stored, frozen=True):
    """Makes a learner's shares into probabilities, as (share + ``floor``) ^ ``power``. Their order is unchanged."""

    floor: float
    power: float

    def __post_init__(self) -> None:
        require(self.floor > 0 and 0 < self.power <= _POWERS[-1], "bad calibration")

    @classmethod
    def fit(cls, shares: Floats, classes: Indices, groups: int) -> Self:
        """Maximise the likelihood of held-out rows. So many groups without an error still leave room for one."""
        doubt = 1 / (groups + 2)
        truth = np.eye(shares.shape[1])[classes] * (1 - doubt) + doubt / shares.shape[1]
        options = (cls(floor, float(power)) for floor in _FLOORS for power in _POWERS)
        return max(options, key=lambda option: (truth * np.log(option.apply(shares))).sum())

    def apply(self, shares: Floats) -> Floats:
        weights = (shares + self.floor) ** self.power
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


class Classification(Stored, frozen=True, tag="classification"):
    classes: tuple[str, ...]
    predictor: Classifier
    calibration: Calibration

    def __post_init__(self) -> None:
        require(len(self.classes) == self.predictor.n_classes, "the classes do not fit the classifier")

    def predict_rows(self, rows: Floats, names: Sequence[str]) -> list[Prediction]:
        shares = self.predictor.probabilities(rows)
        return [
            Prediction("ok", None, self.classes[best], own[best], dict(zip(self.classes, own, strict=True)))
            for best, own in zip(
                shares.argmax(axis=1).tolist(), self.calibration.apply(shares).tolist(), strict=True
            )
        ]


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
    def fit(cls, name: str, predictor: Regressor, X: Floats, y: Floats, held_out_errors: Floats) -> Self:
        span, reach = np.ptp(X, axis=0), float(np.ptp(y)) / 4
        # Among many features one will always be a little outside, and a constant one carries no weight.
        room = np.where(span > 0, span, 1e30)
        margin = float(np.quantile(np.abs(held_out_errors), COVERAGE))
        plausible = (float(y.min()) - reach - margin, float(y.max()) + reach + margin)
        return cls(name, predictor, margin, X.min(axis=0) - room, X.max(axis=0) + room, plausible)

    def predict_rows(self, rows: Floats, names: Sequence[str]) -> list[Prediction]:
        return [self._answer(row, names) for row in rows]

    def _answer(self, row: Floats, names: Sequence[str]) -> Prediction:
        with np.errstate(all="ignore"):
            value = float(self.predictor.values(row[None])[0])
        if not np.isfinite(value):
            return Prediction("invalid", "the model overflows on this scan")
        reason = None
        if (outside := (row < self.lowest) | (row > self.highest)).any():
            reason = f"channel {names[int(outside.argmax())]} is far outside its range in training"
        elif not self.plausible[0] <= value <= self.plausible[1]:
            reason = "the value is far outside the range of the training targets"
        return Prediction(
            "unknown" if reason else "ok",
            reason,
            value=value,
            interval=(value - self.margin, value + self.margin),
        )
