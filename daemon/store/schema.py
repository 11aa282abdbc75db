"""The tables. A released migration is never edited: append one, and ``FORMAT`` follows.

Only the writer migrates, so whatever a command reads must also work on the older formats.
"""

from sqlite_utils import Database, Migrations

FORMAT = 2

migrations = Migrations("ionnose")


@migrations()
def m001_first_tables(db: Database) -> None:
    db.table("axes").create({"id": str, "description": str, "positions": bytes}, pk="id")
    db.table("scans").create(
        {
            "id": int,
            "instrument": str,
            "time_ms": int,
            "stored_ms": int,
            "first_ms": int,
            "spectra": int,
            "stream": str,
            "technique": str,
            "unit": str,
            "axes": str,
            "own_axis": int,
            "conditions": str,
            "fault": str,
            "encoding": str,
            "data": bytes,
        },
        pk="id",
    ).create_index(["instrument", "time_ms"])
    db.execute("CREATE INDEX idx_scans_own_axis ON scans (axes) WHERE own_axis")
    db.table("results").create(
        {
            "id": int,
            "instrument": str,
            "seq": int,
            "scan": int,
            "stream": str,
            "time_ms": int,
            "status": str,
            "label": str,
            "confidence": float,
            "model": str,
            "body": str,
            "reading": bytes,
            "follows": int,
        },
        pk="id",
    ).create_index(["instrument", "seq"], unique=True).create_index(["instrument", "stream", "time_ms"])
    db.table("alarms").create(
        {"id": int, "instrument": str, "seq": int, "alarm": str, "stream": str, "event": str, "body": str},
        pk="id",
    ).create_index(["instrument", "seq"], unique=True)
    db.table("batches").create(
        {
            "instrument": str,
            "name": str,
            "stream": str,
            "start_ms": int,
            "stop_ms": int,
            "good": int,
            "note": str,
        },
        pk=("instrument", "name"),
    )
    db.table("trajectories").create({"id": int, "instrument": str, "lesson": str, "data": bytes}, pk="id")
    db.table("labels").create(
        {
            "id": int,
            "instrument": str,
            "stream": str,
            "from_ms": int,
            "to_ms": int,
            "label": str,
            "time_ms": int,
            "who": str,
        },
        pk="id",
    )
    db.table("reference_values").create(
        {
            "id": int,
            "instrument": str,
            "quantity": str,
            "stream": str,
            "at_ms": int,
            "value": float,
            "time_ms": int,
            "who": str,
        },
        pk="id",
    )
    db.table("events").create(
        {"id": int, "instrument": str, "time_ms": int, "kind": str, "detail": str, "who": str}, pk="id"
    )
    db.table("models").create({"id": str, "lesson": str, "fitted_on": str, "bundle": bytes}, pk="id")
    db.table("model_history").create(
        {
            "id": int,
            "instrument": str,
            "time_ms": int,
            "quantity": str,
            "action": str,
            "model": str,
            "reason": str,
            "who": str,
        },
        pk="id",
        foreign_keys=[("model", "models", "id")],
    )
    db.table("driver_memory").create({"instrument": str, "key": str, "value": str}, pk=("instrument", "key"))
    db.table("spent_seqs").create({"instrument": str, "kind": str, "seq": int}, pk=("instrument", "kind"))
    db.execute("PRAGMA user_version = 1")


@migrations()
def m002_clock_and_indexes(db: Database) -> None:
    db.execute("ALTER TABLE results ADD COLUMN stored_ms INTEGER")
    db.execute("ALTER TABLE reference_values ADD COLUMN import_ms INTEGER")
    db.execute("ALTER TABLE reference_values ADD COLUMN source TEXT")
    db.execute("ALTER TABLE batches ADD COLUMN process TEXT")
    db.execute("ALTER TABLE trajectories ADD COLUMN process TEXT")
    db.execute("ALTER TABLE labels ADD COLUMN undoes_ms INTEGER")
    db.table("clock").create({"id": int, "time_ms": int}, pk="id")
    db.table("clock_leaps").create(
        {"id": int, "scan": int, "result": int, "leap_ms": int, "time_ms": int}, pk="id"
    )
    db.table("labels").create_index(["instrument", "label"])
    db.table("events").create_index(["kind"])
    db.execute("PRAGMA user_version = 2")
