"""What a model says about one scan, and about a sample of several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Literal

import msgspec

Status = Literal["ok", "unknown", "invalid", "no-model"]


class Prediction(msgspec.Struct, frozen=True):
    """With status ``unknown``, ``label`` is the nearest class; with ``invalid`` and ``no-model`` there is none.

    ``features`` are the selected channels after normalisation, and ``diagnostics`` what the chain measured.
    A model of a quantity gives a ``value`` with its 90 % prediction ``interval``, and no label.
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


def vote(answers: Sequence[Prediction]) -> Prediction:
    """Join the answers for a sample's scans: invalid ones abstain, and the rest are averaged."""
    valid = [answer for answer in answers if answer.status in ("ok", "unknown")]
    if not valid:
        reasons = Counter(answer.reason for answer in answers)
        return Prediction("invalid", reasons.most_common(1)[0][0] if reasons else "it holds no scans")
    if len(valid) == 1:
        return valid[0]
    unknown = [answer for answer in valid if answer.status == "unknown"]
    is_unknown = 2 * len(unknown) > len(valid)
    probabilities = _mean([answer.probabilities for answer in valid])
    label = max(probabilities, key=probabilities.__getitem__, default=None)
    estimates = [
        (answer.value, *answer.interval) for answer in valid if answer.value is not None and answer.interval
    ]
    means = [fmean(column) for column in zip(*estimates, strict=True)]
    return Prediction(
        status="unknown" if is_unknown else "ok",
        reason=unknown[len(unknown) // 2].reason if is_unknown else None,
        label=label,
        confidence=None if label is None else probabilities[label],
        value=means[0] if means else None,
        interval=(means[1], means[2]) if means else None,
        probabilities=probabilities,
        features=_mean([answer.features for answer in valid]),
        diagnostics=_mean([answer.diagnostics for answer in valid]),
    )


def _mean(mappings: Sequence[Mapping[str, float]]) -> dict[str, float]:
    shared = [key for key in mappings[0] if all(key in mapping for mapping in mappings)]
    return {key: sum(mapping[key] for mapping in mappings) / len(mappings) for key in shared}
