"""Changes that operators ask for. The same code runs in the daemon and, when that is down, in the command."""

from typing import Any, assert_never

from sqlite_utils import Database

from ..drivers.base import LATCH
from ..models.bundle import Bundle
from ..spectra.errors import InputError
from .config import Config
from .data_folder import DataFolder
from .lessons import REFERENCE_REACH_MS
from .requests import AnyChange, Label, Promote, Reset, Rollback, Submit, Values
from .store import driver_memory, events, labels, models, references, scans
from .times import format_ms, now_ms, parse_ms

Reply = dict[str, Any]

_LONGEST_LABEL = 100


def apply_change(db: Database, config: Config, change: AnyChange) -> Reply:
    """Make a change in one transaction, or raise ``InputError`` and make none."""
    config.instrument(change.instrument)
    with db.atomic():
        match change:
            case Label():
                return _label(db, change)
            case Values():
                return _store_values(db, change)
            case Promote():
                return _promote(db, config, change)
            case Rollback():
                return _roll_back(db, config, change)
            case Submit():
                return _submit(db, config, change)
            case Reset():
                return _reset(db, change)
            case _:
                assert_never(change)


def _label(db: Database, change: Label) -> Reply:
    from_ms, to_ms = parse_ms(change.start), parse_ms(change.end)
    period = f"{format_ms(from_ms)} to {format_ms(to_ms)}"
    if from_ms > to_ms:
        raise InputError(f"the period {period} ends before it starts. Swap --from and --to.")
    recorded = scans.period(db, change.instrument)
    count, _ = scans.count(db, change.instrument, from_ms, to_ms)
    if recorded is None or not count:
        known = (
            f"Its scans run from {' to '.join(map(format_ms, recorded))}." if recorded else "It has none yet."
        )
        raise InputError(f"{change.instrument} has no scans from {period}. {known}")
    label = None if change.label is None else _checked_label(db, change.instrument, change.label)
    # A label speaks of scans that exist. Left open, it would claim whatever the instrument smells next.
    to_ms = min(to_ms, recorded[1])
    labels.add(db, change.instrument, from_ms, to_ms, label, change.who)
    return {"scans": count, "from": format_ms(from_ms), "to": format_ms(to_ms)}


def _checked_label(db: Database, instrument: str, text: str) -> str:
    label = text.strip()
    if not label or len(label) > _LONGEST_LABEL or not label.isprintable():
        raise InputError(f"{text!r} is no label. Give one line of 1 to {_LONGEST_LABEL} characters.")
    bundle = models.active(db, instrument)
    known = {interval.label for interval in labels.intervals(db, instrument)}
    known.update(bundle.model.classes if bundle else ())
    twins = [name for name in known if name.casefold() == label.casefold()]
    if twins and label not in twins:
        raise InputError(f"{label!r} differs from the label {twins[0]!r} only in case. Use that spelling.")
    return label


def _store_values(db: Database, change: Values) -> Reply:
    values = [(quantity, parse_ms(time), value) for quantity, time, value in change.values]
    near = sum(
        bool(scans.count(db, change.instrument, at - REFERENCE_REACH_MS, at + REFERENCE_REACH_MS)[0])
        for _, at, _ in values
    )
    if not near:
        raise InputError(
            f"no value is within ten minutes of a scan of {change.instrument}. Check the times and their zone."
        )
    references.add(db, change.instrument, values, change.who)
    return {"values": len(values), "near_a_scan": near}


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


def _reset(db: Database, change: Reset) -> Reply:
    cleared = driver_memory.load(db, change.instrument).get(LATCH)
    driver_memory.apply(db, change.instrument, {LATCH: None})
    events.add(db, change.instrument, now_ms(), "reset", cleared, change.who)
    return {"cleared": cleared}
