"""An instrument's classes in a lasting order, by which the dashboard and the batch report colour them."""

from contextlib import suppress

import msgspec
from sqlite_utils import Database


class _Classified(msgspec.Struct):
    probabilities: dict[str, object]


def in_order(db: Database, instrument: str) -> list[str]:
    """List classes in the order of their first use. An undone label keeps its place, so that no other moves."""
    query = (
        "SELECT label FROM labels WHERE instrument = ? AND label IS NOT NULL GROUP BY label ORDER BY min(id)"
    )
    given = [label for (label,) in db.execute(query, (instrument,)).fetchall()]
    oldest = _of_end_result(db, instrument, "ASC")
    newest = _of_end_result(db, instrument, "DESC")
    return list(dict.fromkeys([*oldest, *given, *newest]))


def _of_end_result(db: Database, instrument: str, order: str) -> list[str]:
    """A damaged result names no classes."""
    query = f"SELECT body FROM results WHERE instrument = ? ORDER BY seq {order} LIMIT 1"
    for (body,) in db.execute(query, (instrument,)).fetchall():
        with suppress(msgspec.DecodeError):
            return sorted(msgspec.json.decode(body or "", type=_Classified).probabilities)
    return []
