"""What people have said of a vessel: labels, notes and lab values, and whether that is enough to retrain."""

import json
from collections import defaultdict
from itertools import islice
from typing import Any

from sqlite_utils import Database

from ....models.datasets.dataset import MIN_SAMPLES_FOR_QUANTITY
from ...store import batches, labels, notes, references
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
        "classes": _classes(vessel),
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


def _classes(vessel: Vessel) -> list[str]:
    """List classes in the order of their first use, which a later label does not change."""
    first = "SELECT body FROM results WHERE instrument = ? ORDER BY seq {} LIMIT 1"
    oldest, newest = (
        [
            label
            for (body,) in vessel.db.execute(first.format(order), (vessel.instrument,)).fetchall()
            for label in sorted(json.loads(body)["probabilities"])
        ]
        for order in ("ASC", "DESC")
    )
    query = (
        "SELECT label FROM labels WHERE instrument = ? AND label IS NOT NULL GROUP BY label ORDER BY min(id)"
    )
    given = [label for (label,) in vessel.db.execute(query, (vessel.instrument,)).fetchall()]
    return list(dict.fromkeys([*oldest, *given, *newest]))


def _readiness(
    db: Database, instrument: str, intervals: list[labels.Interval], keys: list[references.Key]
) -> list[dict[str, Any]]:
    """Say what retraining still lacks. A model is the instrument's, so all its streams count."""
    all_batches = batches.all_of(db, instrument)
    found = [_classifier_readiness(intervals, all_batches)]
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


def _classifier_readiness(
    intervals: list[labels.Interval], all_batches: list[batches.Batch]
) -> dict[str, Any]:
    """As in training, all that lies in one batch is one group, unless that batch holds every label."""
    if len(set().union(*(_groups(interval, all_batches) for interval in intervals))) == 1:
        all_batches = []
    groups: defaultdict[str, set[str | int]] = defaultdict(set)
    for interval in intervals:
        groups[interval.label] |= _groups(interval, all_batches)
    needs = []
    if not groups:
        needs.append("Label periods of at least two classes.")
    elif len(groups) == 1:
        needs.append(f"Only {intervals[0].label!r} is labelled. Label a second class.")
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


def _groups(interval: labels.Interval, all_batches: list[batches.Batch]) -> set[str | int]:
    overlapped = {
        batch.name
        for batch in all_batches
        if batch.holds(interval.stream, interval.from_ms)
        or (batch.stream == interval.stream and interval.from_ms <= batch.start_ms <= interval.to_ms)
    }
    return {*overlapped} or {interval.group}
