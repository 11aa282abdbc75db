"""The log of what happened to each instrument."""

from sqlite_utils import Database


def add(
    db: Database, instrument: str, time_ms: int, kind: str, detail: str | None, who: str | None = None
) -> None:
    db.execute(
        "INSERT INTO events (instrument, time_ms, kind, detail, who) VALUES (?, ?, ?, ?, ?)",
        (instrument, time_ms, kind, detail, who),
    )
