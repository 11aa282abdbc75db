"""Results, each kept as the very bytes that were published."""

from collections.abc import Iterator

from sqlite_utils import Database

from ..messages import LabelMessage

_PAGE = 2000


def add(
    db: Database, message: LabelMessage, body: bytes, time_ms: int, scan_id: int | None, reading: bytes | None
) -> None:
    db.conn.execute(
        "INSERT INTO results (instrument, seq, scan, stream, time_ms, status, label, confidence, model, body, reading)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            message.instrument,
            message.seq or None,
            scan_id,
            message.stream,
            time_ms,
            message.status,
            message.label,
            message.confidence,
            message.model,
            body.decode(),
            reading,
        ),
    )


def last_seq(db: Database, instrument: str) -> int:
    return db.execute("SELECT max(seq) FROM results WHERE instrument = ?", (instrument,)).fetchone()[0] or 0


def bodies_after(db: Database, instrument: str, seq: int, most: int) -> list[str]:
    query = "SELECT body FROM results WHERE instrument = ? AND seq > ? ORDER BY seq LIMIT ?"
    return [body for (body,) in db.execute(query, (instrument, seq, most)).fetchall()]


def sampled(
    db: Database, instrument: str, stream: str | None, from_ms: int, to_ms: int, most: int
) -> list[str]:
    """Give the first result in each of so many equal parts of a period, and the last of all."""
    query = """
        WITH RECURSIVE parts(at) AS (SELECT :a UNION ALL SELECT at + :step FROM parts WHERE at + :step <= :b)
        SELECT body FROM results WHERE id IN (
            SELECT (SELECT id FROM results WHERE instrument = :name AND stream IS :stream AND time_ms BETWEEN at AND :b
                    ORDER BY time_ms LIMIT 1) FROM parts
            UNION SELECT (SELECT id FROM results WHERE instrument = :name AND stream IS :stream
                          AND time_ms BETWEEN :a AND :b ORDER BY time_ms DESC LIMIT 1)
        ) ORDER BY time_ms"""
    given = {
        "name": instrument,
        "stream": stream,
        "a": from_ms,
        "b": to_ms,
        "step": abs(to_ms - from_ms) // most + 1,
    }
    return [body for (body,) in db.execute(query, given).fetchall()]


def last_id(db: Database) -> int:
    return db.execute("SELECT max(id) FROM results").fetchone()[0] or 0


def all_bodies(db: Database, instrument: str, up_to_id: int) -> Iterator[str]:
    """Give an instrument's results in the order of publication, those without a ``seq`` among them."""
    # The plus keeps SQLite from sorting the whole instrument, by way of its index, for every page.
    query = "SELECT id, body FROM results WHERE +instrument = ? AND id > ? AND id <= ? ORDER BY id LIMIT ?"
    after = 0
    while page := db.execute(query, (instrument, after, up_to_id, _PAGE)).fetchall():
        yield from (body for _, body in page)
        after = page[-1][0]
