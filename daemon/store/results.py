"""Results, each kept as the very bytes that were published."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from sqlite_utils import Database

from ..protocol.messages import LabelMessage
from .bulk import insert_rows

Row = tuple[object, ...]


def row(
    message: LabelMessage, body: bytes, time_ms: int, source: tuple[int | None, bytes | None, int]
) -> Row:
    """``source`` is the scan's id, its reading, and how many scans it follows."""
    prediction = (message.status, message.label, message.confidence, message.model)
    return (
        message.instrument,
        message.seq or None,
        message.stream,
        *prediction,
        time_ms,
        body.decode(),
        *source,
    )


def add(db: Database, rows: Sequence[Row], stored_ms: int) -> None:
    columns = (
        "instrument, seq, stream, status, label, confidence, model, time_ms, body, scan, reading, follows"
    )
    insert_rows(db, f"results ({columns}, stored_ms)", [(*row, stored_ms) for row in rows])


def by_seq(db: Database, instrument: str, seq: int) -> dict[str, Any] | None:
    found = list(db.query("SELECT * FROM results WHERE instrument = ? AND seq = ?", (instrument, seq)))
    return found[0] if found else None


def scans_up_to(db: Database, result: Mapping[str, Any], count: int) -> list[int]:
    """Return those scans that are still kept, of a result and the ones before it on its stream."""
    # In format 1, a result whose scan went into a mean may name the scan before. The times tell.
    query = """SELECT scans.id FROM scans JOIN (
                   SELECT scan, time_ms AS own_ms FROM results
                   WHERE +instrument = ? AND +stream IS ? AND id <= ? ORDER BY id DESC LIMIT ?
               ) ON scan = scans.id AND own_ms = scans.time_ms ORDER BY scans.id"""
    parameters = (result["instrument"], result["stream"], result["id"], count)
    return [scan_id for (scan_id,) in db.execute(query, parameters)]


def sampled(
    db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int, part_count: int
) -> list[str]:
    """Return the first result in each of ``part_count`` equal parts of a period, and the last of all."""
    query = """
        WITH RECURSIVE parts(at) AS (SELECT :a UNION ALL SELECT at + :step FROM parts WHERE at + :step <= :b)
        SELECT body FROM results WHERE id IN (
            SELECT (SELECT id FROM results WHERE instrument = :name AND stream IS :stream AND time_ms BETWEEN at AND :b
                    ORDER BY time_ms LIMIT 1) FROM parts
            UNION SELECT (SELECT id FROM results WHERE instrument = :name AND stream IS :stream
                          AND time_ms BETWEEN :a AND :b ORDER BY time_ms DESC LIMIT 1)
        ) ORDER BY time_ms"""
    parameters = {
        "name": instrument,
        "stream": stream,
        "a": from_ms,
        "b": to_ms,
        "step": abs(to_ms - from_ms) // part_count + 1,
    }
    return [body for (body,) in db.execute(query, parameters).fetchall()]


def nearest(
    db: Database, instrument: str, stream: str | None, at_ms: int, period: tuple[int, int]
) -> LabelMessage | None:
    """Return the result nearest to a time, among a period's that are not invalid, unless damage has garbled it."""
    query = """SELECT abs(time_ms - :at), body FROM results WHERE instrument = :name AND stream IS :stream
               AND time_ms BETWEEN {} AND status != 'invalid' ORDER BY time_ms {} LIMIT 1"""
    parameters = {"name": instrument, "stream": stream, "at": at_ms, "a": period[0], "b": period[1]}
    before = db.execute(query.format(":a AND :at", "DESC"), parameters).fetchall()
    after = db.execute(query.format(":at AND :b", "ASC"), parameters).fetchall()
    if not (before or after):
        return None
    _, body = min(before + after)
    try:
        return msgspec.json.decode(body, type=LabelMessage)
    except msgspec.DecodeError:
        return None


def last_id(db: Database) -> int:
    return db.execute("SELECT max(id) FROM results").fetchone()[0] or 0
