"""The bodies published on the events socket. ``docs/messages.schema.json`` is generated from them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from ...models.inference.prediction import Prediction, Status
from ...spectra.scan import Scan

Time = Annotated[str, Meta(description="UTC, to the millisecond", extra_json_schema={"format": "date-time"})]
OutageId = Annotated[
    str, Meta(description="The same in a result sent with stored = false and in its stored copy")
]
Fraction = Annotated[float, Meta(ge=0, le=1)]
State = Literal["connecting", "running", "retrying", "hung", "finished", "stopped"]
Severity = Literal["info", "warning", "critical"]
"""From the least to the most urgent."""
ShelvedUntil = Annotated[
    Time, Meta(title="Nobody is to be called about this alarm, on this stream, before this time")
]


class Estimate(msgspec.Struct):
    """How far to trust a quantity's entry in values: its own status, and its 90 % prediction interval."""

    status: Status
    reason: str | None
    interval: tuple[float, float] | None
    model: str


class ShadowResult(msgspec.Struct, frozen=True):
    """What a candidate model made of the scan. Do not act on it. agrees is null if it skipped the scan."""

    model: str
    quantity: str | None
    status: Literal["ok", "unknown", "invalid", "no-model", "skipped"]
    reason: str | None
    label: str | None = None
    value: float | None = None
    agrees: bool | None = None


class _Numbered(msgspec.Struct, kw_only=True):
    """What begins every message that is stored, and that a subscriber can fetch again by its seq."""

    v: Literal[1] = 1
    seq: Annotated[int, Meta(ge=1)] | UnsetType = UNSET
    stored: bool | UnsetType = UNSET
    time: Time
    instrument: str
    stream: str | None


class LabelMessage(_Numbered, kw_only=True):
    """On label/NAME/: the result for one scan. It has either a seq, or stored = false."""

    outage_id: OutageId | UnsetType = UNSET
    batch: str | None = None
    file: str | UnsetType = UNSET
    status: Status
    reason: str | None
    label: str | None
    confidence: Fraction | None
    probabilities: dict[str, Fraction]
    features: dict[str, float]
    diagnostics: dict[str, float] | UnsetType = UNSET
    model: str | None
    values: dict[str, float] | UnsetType = UNSET
    quantities: dict[str, Estimate] | UnsetType = UNSET
    state: str | UnsetType = UNSET
    progress: Fraction | UnsetType = UNSET
    deviation: float | UnsetType = UNSET
    remaining_h: float | UnsetType = UNSET
    remaining_range_h: tuple[float, float] | UnsetType = UNSET
    offgas: dict[str, float] | UnsetType = UNSET
    offgas_warning: str | UnsetType = UNSET
    drift: float | UnsetType = UNSET
    shadow: list[ShadowResult] | UnsetType = UNSET


class AlarmMessage(_Numbered, kw_only=True):
    """On alarm/NAME/: an alarm was raised, cleared or acknowledged. It has either a seq, or stored = false."""

    alarm: str
    event: Literal["raised", "cleared", "acknowledged"]
    detail: str | None
    severity: Severity = "warning"
    shelved_until: ShelvedUntil | UnsetType = UNSET


class StatusMessage(msgspec.Struct, kw_only=True):
    """On status/NAME/: an instrument's health, every second and at each change. Counts are since the start."""

    v: Literal[1] = 1
    time: Time
    instrument: str
    driver: str
    state: State
    detail: str | None
    model: str | None
    last_scan: Time | None
    scans: int
    invalid: int
    dropped: int
    flushed: int
    seq: int = 0
    alarm_seq: int = 0
    seq_at_start: int = 0
    store_error: str | None = None
    store_warning: str | None = None
    problems: dict[str, str] = {}
    installation: str | None = None


class SpectrumAxis(msgspec.Struct):
    """Where the points of a thinned spectrum lie."""

    name: str
    unit: str
    values: list[float]


class SpectrumMessage(msgspec.Struct, kw_only=True):
    """On spectrum/NAME/: a recent scan, thinned for display. Two-dimensional values are given row by row."""

    v: Literal[1] = 1
    time: Time
    instrument: str
    stream: str | None
    technique: str
    unit: str
    axes: list[SpectrumAxis]
    values: list[float | None]


def topic(kind: str, instrument: str) -> bytes:
    """The closing slash keeps a subscription to ``label/a/`` from matching ``label/ab/``."""
    return f"{kind}/{instrument}/".encode()


def label_message(
    predictions: Mapping[str | None, tuple[str, Prediction]], scan: Scan, instrument: str, time: str
) -> LabelMessage:
    """Join the predictions of an instrument's models. The first gives the scan its status and label.

    ``predictions`` holds each model's id and prediction, by its quantity. The classifier's is ``None``.
    """
    model: str | None = None
    if predictions:
        model, first = next(iter(predictions.values()))
    else:
        first = Prediction("invalid" if scan.fault else "no-model", scan.fault)
    values = {}
    estimates = {}
    for quantity, (model_id, prediction) in predictions.items():
        if quantity is None:
            continue
        estimates[quantity] = Estimate(prediction.status, prediction.reason, prediction.interval, model_id)
        if prediction.value is not None:
            values[quantity] = prediction.value
    file = scan.conditions.get("file")
    return LabelMessage(
        time=time,
        instrument=instrument,
        stream=scan.stream,
        file=file if isinstance(file, str) else UNSET,
        status=first.status,
        reason=first.reason,
        label=first.label,
        confidence=first.confidence,
        probabilities=first.probabilities,
        features=first.features,
        diagnostics=first.diagnostics or UNSET,
        model=model,
        values=values or UNSET,
        quantities=estimates or UNSET,
    )


def json_schema() -> dict[str, Any]:
    """Describe every published body."""
    bodies, definitions = msgspec.json.schema_components(
        [LabelMessage, AlarmMessage, StatusMessage, SpectrumMessage]
    )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "ionnose messages, version 1",
        "anyOf": list(bodies),
        "$defs": definitions,
    }
