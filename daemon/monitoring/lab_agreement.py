"""How far the active models' published values were from the lab's, and the alarm when one has gone off."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median
from typing import Any, Literal, NamedTuple

import msgspec
from sqlite_utils import Database

from ..config.loader import InstrumentConfig
from ..config.monitoring import LAB_ALARM, built_in_name
from ..protocol.messages import AlarmMessage, LabelMessage
from ..store import alarms, batches, models, references, results
from ..times import format_ms, now_ms

# Labels wait while the writer compares, so it looks no further back than this many samples of a stream.
_MAX_SAMPLES = 200
# The figures are of the model as it is now, so they take only the latest samples. A judgement.
_SAMPLES_IN_FIGURES = 20
# One error in ten lies outside a sound 90 % interval, and under one in a thousand outside twice its width if
# errors are normal. Needing three of those keeps one or two typing errors from raising the alarm.
_GROSS_MARGINS = 2
_MIN_GROSS = 3
_GROSS_WINDOW = 5
# For a smaller, lasting error. By the binomial law, 2 windows in 100,000 of a sound model have so many misses.
_MIN_MISSES = 6
_MISSES_WINDOW = 8
# A sound model gives this many hits in a row 73 times in 100, and one that misses four in five under once.
_HITS_TO_CLEAR = 3


class Comparison(NamedTuple):
    """``error`` is the model's value less the lab's. ``margin`` is how far its interval reached towards the lab's."""

    at_ms: int
    error: float
    margin: float
    is_ok: bool

    def exceeds(self, margins: float) -> bool:
        return abs(self.error) > margins * self.margin


class Agreement(msgspec.Struct, kw_only=True):
    """One model against the latest ``samples`` of one stream, up to the one taken at ``last_sample``.

    ``bias`` is the mean of the model's value less the lab's. Unlike that and ``rmse``, ``median_error`` is hardly
    moved by a typing error. ``within_interval`` and ``unknown`` count samples.
    """

    quantity: str
    stream: str | None
    model: str
    samples: int
    last_sample: str
    rmse: float
    bias: float
    median_error: float
    within_interval: int
    unknown: int
    off: bool

    def describe(self) -> str:
        text = (
            f"{self.quantity} by model {self.model} has RMSE {self.rmse:.3g} and bias {self.bias:+.3g} "
            f"(median {self.median_error:+.3g}); {self.within_interval} of the last {self.samples} lab values "
            "are within its 90 % interval"
        )
        return f"{text}; {self.unknown} of its values were unknown" if self.unknown else text


def agreements(db: Database, instrument: str) -> list[Agreement]:
    """Compare each active model of a quantity with the samples that were taken while it ran, stream by stream."""
    active_ids = models.active_ids(db, instrument)
    if not any(active_ids):
        return []
    series = defaultdict(list)
    for key, assay in references.active(db, instrument).items():
        if key.quantity in active_ids:
            series[key.quantity, key.stream].append(assay)
    all_batches = batches.all_of(db, instrument)
    found = []
    for (quantity, stream), assays in series.items():
        model = active_ids[quantity]
        comparisons = []
        for assay in assays[-_MAX_SAMPLES:]:
            period = references.reach(all_batches, stream, assay.key.at_ms)
            result = results.nearest(db, instrument, stream, assay.key.at_ms, period)
            if result and (comparison := _compare(assay, result, model)):
                comparisons.append(comparison)
        if comparisons:
            found.append(_summarise(quantity, stream, model, comparisons))
    return found


def _compare(assay: references.Assay, result: LabelMessage, model: str) -> Comparison | None:
    estimate = (result.quantities or {}).get(assay.key.quantity)
    value = (result.values or {}).get(assay.key.quantity)
    if value is None or estimate is None or estimate.interval is None or estimate.model != model:
        return None
    low, high = estimate.interval
    error = value - assay.mean
    margin = value - low if error > 0 else high - value
    return Comparison(assay.key.at_ms, error, margin, estimate.status == "ok")


def _summarise(quantity: str, stream: str | None, model: str, comparisons: Sequence[Comparison]) -> Agreement:
    latest = comparisons[-_SAMPLES_IN_FIGURES:]
    errors = [comparison.error for comparison in latest]
    return Agreement(
        quantity=quantity,
        stream=stream,
        model=model,
        samples=len(latest),
        last_sample=format_ms(latest[-1].at_ms),
        rmse=math.hypot(*errors) / math.sqrt(len(errors)),
        bias=fmean(errors),
        median_error=median(errors),
        within_interval=sum(not comparison.exceeds(1) for comparison in latest),
        unknown=sum(not comparison.is_ok for comparison in latest),
        off=has_gone_off(comparisons),
    )


def has_gone_off(comparisons: Sequence[Comparison]) -> bool:
    """Judge samples in the order in which they were taken. Only ``ok`` values can show a recovery."""
    is_off = False
    evidence: list[Comparison] = []
    for comparison in comparisons:
        evidence.append(comparison)
        if is_off:
            is_off = not all(each.is_ok and not each.exceeds(1) for each in evidence[-_HITS_TO_CLEAR:])
            if not is_off:
                evidence.clear()
        else:
            gross = sum(each.exceeds(_GROSS_MARGINS) for each in evidence[-_GROSS_WINDOW:])
            misses = sum(each.exceeds(1) for each in evidence[-_MISSES_WINDOW:])
            is_off = gross >= _MIN_GROSS or misses >= _MIN_MISSES
    return is_off


def update_alarms(db: Database, instrument: InstrumentConfig) -> None:
    """Raise or clear each stream's alarm. The writer calls this when values, batches or models have changed."""
    streams = instrument.monitoring.streams
    name = built_in_name(LAB_ALARM, instrument.monitoring.alarms)
    off = [agreement for agreement in agreements(db, instrument.name) if agreement.off]
    active: dict[str | None, dict[str, Any]] = {
        alarm["stream"]: alarm
        for alarm in alarms.needing_attention(db, instrument.name)
        if alarm["alarm"] == name and alarm["standing"]
    }
    for stream in dict.fromkeys(streams.names) if streams else (None,):
        here = [agreement for agreement in off if agreement.stream == stream]
        headline = f"the lab disagrees on {', '.join(sorted(each.quantity for each in here))}: "
        # When the quantities change it is raised anew, so that an acknowledged alarm hides no new one.
        if stream in active and active[stream]["detail"].startswith(headline):
            continue
        if stream in active:
            _store_event(db, instrument, name, stream, "cleared", None)
        if here:
            detail = headline + ". ".join(agreement.describe() for agreement in here)
            _store_event(db, instrument, name, stream, "raised", detail)


def _store_event(
    db: Database,
    instrument: InstrumentConfig,
    name: str,
    stream: str | None,
    event: Literal["raised", "cleared"],
    detail: str | None,
) -> None:
    time = format_ms(now_ms())
    alarms.add(
        db,
        AlarmMessage(
            time=time,
            instrument=instrument.name,
            stream=stream,
            alarm=name,
            event=event,
            detail=detail,
            severity=instrument.monitoring.severity(name),
        ),
    )
