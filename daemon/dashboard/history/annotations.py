"""What people have said of a vessel: labels, notes and lab values, and whether that is enough to retrain."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sqlite_utils import Database

from ....models.datasets.dataset import MIN_SAMPLES_FOR_QUANTITY
from ...store import batches, classes, labels, notes, references, scans
from .envelopes import Vessel

# A class in one period cannot be held out and still be learned, so the model could not be tested.
_MIN_GROUPS_PER_CLASS = 2
# Below this, validation warns that its score is uncertain.
_GOOD_GROUPS_PER_CLASS = 5


def of(vessel: Vessel) -> dict[str, Any]:
    db = vessel.db
    intervals = labels.intervals(db, vessel.instrument)
    last = labels.last_change(db, vessel.instrument, vessel.stream)
    assays = references.active(db, vessel.instrument)
    return {
        "labels": [_period(interval) for interval in intervals if interval.stream == vessel.stream],
        "classes": classes.in_order(db, vessel.instrument),
        "undo": {"id": last.id, **_period(last)} if last else None,
        "notes": [
            {"id": note.id, "time": note.time_ms, "text": note.text, "who": note.who}
            for note in notes.all_of(db, vessel.instrument)
            if note.stream == vessel.stream
        ],
        "references": [
            {"quantity": key.quantity, "time": key.at_ms, "value": assay.mean}
            for key, assay in assays.items()
            if key.stream == vessel.stream
        ],
        "readiness": _readiness(db, vessel.instrument, intervals, list(assays)),
    }


def _period(labelled: labels.Interval | labels.Change) -> dict[str, Any]:
    return {"from": labelled.from_ms, "to": labelled.to_ms, "label": labelled.label}


def _readiness(
    db: Database, instrument: str, intervals: list[labels.Interval], keys: list[references.Key]
) -> list[dict[str, Any]]:
    """Say what retraining still lacks. A model is the instrument's, so all its streams count."""
    all_batches = batches.all_of(db, instrument)
    found = [_classifier_readiness(_groups_by_class(db, instrument, intervals, all_batches))]
    for quantity in sorted({key.quantity for key in keys}):
        usable = (
            key for key in keys if key.quantity == quantity and _has_scan(db, instrument, key, all_batches)
        )
        missing = MIN_SAMPLES_FOR_QUANTITY - len(list(islice(usable, MIN_SAMPLES_FOR_QUANTITY)))
        needs = [f"Enter {missing} more of {quantity}, each within ten minutes of a scan."] if missing else []
        found.append({"quantity": quantity, "ready": not needs, "needs": needs, "advice": []})
    return found


def _has_scan(db: Database, instrument: str, key: references.Key, all_batches: list[batches.Batch]) -> bool:
    query = """SELECT 1 FROM scans WHERE instrument = ? AND stream IS ? AND time_ms BETWEEN ? AND ?
               AND fault IS NULL LIMIT 1"""
    period = references.reach(all_batches, key.stream, key.at_ms)
    return bool(db.execute(query, (instrument, key.stream, *period)).fetchall())


def _classifier_readiness(groups: dict[str, set[str | int]]) -> dict[str, Any]:
    needs = []
    if not groups:
        needs.append("Label periods of at least two classes.")
    elif len(groups) == 1:
        needs.append(f"Only {next(iter(groups))!r} is labelled. Label a second class.")
    advice = []
    for label, members in groups.items():
        place = "batch" if all(isinstance(member, str) for member in members) else "period"
        if len(members) < _MIN_GROUPS_PER_CLASS:
            needs.append(
                f"{label!r} is labelled in one {place} only, so the model cannot be tested on it. "
                "Label it in another."
            )
        elif len(members) < _GOOD_GROUPS_PER_CLASS:
            advice.append(
                f"{label!r} has {len(members)} separate periods or batches. "
                f"With {_GOOD_GROUPS_PER_CLASS}, the test is surer."
            )
    return {"quantity": None, "ready": not needs, "needs": needs, "advice": advice}


def _groups_by_class(
    db: Database, instrument: str, intervals: list[labels.Interval], all_batches: list[batches.Batch]
) -> dict[str, set[str | int]]:
    """As in training, all that lies in one batch is one group, unless that batch holds every label."""
    found = [
        (interval, group)
        for interval in intervals
        for group in _groups(db, instrument, interval, all_batches)
    ]
    is_one_group = len({group for _, group in found}) == 1
    groups: defaultdict[str, set[str | int]] = defaultdict(set)
    for interval, group in found:
        groups[interval.label].add(interval.group if is_one_group else group)
    return groups


def _groups(
    db: Database, instrument: str, interval: labels.Interval, all_batches: list[batches.Batch]
) -> Iterator[str | int]:
    """Yield each batch that holds scans of the interval, and the interval's own group for scans outside any."""
    stream = interval.stream
    from_ms = interval.from_ms
    while (time_ms := scans.first_valid_ms(db, instrument, stream, from_ms, interval.to_ms)) is not None:
        if batch := next((each for each in all_batches if each.holds(stream, time_ms)), None):
            yield batch.name
            if batch.stop_ms is None:
                return
            from_ms = batch.stop_ms + 1
        else:
            yield interval.group
            starts_ms = [
                each.start_ms for each in all_batches if each.stream == stream and each.start_ms > time_ms
            ]
            if not starts_ms:
                return
            from_ms = min(starts_ms)
