"""Labels and reference values that look mistaken."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean, median

import msgspec

from ...models.inference.prediction import Prediction
from ...spectra.numerics.peaks import MAD_TO_SIGMA
from ..protocol.requests import FittedPeriod
from ..times import format_ms

# Judgements. So much of an interval must look like one other class; a late change of phase takes less.
_MIN_FRACTION = 0.75
# Models that get less of the other intervals right are no witnesses.
_MIN_ACCURACY_ELSEWHERE = 0.7
# In robust standard deviations of the held-out errors.
_MAX_VALUE_ERROR = 6.0

Answers = Mapping[FittedPeriod, list[Prediction]]


class Suspect(msgspec.Struct, frozen=True):
    """A period whose scans look like something other than the label or value that they were ``given``.

    ``fraction`` is the part of its scans that do, and ``according_to`` names the model that says so.
    """

    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    stream: str | None
    given: str | float | None
    looks_like: str | float
    fraction: float
    according_to: str


def by_period(answers: Iterable[tuple[FittedPeriod, Prediction]]) -> Answers:
    grouped = defaultdict(list)
    for period, prediction in answers:
        grouped[period].append(prediction)
    return grouped


def suspect_labels(held_out: Answers, old: Answers, old_id: str) -> list[Suspect]:
    """Ask the folds that left each interval out, and then the active model, where that is sure of its answer."""
    accuracy = {period: fmean(a.label == period.truth for a in own) for period, own in held_out.items()}
    total = sum(accuracy.values())
    found = {}
    for period, answers in old.items():
        votes = [answer.label if answer.status == "ok" else None for answer in answers]
        found[period] = _outvoted(period, votes, old_id)
    for period, answers in held_out.items():
        if total - accuracy[period] >= _MIN_ACCURACY_ELSEWHERE * (len(accuracy) - 1):
            votes = [answer.label for answer in answers]
            found[period] = _outvoted(period, votes, "the other intervals") or found.get(period)
    return sorted(filter(None, found.values()), key=lambda suspect: suspect.start)


def suspect_values(held_out: Answers) -> list[Suspect]:
    """Find the values that the folds which left them out miss by far more than they miss the others."""
    estimates = {}
    errors = {}
    for period, answers in held_out.items():
        values = [answer.value for answer in answers if answer.value is not None]
        if values and isinstance(period.truth, float):
            estimates[period] = fmean(values)
            errors[period] = abs(estimates[period] - period.truth)
    limit = _MAX_VALUE_ERROR * MAD_TO_SIGMA * median(errors.values() or [0.0])
    return [
        _suspect(period, estimates[period], 1.0, "the other values")
        for period, error in errors.items()
        if error > limit > 0
    ]


def _outvoted(period: FittedPeriod, votes: list[str | None], witness: str) -> Suspect | None:
    ((label, count),) = Counter(votes).most_common(1)
    if label is None or label == period.truth or count < _MIN_FRACTION * len(votes):
        return None
    return _suspect(period, label, count / len(votes), witness)


def _suspect(period: FittedPeriod, looks_like: str | float, fraction: float, witness: str) -> Suspect:
    start = format_ms(period.from_ms)
    return Suspect(start, format_ms(period.to_ms), period.stream, period.truth, looks_like, fraction, witness)
