"""What a database takes at once from the one that it replaces. The cost does not grow with the record."""

import logging
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from sqlite_utils import Database

from ...times import now_ms
from .. import driver_memory, sequences
from . import filament_state, merging
from .damaged_file import MAX_ROWID, DamagedFile, Found, Gap
from .layout import Table, tables
from .pages import Row

log = logging.getLogger(__name__)

# Of the large tables, only the newest rows come at once: enough for a subscriber to catch up.
_LARGE = ("axes", "scans", "results")
_MAX_LARGE_ROWS = 1000
_MAX_LARGE_BYTES = 4 * 2**20
# Takes about half a second. What a table has beyond it follows with the large ones.
_MAX_ROWS = 50_000
# More than a year's scans at 30 a second.
_SAFE_SKIP = 10**9
# Some 30,000 years. A later time is garbled, and a thousand times it might not fit a row id.
_MAX_PLAUSIBLE_TIME_MS = 10**15
_MARKER = "instrument = '' AND id = ?"

Markers = dict[str, int]
"""By table, the id of a row that belongs to no instrument and only keeps the ids below it from being reused."""


def seed(new: Database, damaged: Path, instruments: Sequence[str]) -> Markers:
    """Fill an empty database so that recording can go on, with room left for all the old rows."""
    markers = {}
    with closing(DamagedFile(damaged)) as old, new.atomic():
        tails = {}
        for table in tables().values():
            rows, last_id = _newest(old, table)
            merging.insert_with_ids(new, table, rows[::-1])
            known_id = rows[0][0] if rows else 0
            if table.has_id and "instrument" in table.columns and last_id > known_id:
                tails[table] = (last_id, known_id)
        query = "SELECT ifnull(max(time_ms), 0) FROM events WHERE time_ms < ?"
        time_ms = max(now_ms(), new.execute(query, (_MAX_PLAUSIBLE_TIME_MS,)).fetchone()[0])
        for table, (last_id, known_id) in tails.items():
            # The clock keeps a second skip above the first, even if all trace of that one is lost.
            marker = last_id if last_id < MAX_ROWID else max(known_id + _SAFE_SKIP, 1000 * time_ms)
            merging.insert_with_ids(new, table, [_marker_row(table, marker, time_ms)])
            markers[table.name] = marker
        merging.mend_history(new)
        _carry_seqs(old, damaged, new, instruments)
        _carry_filaments(old, new, instruments)
    return markers


def drop_markers(db: Database, markers: Markers) -> None:
    """Call this when the old rows are in. Results may name lost scans, so that marker needs a scan above it."""
    for table, marker in markers.items():
        if table != "scans" or db.execute("SELECT max(id) > ? FROM scans", (marker,)).fetchone()[0]:
            db.execute(f"DELETE FROM {tables()[table].name} WHERE {_MARKER}", (marker,))
    if "results" in markers:
        db.execute("UPDATE clock_leaps SET result = min(result, (SELECT ifnull(max(id), 0) FROM results))")


def is_marker(table: Table, row: Row) -> bool:
    named = table.named(row)
    return named.get("instrument") == "" and not named.get("kind")


def carry_over(replaced: Path, new: Database, instruments: Sequence[str]) -> None:
    """Take from a replaced database what a restore must not turn back: each ``seq``, and the filaments' state."""
    with closing(DamagedFile(replaced)) as old, new.atomic():
        _carry_seqs(old, replaced, new, instruments)
        _carry_filaments(old, new, instruments)


def _carry_filaments(old: DamagedFile, new: Database, instruments: Sequence[str]) -> None:
    for name, state in filament_state.read(old, instruments).items():
        driver_memory.apply(new, name, state)


def _newest(old: DamagedFile, table: Table) -> tuple[list[Row], int]:
    """Return a table's newest rows, newest first, and the highest id that it may have used."""
    is_large = table.name in _LARGE
    rows: list[Row] = []
    last_id = 0
    size_bytes = 0
    max_rows = _MAX_LARGE_ROWS if is_large else _MAX_ROWS
    # Drivers read their memory once, at the start, so none of it can follow later.
    is_needed_whole = table.name == "driver_memory"
    for item in islice(old.reachable(table, newest_first=True), None if is_needed_whole else max_rows):
        last_id = last_id or (item.last if isinstance(item, Gap) else item.rowid)
        if isinstance(item, Found):
            rows.append(item.row)
            size_bytes += sum(len(value) for value in item.row if isinstance(value, str | bytes))
        if is_large and size_bytes > _MAX_LARGE_BYTES:
            break
    return rows, last_id


def _marker_row(table: Table, rowid: int, time_ms: int) -> Row:
    fixed = {"id": rowid, "seq": None, "scan": None, "who": None, "body": "{}", "action": "kept"}
    return tuple(
        fixed.get(column, time_ms if column.endswith("_ms") else kind())
        for column, kind in zip(table.columns, table.types, strict=True)
    )


def _carry_seqs(old: DamagedFile, path: Path, new: Database, instruments: Iterable[str]) -> None:
    spent_items = list(old.reachable(tables()["spent_seqs"]))
    spent = {item.row[:2]: item.row[2] for item in spent_items if isinstance(item, Found)}
    for kind in sequences.TABLES.values():
        from_tail, certain, is_whole = _seqs_in_tail(old, tables()[kind])
        from_index = _seqs_in_index(path, kind)
        names = {*instruments, *from_tail, *(from_index or ()), *(name for name, _ in spent)} - {""}
        for name in names:
            known = (from_tail.get(name), (from_index or {}).get(name), spent.get((name, kind)))
            seq = max((one for one in known if isinstance(one, int)), default=0)
            is_known = from_index is not None or name in certain or is_whole
            if len(spent) < len(spent_items) or not is_known:
                seq = max(seq + _SAFE_SKIP, now_ms())
                log.warning("%s: the last seq of its %s is lost, so they go on above %d.", name, kind, seq)
            sequences.advance(new, kind, name, seq)


def _seqs_in_tail(old: DamagedFile, table: Table) -> tuple[dict[str, int], set[str], bool]:
    """Return each instrument's highest seq in the newest rows, whose is surely the last, and whether all are."""
    seqs: dict[str, int] = {}
    certain = set()
    has_gap = False
    count = 0
    for item in islice(old.reachable(table, newest_first=True), _MAX_LARGE_ROWS):
        count += 1
        if isinstance(item, Gap):
            has_gap = True
            continue
        row = table.named(item.row)
        if isinstance(row["seq"], int):
            seqs[row["instrument"]] = max(row["seq"], seqs.get(row["instrument"], 0))
            if not has_gap:
                certain.add(row["instrument"])
    return seqs, certain, not has_gap and count < _MAX_LARGE_ROWS


def _seqs_in_index(path: Path, kind: str) -> dict[str, int] | None:
    """SQLite reads only the index for this. Returns ``None`` if it cannot."""
    next_instrument = f"SELECT min(instrument) FROM {kind} WHERE instrument > ?"
    highest = f"SELECT ifnull(max(seq), 0) FROM {kind} WHERE instrument = ?"
    uri = f"{path.resolve().as_uri()}?mode=ro"
    with suppress(sqlite3.Error, UnicodeDecodeError), closing(sqlite3.connect(uri, uri=True)) as connection:
        seqs = {}
        name = ""
        while name := connection.execute(next_instrument, (name,)).fetchone()[0]:
            (seqs[name],) = connection.execute(highest, (name,)).fetchone()
        return seqs
    return None
