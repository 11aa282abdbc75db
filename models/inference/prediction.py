"""A model's prediction for one scan, and for a sample of several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from statistics import fmean
from typing import Literal

import msgspec

Status = Literal["ok", "unknown", "invalid", "no-model"]

# A judgement: a few scans in a hundred are unknown by chance, so one odd scan in three must not decide.
_MIN_OK_FRACTION = Fraction(2, 3)


class Prediction(msgspec.Struct, frozen=True):
    """A class or a quantity, with how far it can be trusted. Read ``status`` first.

    Attributes:
        status: ``ok``; ``unknown`` if unlike the training data; ``invalid`` if the scan cannot be used;
            ``no-model`` if there is nothing to apply. The last two have no label or value.
        reason: Why the status is not ``ok``; or, for an ``ok`` sample, which of its scans were left out.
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
    """Combine the predictions for a sample's scans.

    The sample is ``ok`` if two thirds of its scans are, and then only those are averaged. It is ``invalid``
    if most are. Otherwise it is ``unknown``, with the mean of all valid scans.
    """
    if not predictions:
        return Prediction("invalid", "it holds no scans")
    ok = [prediction for prediction in predictions if prediction.status == "ok"]
    unknown = [prediction for prediction in predictions if prediction.status == "unknown"]
    invalid = [prediction for prediction in predictions if prediction.status not in ("ok", "unknown")]
    reason = _describe_doubts(unknown, invalid, len(predictions))
    if 2 * len(invalid) > len(predictions):
        return Prediction("invalid", reason)
    if len(ok) >= _MIN_OK_FRACTION * len(predictions):
        return _averaged(ok, "ok", reason and f"left out: {reason}")
    return _averaged([*ok, *unknown], "unknown", reason)


def _describe_doubts(unknown: Sequence[Prediction], invalid: Sequence[Prediction], total: int) -> str | None:
    """Count the scans that are not ``ok``, with a typical reason. If all are alike, the reason stands alone."""
    doubts = []
    if unknown:
        doubts.append((len(unknown), "unknown", unknown[len(unknown) // 2].reason))
    if invalid:
        commonest, _ = Counter(prediction.reason for prediction in invalid).most_common(1)[0]
        doubts.append((len(invalid), "invalid", commonest))
    described = [
        reason or status if count == total else f"{count} of {total} scans {status}: {reason}"
        for count, status, reason in doubts
    ]
    return "; ".join(described) or None


def _averaged(predictions: Sequence[Prediction], status: Status, reason: str | None) -> Prediction:
    if len(predictions) == 1:
        return msgspec.structs.replace(predictions[0], status=status, reason=reason)
    probabilities = _mean([prediction.probabilities for prediction in predictions])
    label = max(probabilities, key=probabilities.__getitem__, default=None)
    value, interval = _mean_estimate(predictions)
    return Prediction(
        status=status,
        reason=reason,
        label=label,
        confidence=None if label is None else probabilities[label],
        value=value,
        interval=interval,
        probabilities=probabilities,
        features=_mean([prediction.features for prediction in predictions]),
        diagnostics=_mean([prediction.diagnostics for prediction in predictions]),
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
