"""Notes on a vessel's timeline, such as a feed or a sample. A note is its entry in the audit trail."""

import json
from typing import Any, NamedTuple

from sqlite_utils import Database

from ..times import now_ms


class Note(NamedTuple):
    """``time_ms`` is when it happened. ``id`` is when it was written, which a salvage does not renumber."""

    id: int
    time_ms: int
    stream: str | None
    text: str
    who: str


def all_of(db: Database, instrument: str) -> list[Note]:
    """Return the notes that are not withdrawn, in the order of time."""
    withdrawn = {entry["id"] for entry, _ in _entries(db, instrument, "note-withdraw")}
    kept = [
        Note(entry["id"], entry["time_ms"], entry["stream"], entry["text"], who)
        for entry, who in _entries(db, instrument, "note")
        if entry["id"] not in withdrawn
    ]
    return sorted(kept, key=lambda note: (note.time_ms, note.id))


def between(db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int) -> list[Note]:
    """Return a stream's notes of a period, both ends included."""
    return [
        note for note in all_of(db, instrument) if note.stream == stream and from_ms <= note.time_ms <= to_ms
    ]


def next_id(db: Database, instrument: str) -> int:
    return max([now_ms(), *(entry["id"] + 1 for entry, _ in _entries(db, instrument, "note"))])


def _entries(db: Database, instrument: str, kind: str) -> list[tuple[dict[str, Any], str]]:
    """An entry that damage has garbled is passed over."""
    query = "SELECT detail, who FROM events WHERE kind = ? AND instrument = ? AND json_valid(detail)"
    return [(json.loads(detail), who) for detail, who in db.execute(query, (kind, instrument)).fetchall()]
