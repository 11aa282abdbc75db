"""Reference values of quantities, such as HPLC results. A later value for the same moment replaces an earlier one."""

from collections.abc import Iterable

from sqlite_utils import Database

from ..times import now_ms

REACH_MS = 10 * 60_000
"""A value is matched with the nearest scan, if there is one this close."""


def add(
    db: Database, instrument: str, stream: str | None, values: Iterable[tuple[str, int, float]], who: str
) -> None:
    """Store values, each a tuple of the quantity, the time in ms and the value."""
    db.table("reference_values").insert_all(
        {
            "instrument": instrument,
            "quantity": quantity,
            "stream": stream,
            "at_ms": at_ms,
            "value": value,
            "time_ms": now_ms(),
            "who": who,
        }
        for quantity, at_ms, value in values
    )


def quantities(db: Database, instrument: str) -> list[str]:
    query = "SELECT DISTINCT quantity FROM reference_values WHERE instrument = ? ORDER BY quantity"
    return [name for (name,) in db.execute(query, (instrument,)).fetchall()]


def values(db: Database, instrument: str, quantity: str) -> dict[tuple[str | None, int], float]:
    """Return a quantity's values by their streams and times, in order."""
    query = "SELECT stream, at_ms, value FROM reference_values WHERE instrument = ? AND quantity = ? ORDER BY at_ms, id"
    rows = db.execute(query, (instrument, quantity)).fetchall()
    return {(stream, at_ms): value for stream, at_ms, value in rows}
