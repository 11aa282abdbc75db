"""The commands of operators. The same code runs in the daemon and, when that is down, in the client."""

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
from ..monitoring import lab_agreement
from ..monitoring.reference import DRIFT
from ..monitoring.streams import REQUESTED
from ..protocol import requests
from ..protocol.requests import AnyCommand, Label, Promote, Reset, Rollback, Submit, Values
from ..store import batches, driver_memory, events, labels, models, scans, shadows
from ..store.data_folder import DataFolder
from ..times import format_ms, now_ms, parse_period_ms
from . import alarm_commands, batch_commands, note_commands, offgas_commands, value_commands

Reply = dict[str, Any]

# A judgement: a label is in every message, and heads columns and legends.
_MAX_LABEL_LENGTH = 100
# The audit trail has columns for some of these. The others are secret or long.
_NOT_IN_AUDIT_DETAIL = ("op", "token", "who", "instrument", "values", "fitted_on")
# These change no value, batch or model, and a valve's controller may send one every few seconds.
_NO_BEARING_ON_LAB_ALARM = (
    requests.SetStream,
    requests.AddNote,
    requests.WithdrawNote,
    requests.Acknowledge,
    requests.Shelve,
    requests.Unshelve,
    Reset,
)


def apply_command(db: Database, config: Config, command: AnyCommand) -> Reply:
    """Apply a command and add it to the audit trail in one transaction, or raise ``InputError`` and do neither."""
    instrument = config.instrument(command.instrument)
    with db.atomic():
        reply = _HANDLERS[type(command)](db, config, command)
        if not isinstance(command, _NO_BEARING_ON_LAB_ALARM):
            lab_agreement.update_alarms(db, instrument)
        fields = msgspec.to_builtins(command)
        asked = {key: value for key, value in fields.items() if key not in _NOT_IN_AUDIT_DETAIL}
        detail = msgspec.json.encode(asked | reply).decode()
        events.add(db, command.instrument, now_ms(), fields["op"], detail, command.who)
        return reply


def _label(db: Database, config: Config, command: Label) -> Reply:
    instrument = config.instrument(command.instrument)
    # Labels can be taken from a stream that has left the config.
    stream = command.stream if command.label is None else instrument.stream(command.stream)
    from_ms, to_ms = parse_period_ms(command.start, command.end)
    reply: Reply = {}
    if command.label is None:
        reply["withdrawn"] = value_commands.withdraw_period(
            db, command.instrument, stream, (from_ms, to_ms), command.who
        )
    recorded = scans.period(db, command.instrument)
    count = scans.count(db, command.instrument, stream, from_ms, to_ms)
    if recorded and count:
        label = None if command.label is None else _checked_label(db, command.instrument, command.label)
        # A label speaks of scans that exist. Left open, it would claim whatever the instrument smells next.
        to_ms = min(to_ms, recorded[1])
        labels.add(db, command.instrument, from_ms, to_ms, label, command.who, stream)
    elif not reply.get("withdrawn"):
        # A misspelt stream is the likelier cause, and has its own message.
        instrument.stream(stream)
        period = f"{format_ms(from_ms)} to {format_ms(to_ms)}"
        known = (
            f"Its scans run from {' to '.join(map(format_ms, recorded))}." if recorded else "It has none yet."
        )
        raise InputError(f"{command.instrument} has no scans from {period}. {known}")
    return {"scans": count, "from": format_ms(from_ms), "to": format_ms(to_ms), **reply}


def _unlabel(db: Database, _config: Config, command: requests.Unlabel) -> Reply:
    from_ms, to_ms = parse_period_ms(command.start, command.end)
    if not any(
        interval.stream == command.stream and interval.from_ms <= to_ms and from_ms <= interval.to_ms
        for interval in labels.intervals(db, command.instrument)
    ):
        period = f"{format_ms(from_ms)} to {format_ms(to_ms)}"
        raise InputError(f"{command.instrument} has no labels from {period}. Check the times and the stream.")
    labels.add(db, command.instrument, from_ms, to_ms, None, command.who, command.stream)
    return {"from": format_ms(from_ms), "to": format_ms(to_ms)}


def _undo_label(db: Database, _config: Config, command: requests.UndoLabel) -> Reply:
    last = labels.last_change(db, command.instrument, command.stream)
    if last is None:
        raise InputError(f"{command.instrument} has no change of labels to undo there.")
    if command.id not in (None, last.id):
        raise InputError("the labels were changed meanwhile. Look at them again before you undo.")
    labels.undo(db, command.instrument, last, command.who)
    return {"from": format_ms(last.from_ms), "to": format_ms(last.to_ms), "label": last.label}


def _checked_label(db: Database, instrument: str, text: str) -> str:
    label = text.strip()
    if not label or len(label) > _MAX_LABEL_LENGTH or not label.isprintable():
        raise InputError(f"{text!r} is no label. Give one line of 1 to {_MAX_LABEL_LENGTH} characters.")
    bundle = models.active(db, instrument)
    known = {*(bundle.model.classes if bundle else ()), *_spellings_in_use(db, instrument, label)}
    spellings = [name for name in known if name.casefold() == label.casefold()]
    if spellings and label not in spellings:
        raise InputError(
            f"{label!r} differs from the label {spellings[0]!r} only in case. Use that spelling."
        )
    return label


def _spellings_in_use(db: Database, instrument: str, label: str) -> set[str]:
    """The intervals are worked out only if the label was last given in another letter case."""
    uses = {name: at for name, at in labels.spellings(db, instrument) if name.casefold() == label.casefold()}
    if not uses or max(uses, key=uses.__getitem__) == label:
        return set(uses)
    return {interval.label for interval in labels.intervals(db, instrument)}


def _promote(db: Database, config: Config, command: Promote) -> Reply:
    bundle = models.load(db, command.model)
    config.instrument(command.instrument).check_fit(bundle)
    if bundle.id not in models.active_ids(db, command.instrument).values():
        models.record(db, command.instrument, "promoted", bundle, "by request", command.who)
    return {"model": bundle.id}


def _roll_back(db: Database, config: Config, command: Rollback) -> Reply:
    lineage = models.lineages(db, command.instrument).get(command.quantity, [])
    if [step.action for step in lineage] in ([], ["configured"]):
        raise InputError(f"{command.instrument} has no promotion to undo. See `ionnose model list`.")
    withdrawn = models.load(db, lineage[-1].model)
    models.record(db, command.instrument, "rolled-back", withdrawn, "by request", command.who)
    if restored := models.active(db, command.instrument, command.quantity):
        config.instrument(command.instrument).check_fit(restored)
    return {"model": restored.id if restored else None}


def _start_shadow(db: Database, config: Config, command: requests.StartShadow) -> Reply:
    bundle = models.load(db, command.model)
    config.instrument(command.instrument).check_fit(bundle)
    if bundle.id in models.active_ids(db, command.instrument).values():
        raise InputError(f"{bundle.id} is already active. Choose another from `ionnose model list`.")
    shadows.start(db, command.instrument, bundle.model.quantity, bundle.id)
    return {"model": bundle.id}


def _stop_shadow(db: Database, _config: Config, command: requests.StopShadow) -> Reply:
    model_id = shadows.end(db, command.instrument, command.quantity)
    if model_id is None:
        raise InputError(
            f"{command.instrument} runs no candidate for {command.quantity or 'the classifier'}. "
            "See `ionnose model shadow show`."
        )
    return {"model": model_id}


def _submit(db: Database, config: Config, command: Submit) -> Reply:
    bundle = Bundle.load(DataFolder(config.data_dir).staged(command.model))
    promote = command.promote
    reason = command.reason
    active_id = models.active_ids(db, command.instrument).get(bundle.model.quantity)
    if promote and command.replaces != active_id:
        promote = False
        reason = "another model went in force meanwhile, and it was not compared with that one"
    if promote:
        config.instrument(command.instrument).check_fit(bundle)
    models.add(db, bundle, command.lesson, command.fitted_on)
    models.record(db, command.instrument, "promoted" if promote else "kept", bundle, reason, command.who)
    return {"promoted": promote, "reason": reason}


def _submit_trajectory(db: Database, config: Config, command: requests.SubmitTrajectory) -> Reply:
    data = DataFolder(config.data_dir).staged(command.lesson).read_bytes()
    archive.unpack(data, Trajectory, "the new trajectory")
    batches.add_trajectory(db, command.instrument, command.lesson, data, command.process)
    return {}


def _withdraw_trajectory(db: Database, _config: Config, command: requests.WithdrawTrajectory) -> Reply:
    batches.withdraw_trajectory(db, command.instrument, command.process)
    return {}


def _reset(db: Database, _config: Config, command: Reset) -> Reply:
    cleared = driver_memory.load(db, command.instrument).get(LATCH)
    driver_memory.apply(db, command.instrument, {DRIFT if command.drift else LATCH: None})
    return {"cleared": "the drift" if command.drift else cleared}


def _set_stream(db: Database, config: Config, command: requests.SetStream) -> Reply:
    instrument = config.instrument(command.instrument)
    if instrument.monitoring.streams is None or instrument.monitoring.streams.by != "request":
        raise InputError(
            f'{instrument.place} does not take its stream by request. Set streams.by = "request".'
        )
    driver_memory.apply(db, command.instrument, {REQUESTED: instrument.stream(command.stream)})
    return {}


def _batch_handler(make: Callable[..., batches.Batch]) -> Callable[[Database, Config, AnyCommand], Reply]:
    def handle(db: Database, config: Config, command: AnyCommand) -> Reply:
        instrument = config.instrument(command.instrument)
        batch = make(db, instrument, command)
        has_trajectory = batch.process in batches.trajectory_fingerprints(db, instrument.name)
        return batch_commands.describe(batch) | {"has_trajectory": has_trajectory}

    return handle


_HANDLERS: Mapping[type, Callable[[Database, Config, Any], Reply]] = {
    Label: _label,
    requests.Unlabel: _unlabel,
    requests.UndoLabel: _undo_label,
    requests.AddNote: note_commands.add,
    requests.WithdrawNote: note_commands.withdraw,
    Values: value_commands.store,
    requests.WithdrawValues: value_commands.withdraw,
    Promote: _promote,
    Rollback: _roll_back,
    requests.StartShadow: _start_shadow,
    requests.StopShadow: _stop_shadow,
    Submit: _submit,
    Reset: _reset,
    requests.Calibrate: offgas_commands.calibrate,
    requests.SubmitTrajectory: _submit_trajectory,
    requests.WithdrawTrajectory: _withdraw_trajectory,
    requests.SetStream: _set_stream,
    requests.Acknowledge: alarm_commands.acknowledge,
    requests.Shelve: alarm_commands.shelve,
    requests.Unshelve: alarm_commands.unshelve,
    requests.StartBatch: _batch_handler(batch_commands.start),
    requests.StopBatch: _batch_handler(batch_commands.stop),
    requests.MarkBatch: _batch_handler(batch_commands.mark),
}
