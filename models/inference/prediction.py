"""A model's prediction for one scan, and for a sample of several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Literal

import msgspec

Status = Literal["ok", "unknown", "invalid", "no-model"]


class Prediction(msgspec.Struct, frozen=True):
    """A class or a quantity, with how far it can be trusted. Read ``status`` first.

    Attributes:
        status: ``ok``; ``unknown`` if unlike the training data; ``invalid`` if the scan cannot be used;
            ``no-model`` if there is nothing to apply. The last two have no label or value.
        reason: Why the status is not ``ok``.
        label: The most probable class. With ``unknown`` it is merely the nearest.
        confidence: The calibrated probability of ``label``, from 0 to 1.
        probabilities: The same for every class.
        features: The selected channels, after normalisation.
        diagnostics: What the chain measured on the way.
        value: For a model of a quantity, its estimate, in the unit of the training targets.
        interval: The value's 90 % prediction interval.
    """

    status: Status
    reason: str | None = None
    label: str | None = None
    confidence: float | None = None
    probabilities: dict[str, float] = {}
    features: dict[str, float] = {}
    diagnostics: dict[str, float] = {}
    value: float | None = None
    interval: tuple[float, float] | None = None


def vote(predictions: Sequence[Prediction]) -> Prediction:
    """Combine the predictions for a sample's scans: invalid ones abstain, and the rest are averaged."""
    valid = [prediction for prediction in predictions if prediction.status in ("ok", "unknown")]
    if not valid:
        reasons = Counter(prediction.reason for prediction in predictions)
        return Prediction("invalid", reasons.most_common(1)[0][0] if reasons else "it holds no scans")
    if len(valid) == 1:
        return valid[0]
    unknown = [prediction for prediction in valid if prediction.status == "unknown"]
    is_unknown = 2 * len(unknown) > len(valid)
    probabilities = _mean([prediction.probabilities for prediction in valid])
    label = max(probabilities, key=probabilities.__getitem__, default=None)
    value, interval = _mean_estimate(valid)
    return Prediction(
        status="unknown" if is_unknown else "ok",
        reason=unknown[len(unknown) // 2].reason if is_unknown else None,
        label=label,
        confidence=None if label is None else probabilities[label],
        value=value,
        interval=interval,
        probabilities=probabilities,
        features=_mean([prediction.features for prediction in valid]),
        diagnostics=_mean([prediction.diagnostics for prediction in valid]),
    )


def _mean_estimate(predictions: Sequence[Prediction]) -> tuple[float | None, tuple[float, float] | None]:
    estimates = [
        (each.value, *each.interval) for each in predictions if each.value is not None and each.interval
    ]
    if not estimates:
        return None, None
    value, low, high = (fmean(column) for column in zip(*estimates, strict=True))
    return value, (low, high)


def _mean(mappings: Sequence[Mapping[str, float]]) -> dict[str, float]:
    shared = [key for key in mappings[0] if all(key in mapping for mapping in mappings)]
    return {key: sum(mapping[key] for mapping in mappings) / len(mappings) for key in shared}
