"""Pruning raw scans and thinning results, a slice at a time. Nothing else is ever deleted."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from sqlite_utils import Database

from .clock import AgedTable, AgeLimit
from .protection import Protection

# Labels wait while a slice is deleted, and this much takes milliseconds.
_SLICE_ROWS = 500
_SLICE_BYTES = 8 * 2**20
# A judgement: how many evenly spread rows are sampled for old ones that lie behind young ones.
_PROBES = 32

_COLUMNS: dict[AgedTable, str] = {
    "scans": "id, instrument, time_ms, stored_ms, length(data)",
    # A result of format 1 has no time of arrival.
    "results": """id, instrument, time_ms,
                  coalesce(stored_ms, (SELECT stored_ms FROM scans WHERE id = scan), time_ms), length(body)""",
}


class _Row(NamedTuple):
    id: int
    instrument: str
    time_ms: int
    stored_ms: int
    size_bytes: int


class Slice(NamedTuple):
    """The rows that may go, the id up to which the table was examined, and whether more may follow at once."""

    ids: list[int]
    position: int
    has_more: bool


def used_bytes(db: Database) -> int:
    """The file does not shrink, but its free pages are filled before it grows."""
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def next_slice(
    db: Database, table: AgedTable, position: int, limit: AgeLimit, protection: Protection
) -> Slice:
    """Find old, unprotected rows after the id ``position``, in the order of their arrival."""
    # The newest stays, or SQLite would give its id to another row.
    newest_id = db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0
    last_old_id = _probe(db, table, position, newest_id, limit)
    rows = _rows(db, table, position, newest_id, _SLICE_ROWS)
    ids: list[int] = []
    size_bytes = 0
    for row in rows:
        is_old = limit.is_exceeded(row.id, row.stored_ms)
        if not is_old and row.id > last_old_id:
            return Slice(ids, position, has_more=False)
        position = row.id
        if is_old and not protection.covers(row.instrument, row.time_ms):
            ids.append(row.id)
            size_bytes += row.size_bytes
        if size_bytes > _SLICE_BYTES:
            return Slice(ids, position, has_more=True)
    return Slice(ids, position, has_more=len(rows) == _SLICE_ROWS)


def prune_scans(db: Database, ids: Sequence[int]) -> None:
    """Delete scans, with the axes that only they had."""
    chosen = "id IN (SELECT value FROM json_each(?))"
    id_list = json.dumps(ids)
    # Lists of peaks bring an axis each, which is as large as the scan.
    own_axes = db.execute(
        f"SELECT DISTINCT axes FROM scans WHERE {chosen} AND own_axis", (id_list,)
    ).fetchall()
    db.execute(f"DELETE FROM scans WHERE {chosen}", (id_list,))
    db.conn.executemany(
        "DELETE FROM axes WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM scans WHERE axes = ?1 AND own_axis)",
        own_axes,
    )


def drop_placeholders(db: Database) -> None:
    """Delete the empty row by which a salvage kept the ids of lost scans from reuse, once a scan follows it."""
    query = "SELECT id FROM scans WHERE instrument = '' AND id < (SELECT max(id) FROM scans)"
    placeholders = db.execute(query).fetchall()
    if placeholders:
        with db.atomic():
            db.conn.executemany("DELETE FROM scans WHERE id = ?", placeholders)


def thin_results(db: Database, ids: Sequence[int], interval_ms: int) -> None:
    """Delete those results that repeat the status and label of an earlier one of their stream and interval."""
    chosen = "id IN (SELECT value FROM json_each(:ids))"
    parameters = {"ids": json.dumps(ids), "interval": interval_ms}
    db.execute(
        f"""INSERT INTO spent_seqs SELECT instrument, 'results', max(seq) FROM results
            WHERE {chosen} AND seq IS NOT NULL GROUP BY instrument
            ON CONFLICT DO UPDATE SET seq = max(seq, excluded.seq)""",
        parameters,
    )
    db.execute(
        f"""DELETE FROM results WHERE {chosen} AND EXISTS (
                SELECT 1 FROM results AS earlier
                WHERE earlier.instrument = results.instrument AND earlier.stream IS results.stream
                AND earlier.time_ms BETWEEN results.time_ms - results.time_ms % :interval AND results.time_ms
                AND +earlier.id < results.id AND earlier.status = results.status AND earlier.label IS results.label)""",
        parameters,
    )


def _rows(db: Database, table: AgedTable, after_id: int, before_id: int, count: int) -> list[_Row]:
    # A salvage reserves ids with a row of no instrument.
    query = f"SELECT {_COLUMNS[table]} FROM {table} WHERE id > ? AND id < ? AND +instrument != '' ORDER BY id LIMIT ?"
    return list(map(_Row._make, db.execute(query, (after_id, before_id, count)).fetchall()))


def _probe(db: Database, table: AgedTable, position: int, newest_id: int, limit: AgeLimit) -> int:
    """Return the id of an old row far ahead, or 0. A few wrongly stamped rows must not end the sweep."""
    for step in reversed(range(_PROBES)):
        after_id = position + (newest_id - position) * step // _PROBES
        for row in _rows(db, table, after_id, newest_id, 1):
            if limit.is_exceeded(row.id, row.stored_ms):
                return row.id
    return 0
