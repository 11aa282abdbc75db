"""Pruning raw scans. Nothing else is ever deleted."""

import heapq
from collections.abc import Iterator

from sqlite_utils import Database

from . import batches, labels, references

# Labels wait while a slice is deleted.
_SLICE_SCANS = 200
_SLICE_BYTES = 8 * 2**20
_EVER = 2**62


def used_bytes(db: Database) -> int:
    """The file does not shrink, but its free pages are filled before it grows."""
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def prune(db: Database, before_ms: int) -> bool:
    """Delete some of the oldest scans that nothing is learned from, and say whether there may be more.

    A scan from an old file is as young as its arrival.
    """
    # The newest stays, or SQLite would give its id to another scan, which an old result would then name.
    query = """SELECT time_ms, id, length(data), axes FROM scans
               WHERE instrument = ? AND time_ms > ? AND time_ms < ? AND stored_ms < ?
               AND +id < (SELECT max(id) FROM scans) ORDER BY time_ms LIMIT ?"""
    candidates = (
        row
        for instrument in _instruments(db)
        for after, until in _unprotected(db, instrument)
        if after < before_ms
        for row in db.execute(
            query, (instrument, after, min(until, before_ms), before_ms, _SLICE_SCANS)
        ).fetchall()
    )
    count = freed = 0
    with db.atomic():
        for _, scan_id, size, axes in heapq.nsmallest(_SLICE_SCANS, candidates):
            db.execute("DELETE FROM scans WHERE id = ?", (scan_id,))
            # Lists of peaks bring an axis each, which is as large as the scan.
            db.execute(
                'DELETE FROM axes WHERE id = ?1 AND description LIKE \'{"name":"centroid"%\''
                " AND NOT EXISTS (SELECT 1 FROM scans WHERE axes = ?1 AND own_axis)",
                (axes,),
            )
            count, freed = count + 1, freed + size
            if freed > _SLICE_BYTES:
                break
    return count == _SLICE_SCANS or freed > _SLICE_BYTES


def _instruments(db: Database) -> Iterator[str]:
    name = ""
    while name := db.execute("SELECT min(instrument) FROM scans WHERE instrument > ?", (name,)).fetchone()[0]:
        yield name


def _unprotected(db: Database, instrument: str) -> Iterator[tuple[int, int]]:
    """Give the open periods between labelled intervals, reference values, and batches that are good or running."""
    protected = [interval[:2] for interval in labels.intervals(db, instrument)]
    protected += [
        (batch.start_ms, batch.stop_ms or _EVER)
        for batch in batches.all_of(db, instrument)
        if batch.good or batch.stop_ms is None
    ]
    protected += [
        (at_ms - references.REACH_MS, at_ms + references.REACH_MS)
        for quantity in references.quantities(db, instrument)
        for _, at_ms in references.values(db, instrument, quantity)
    ]
    after = -_EVER
    for start, end in [*sorted(protected), (_EVER, _EVER)]:
        if start > after:
            yield after, start
        after = max(after, end)
