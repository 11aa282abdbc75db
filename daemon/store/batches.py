"""Batches: named periods of one vessel, and the reference trajectories fitted to the good ones."""

from typing import NamedTuple

from sqlite_utils import Database

from ...models.bundle import archive
from ...models.trajectory.model import Trajectory


class Batch(NamedTuple):
    """``stop_ms`` is ``None`` while it runs. Both ends belong to it."""

    name: str
    stream: str | None
    start_ms: int
    stop_ms: int | None
    good: bool
    note: str

    def holds(self, stream: str | None, time_ms: int) -> bool:
        return (
            stream == self.stream
            and self.start_ms <= time_ms
            and (self.stop_ms is None or time_ms <= self.stop_ms)
        )


def put(db: Database, instrument: str, batch: Batch) -> None:
    db.table("batches").insert({"instrument": instrument, **batch._asdict()}, replace=True)


def all_of(db: Database, instrument: str) -> list[Batch]:
    query = "SELECT name, stream, start_ms, stop_ms, good, note FROM batches WHERE instrument = ? ORDER BY start_ms"
    return [Batch(*row)._replace(good=bool(row[4])) for row in db.execute(query, (instrument,)).fetchall()]


def running(db: Database, instrument: str) -> dict[str | None, Batch]:
    return {batch.stream: batch for batch in all_of(db, instrument) if batch.stop_ms is None}


def add_trajectory(db: Database, instrument: str, fingerprint: str, data: bytes) -> None:
    db.table("trajectories").insert({"instrument": instrument, "lesson": fingerprint, "data": data})


def trajectory_fingerprint(db: Database, instrument: str) -> str | None:
    """Return the hash of what the active trajectory was fitted to."""
    row = db.execute(
        "SELECT lesson FROM trajectories WHERE instrument = ? ORDER BY id DESC LIMIT 1", (instrument,)
    ).fetchone()
    return row[0] if row else None


def trajectory(db: Database, instrument: str) -> Trajectory | None:
    rows = db.execute(
        "SELECT data FROM trajectories WHERE instrument = ? ORDER BY id DESC LIMIT 1", (instrument,)
    ).fetchall()
    return archive.unpack(rows[0][0], Trajectory, "the stored trajectory")[1] if rows else None
