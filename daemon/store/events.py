"""The log of what happened to each instrument."""

from collections.abc import Iterator
from typing import Any

from sqlite_utils import Database


def add(
    db: Database, instrument: str, time_ms: int, kind: str, detail: str | None, who: str | None = None
) -> None:
    db.execute(
        "INSERT INTO events (instrument, time_ms, kind, detail, who) VALUES (?, ?, ?, ?, ?)",
        (instrument, time_ms, kind, detail, who),
    )


def stream_requests(db: Database, instrument: str, newest: int = -1) -> Iterator[tuple[int, str]]:
    """Yield the time and the stream of each request to change stream, or of the newest few, oldest first."""
    query = """SELECT time_ms, json_extract(detail, '$.stream') FROM (
                   SELECT * FROM events WHERE kind = 'stream' AND instrument = ? ORDER BY id DESC LIMIT ?
               ) ORDER BY id"""
    yield from db.execute(query, (instrument, newest))


def last_detail(db: Database, kind: str) -> str | None:
    rows = db.execute("SELECT detail FROM events WHERE kind = ? ORDER BY id DESC LIMIT 1", (kind,)).fetchall()
    return rows[0][0] if rows else None


def changes(db: Database) -> list[dict[str, Any]]:
    """Return the audit trail: the events that a person caused."""
    query = """SELECT time_ms, who, instrument, kind AS change, detail FROM events
               WHERE who IS NOT NULL ORDER BY id"""
    return list(db.query(query))
