"""Changes that operators ask for. The same code runs in the daemon and, when that is down, in the command."""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from sqlite_utils import Database

from ...drivers.base import LATCH
from ...models.bundle import archive
from ...models.bundle.bundle import Bundle
from ...models.trajectory.model import Trajectory
from ...spectra.errors import InputError
from ..config.loader import Config
from ..monitoring.reference import DRIFT
from ..monitoring.streams import REQUESTED
from ..protocol import requests
from ..protocol.messages import AlarmMessage
from ..protocol.requests import AnyCommand, Label, Promote, Reset, Rollback, Submit, Values
from ..store import alarms, batches, driver_memory, events, labels, models, references, scans
from ..store.data_folder import DataFolder
from ..times import format_ms, now_ms, parse_ms
from . import batch_commands

Reply = dict[str, Any]

_LONGEST_LABEL = 100


def apply_command(db: Database, config: Config, change: AnyCommand) -> Reply:
    """Make a change and its entry in the audit trail in one transaction, or raise ``InputError`` and make neither."""
    config.instrument(change.instrument)
    with db.atomic():
        reply = _HANDLERS[type(change)](db, config, change)
        asked = msgspec.to_builtins(change)
        detail = {
            key: value
            for key, value in asked.items()
            if key not in ("op", "token", "who", "instrument", "values", "fitted_on")
        }
        events.add(
            db,
            change.instrument,
            now_ms(),
            asked["op"],
            msgspec.json.encode(detail | reply).decode(),
            change.who,
        )
        return reply


def _label(db: Database, config: Config, change: Label) -> Reply:
    # Labels can be taken from a stream that has left the config.
    stream = (
        change.stream if change.label is None else config.instrument(change.instrument).stream(change.stream)
    )
    from_ms, to_ms = parse_ms(change.start), parse_ms(change.end)
    period = f"{format_ms(from_ms)} to {format_ms(to_ms)}"
    if from_ms > to_ms:
        raise InputError(f"the period {period} ends before it starts. Swap --from and --to.")
    recorded = scans.period(db, change.instrument)
    count = scans.count(db, change.instrument, stream, from_ms, to_ms)
    if recorded is None or not count:
        config.instrument(change.instrument).stream(stream)
        known = (
            f"Its scans run from {' to '.join(map(format_ms, recorded))}." if recorded else "It has none yet."
        )
        raise InputError(f"{change.instrument} has no scans from {period}. {known}")
    label = None if change.label is None else _checked_label(db, change.instrument, change.label)
    # A label speaks of scans that exist. Left open, it would claim whatever the instrument smells next.
    to_ms = min(to_ms, recorded[1])
    labels.add(db, change.instrument, from_ms, to_ms, label, change.who, stream)
    return {"scans": count, "from": format_ms(from_ms), "to": format_ms(to_ms)}


def _checked_label(db: Database, instrument: str, text: str) -> str:
    label = text.strip()
    if not label or len(label) > _LONGEST_LABEL or not label.isprintable():
        raise InputError(f"{text!r} is no label. Give one line of 1 to {_LONGEST_LABEL} characters.")
    bundle = models.active(db, instrument)
    known = {*(bundle.model.classes if bundle else ()), *_spellings_in_use(db, instrument, label)}
    twins = [name for name in known if name.casefold() == label.casefold()]
    if twins and label not in twins:
        raise InputError(f"{label!r} differs from the label {twins[0]!r} only in case. Use that spelling.")
    return label


def _spellings_in_use(db: Database, instrument: str, label: str) -> set[str]:
    """The intervals are worked out only if the label was last given in another letter case."""
    uses = {name: at for name, at in labels.spellings(db, instrument) if name.casefold() == label.casefold()}
    if not uses or max(uses, key=uses.__getitem__) == label:
        return set(uses)
    return {interval.label for interval in labels.intervals(db, instrument)}


def _store_values(db: Database, config: Config, change: Values) -> Reply:
    stream = config.instrument(change.instrument).stream(change.stream)
    values = [(quantity, parse_ms(time), value) for quantity, time, value in change.values]
    near = sum(
        bool(scans.count(db, change.instrument, stream, at - references.REACH_MS, at + references.REACH_MS))
        for _, at, _ in values
    )
    if not near:
        raise InputError(
            f"no value is within ten minutes of a scan of {change.instrument}. Check the times and their zone."
        )
    references.add(db, change.instrument, stream, values, change.who)
    return {"values": len(values), "near_a_scan": near, "quantities": sorted({value[0] for value in values})}


def _promote(db: Database, config: Config, change: Promote) -> Reply:
    bundle = models.load(db, change.model)
    config.instrument(change.instrument).check_fit(bundle)
    if bundle.id not in models.active_ids(db, change.instrument).values():
        models.record(db, change.instrument, "promoted", bundle, "by request", change.who)
    return {"model": bundle.id}


def _roll_back(db: Database, config: Config, change: Rollback) -> Reply:
    lineage = models.lineages(db, change.instrument).get(change.quantity, [])
    if [step.action for step in lineage] in ([], ["configured"]):
        raise InputError(f"{change.instrument} has no promotion to undo. See `ionnose model list`.")
    models.record(
        db, change.instrument, "rolled-back", models.load(db, lineage[-1].model), "by request", change.who
    )
    if restored := models.active(db, change.instrument, change.quantity):
        config.instrument(change.instrument).check_fit(restored)
    return {"model": restored.id if restored else None}


def _submit(db: Database, config: Config, change: Submit) -> Reply:
    bundle = Bundle.load(DataFolder(config.data_dir).staged(change.model))
    promote, reason = change.promote, change.reason
    if promote and change.replaces != models.active_ids(db, change.instrument).get(bundle.model.quantity):
        promote, reason = (
            False,
            "another model went in force meanwhile, and it was not compared with that one",
        )
    if promote:
        config.instrument(change.instrument).check_fit(bundle)
    models.add(db, bundle, change.lesson, change.fitted_on)
    models.record(db, change.instrument, "promoted" if promote else "kept", bundle, reason, change.who)
    return {"promoted": promote, "reason": reason}


def _submit_trajectory(db: Database, config: Config, change: requests.SubmitTrajectory) -> Reply:
    data = DataFolder(config.data_dir).staged(change.lesson).read_bytes()
    archive.unpack(data, Trajectory, "the new trajectory")
    batches.add_trajectory(db, change.instrument, change.lesson, data)
    return {}


def _reset(db: Database, _config: Config, change: Reset) -> Reply:
    cleared = driver_memory.load(db, change.instrument).get(LATCH)
    driver_memory.apply(db, change.instrument, {DRIFT if change.drift else LATCH: None})
    return {"cleared": "the drift" if change.drift else cleared}


def _set_stream(db: Database, config: Config, change: requests.SetStream) -> Reply:
    instrument = config.instrument(change.instrument)
    if instrument.monitoring.streams is None or instrument.monitoring.streams.by != "request":
        raise InputError(
            f'{instrument.place} does not take its stream by request. Set streams.by = "request".'
        )
    driver_memory.apply(db, change.instrument, {REQUESTED: instrument.stream(change.stream)})
    return {}


def _acknowledge(db: Database, _config: Config, change: requests.Acknowledge) -> Reply:
    waiting = [
        alarm for alarm in alarms.needing_attention(db, change.instrument) if not alarm["acknowledged"]
    ]
    meant = [alarm for alarm in waiting if change.alarm in (None, alarm["alarm"])]
    if change.alarm and not meant:
        raise InputError(
            f"{change.instrument} has no alarm {change.alarm!r} to acknowledge. See `ionnose alarm list`."
        )
    for alarm in meant:
        own = {key: alarm[key] for key in ("instrument", "stream", "alarm")}
        alarms.add(
            db, AlarmMessage(time=format_ms(now_ms()), event="acknowledged", detail=f"by {change.who}", **own)
        )
    return {"acknowledged": len(meant)}


def _of_batch(make: Callable[..., batches.Batch]) -> Callable[[Database, Config, AnyCommand], Reply]:
    return lambda db, config, change: batch_commands.describe(
        make(db, config.instrument(change.instrument), change)
    )


_HANDLERS: Mapping[type, Callable[[Database, Config, Any], Reply]] = {
    Label: _label,
    Values: _store_values,
    Promote: _promote,
    Rollback: _roll_back,
    Submit: _submit,
    Reset: _reset,
    requests.SubmitTrajectory: _submit_trajectory,
    requests.SetStream: _set_stream,
    requests.Acknowledge: _acknowledge,
    requests.StartBatch: _of_batch(batch_commands.start),
    requests.StopBatch: _of_batch(batch_commands.stop),
    requests.MarkBatch: _of_batch(batch_commands.mark),
}
