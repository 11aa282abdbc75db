"""Batches: named periods of one vessel, and the reference trajectories fitted to the good ones."""

from typing import NamedTuple

from sqlite_utils import Database

from ...models.trajectory.model import AnyTrajectory, unpack

# The fingerprint of a row that ends a process's trajectory.
_WITHDRAWN = "withdrawn"


class Batch(NamedTuple):
    """``stop_ms`` is ``None`` while it runs. Both ends belong to it."""

    name: str
    stream: str | None
    start_ms: int
    stop_ms: int | None
    good: bool
    note: str
    process: str | None = None

    def holds(self, stream: str | None, time_ms: int) -> bool:
        return (
            stream == self.stream
            and self.start_ms <= time_ms
            and (self.stop_ms is None or time_ms <= self.stop_ms)
        )


def put(db: Database, instrument: str, batch: Batch) -> None:
    db.table("batches").insert({"instrument": instrument, **batch._asdict()}, replace=True)


def all_of(db: Database, instrument: str) -> list[Batch]:
    query = (
        f"SELECT name, stream, start_ms, stop_ms, good, note, {_process_column(db, 'batches')} FROM batches "
        "WHERE instrument = ? ORDER BY start_ms"
    )
    return [Batch(*row)._replace(good=bool(row[4])) for row in db.execute(query, (instrument,)).fetchall()]


def running(db: Database, instrument: str) -> dict[str | None, Batch]:
    return {batch.stream: batch for batch in all_of(db, instrument) if batch.stop_ms is None}


def add_trajectory(
    db: Database, instrument: str, fingerprint: str, data: bytes, process: str | None = None
) -> None:
    db.table("trajectories").insert(
        {"instrument": instrument, "lesson": fingerprint, "data": data, "process": process}
    )


def withdraw_trajectory(db: Database, instrument: str, process: str | None) -> None:
    """Note that a process has no trajectory from now on. The earlier ones stay on record."""
    add_trajectory(db, instrument, _WITHDRAWN, b"", process)


def trajectory_fingerprints(db: Database, instrument: str) -> dict[str | None, str]:
    """Return, for each process that has a trajectory, the hash of what it was fitted to."""
    query = f"SELECT {_process_column(db, 'trajectories')}, lesson FROM trajectories WHERE instrument = ? ORDER BY id"
    latest = dict(db.execute(query, (instrument,)).fetchall())
    return {process: fingerprint for process, fingerprint in latest.items() if fingerprint != _WITHDRAWN}


def trajectory(db: Database, instrument: str, process: str | None = None) -> AnyTrajectory | None:
    """Return a process's active trajectory. Batches that name no process share one."""
    query = (
        f"SELECT data FROM trajectories WHERE instrument = ? AND {_process_column(db, 'trajectories')} IS ? "
        "ORDER BY id DESC LIMIT 1"
    )
    rows = db.execute(query, (instrument, process)).fetchall()
    return unpack(rows[0][0], "the stored trajectory") if rows and rows[0][0] else None


def trajectories(db: Database, instrument: str) -> dict[str | None, AnyTrajectory]:
    """Return the active trajectories, by process."""
    found = {
        process: trajectory(db, instrument, process) for process in trajectory_fingerprints(db, instrument)
    }
    return {process: active for process, active in found.items() if active}


def _process_column(db: Database, table: str) -> str:
    """Format 1 knows no processes."""
    return "process" if "process" in db.table(table).columns_dict else "NULL"
