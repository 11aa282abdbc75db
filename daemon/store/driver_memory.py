"""What drivers keep across restarts."""

from collections.abc import Mapping

from sqlite_utils import Database


def load(db: Database, instrument: str) -> dict[str, str]:
    query = "SELECT key, value FROM driver_memory WHERE instrument = ?"
    return dict(db.execute(query, (instrument,)).fetchall())


def apply(db: Database, instrument: str, changes: Mapping[str, str | None]) -> None:
    """Store changed keys. A value of ``None`` deletes its key."""
    for key, value in changes.items():
        if value is None:
            db.execute("DELETE FROM driver_memory WHERE instrument = ? AND key = ?", (instrument, key))
        else:
            db.execute("INSERT OR REPLACE INTO driver_memory VALUES (?, ?, ?)", (instrument, key, value))
