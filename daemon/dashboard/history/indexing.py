"""Keeping the envelopes up with the database. Rows are taken in the order of arrival, so late files need no care."""

import logging
import sqlite3
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import get_args

import numpy as np
from sqlite_utils import Database

from ....spectra.errors import InputError
from ....spectra.scan import Floats
from ...store.connection import is_damage, open_reader
from ...store.data_folder import DataFolder
from . import sources
from .envelopes import WIDTHS_MS, delete
from .sources import Rows, Table

log = logging.getLogger(__name__)

# A cache of another format is rebuilt, so raise this with any change to what it holds.
_FORMAT = 1
# All are judgements. While a slice is read, the database's write-ahead log cannot be emptied.
_SLICE_ROWS = 10_000
_SLICE_BYTES = 2**24
_ROUND_S = 2.0
_RETRY_S = 10.0
_PRUNE_S = 3600.0
_SCHEMA = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS positions (source TEXT PRIMARY KEY, row_id INT, time_ms INT, generation TEXT);
    CREATE TABLE IF NOT EXISTS layouts (id INTEGER PRIMARY KEY, layout TEXT UNIQUE);
    CREATE TABLE IF NOT EXISTS blocks (
        source TEXT, instrument TEXT, stream TEXT, width INT, start_ms INT, layout INT,
        first_ms INT, last_ms INT, extremes BLOB, UNIQUE (source, instrument, stream, width, start_ms, layout));
    PRAGMA user_version = {_FORMAT};"""


def keep_up(folder: DataFolder, stop: threading.Event) -> None:
    """Index until ``stop`` is set. The database is opened anew each round, since a salvage may replace it."""
    prune_at = time.monotonic()
    last_problem = None
    while not stop.is_set():
        try:
            with closing(open_cache(folder.envelopes)) as cache:
                while not stop.is_set() and folder.envelopes.exists():
                    with open_reader(folder.database) as db:
                        has_more = index_slice(db, cache)
                        if not has_more and time.monotonic() >= prune_at:
                            prune(db, cache)
                            prune_at = time.monotonic() + _PRUNE_S
                    if not has_more:
                        stop.wait(_ROUND_S)
        except (InputError, OSError, sqlite3.Error) as error:
            if str(error) != last_problem:
                log.warning(
                    "Long periods cannot be drawn until %s is up to date: %s", folder.envelopes, error
                )
            last_problem = str(error)
            # The error may have come from either file, and the cache is the one that can be made again.
            cause = error.__cause__ or error
            if isinstance(cause, sqlite3.Error) and is_damage(cause):
                with suppress(OSError):
                    delete(folder.envelopes)
            stop.wait(_RETRY_S)


def open_cache(path: Path) -> sqlite3.Connection:
    """Open the cache for writing. One that is garbled, or of another format, is started afresh."""
    try:
        with closing(sqlite3.connect(path)) as probe:
            is_usable = probe.execute("PRAGMA user_version").fetchone()[0] == _FORMAT
    except sqlite3.DatabaseError:
        is_usable = False
    if not is_usable:
        delete(path)
    cache = sqlite3.connect(path)
    try:
        cache.executescript(_SCHEMA)
    except BaseException:
        cache.close()
        raise
    return cache


def index_slice(db: Database, cache: sqlite3.Connection) -> bool:
    """Take in the next rows, and return whether more are waiting. Scans are caught up with before results."""
    generation = _generation(db)
    for table in get_args(Table):
        with cache:
            position = _position(db, cache, table, generation)
            newest_id = _newest_id(db, table)
            end = _slice_end(db, table, position)
            if end is None:
                continue
            for rows in sources.read(db, table, "id > ? AND id <= ?", (position, end[0])):
                _merge(cache, table, rows)
            cache.execute("REPLACE INTO positions VALUES (?, ?, ?, ?)", (table, *end, generation))
        if newest_id > end[0]:
            return True
    return False


def _generation(db: Database) -> str:
    """A restore takes rows away, and a salvage brings them back under ids that were passed long ago."""
    query = "SELECT count(*), max(time_ms) FROM events WHERE kind IN ('restore', 'salvage')"
    return str(db.execute(query).fetchone())


def _newest_id(db: Database, table: Table) -> int:
    return db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0


def _position(db: Database, cache: sqlite3.Connection, table: Table, generation: str) -> int:
    """Return the id of the last row taken in, after forgetting everything if it was of another database."""
    query = "SELECT row_id, time_ms, generation FROM positions WHERE source = ?"
    saved = cache.execute(query, (table,)).fetchone()
    if saved is None:
        return 0
    row_id, time_ms, saved_generation = saved
    is_other_row = db.execute(
        f"SELECT 1 FROM {table} WHERE id = ? AND time_ms != ?", (row_id, time_ms)
    ).fetchall()
    if saved_generation == generation and not is_other_row and row_id <= _newest_id(db, table):
        return int(row_id)
    cache.execute("DELETE FROM blocks WHERE source = ?", (table,))
    cache.execute("DELETE FROM positions WHERE source = ?", (table,))
    return 0


def _slice_end(db: Database, table: Table, position: int) -> tuple[int, int] | None:
    """Return the id and the time of the next slice's last row."""
    size = "ifnull(length(data), 0)" if table == "scans" else "0"
    query = f"SELECT id, time_ms, {size} FROM {table} WHERE id > ? ORDER BY id LIMIT ?"
    rows = db.execute(query, (position, _SLICE_ROWS)).fetchall()
    if not rows:
        return None
    last = min(int(np.searchsorted(np.cumsum([row[2] for row in rows]), _SLICE_BYTES)), len(rows) - 1)
    return rows[last][0], rows[last][1]


def _merge(cache: sqlite3.Connection, table: Table, rows: Rows) -> None:
    """Widen the blocks that these rows fall in. Each width is worked out from the one before."""
    cache.execute("INSERT OR IGNORE INTO layouts (layout) VALUES (?)", (rows.layout,))
    (layout_id,) = cache.execute("SELECT id FROM layouts WHERE layout = ?", (rows.layout,)).fetchone()
    order = np.argsort(rows.times_ms)
    first_ms = last_ms = rows.times_ms[order]
    low = high = rows.values[order]
    for width in WIDTHS_MS:
        numbers, starts = np.unique(first_ms // width, return_index=True)
        first_ms = first_ms[starts]
        last_ms = np.maximum.reduceat(last_ms, starts)
        low = np.fmin.reduceat(low, starts)
        high = np.fmax.reduceat(high, starts)
        for at, number in enumerate(numbers.tolist()):
            key = (table, rows.instrument, rows.stream or "", width, number * width, layout_id)
            _widen(cache, key, int(first_ms[at]), int(last_ms[at]), np.array([low[at], high[at]]))


def _widen(
    cache: sqlite3.Connection, key: tuple[object, ...], first_ms: int, last_ms: int, extremes: Floats
) -> None:
    query = """SELECT first_ms, last_ms, extremes FROM blocks
               WHERE (source, instrument, stream, width, start_ms, layout) = (?, ?, ?, ?, ?, ?)"""
    if stored := cache.execute(query, key).fetchone():
        first_ms = min(first_ms, stored[0])
        last_ms = max(last_ms, stored[1])
        low, high = np.frombuffer(stored[2]).reshape(2, -1)
        extremes = np.array([np.fmin(low, extremes[0]), np.fmax(high, extremes[1])])
    row = (*key, first_ms, last_ms, extremes.tobytes())
    cache.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def prune(db: Database, cache: sqlite3.Connection) -> None:
    """Drop the blocks of periods that retention has emptied."""
    query = "SELECT DISTINCT source, instrument, stream, start_ms FROM blocks WHERE width = ?"
    every_width = ", ".join(map(str, WIDTHS_MS))
    for table, instrument, stream, start_ms in cache.execute(query, WIDTHS_MS[-1:]).fetchall():
        period = (start_ms, start_ms + WIDTHS_MS[-1] - 1)
        remaining = (
            f"SELECT 1 FROM {table} WHERE instrument = ? AND stream IS ? AND time_ms BETWEEN ? AND ? LIMIT 1"
        )
        if not db.execute(remaining, (instrument, stream or None, *period)).fetchall():
            with cache:
                cache.execute(
                    f"""DELETE FROM blocks WHERE source = ? AND instrument = ? AND stream = ?
                        AND width IN ({every_width}) AND start_ms BETWEEN ? AND ?""",
                    (table, instrument, stream, *period),
                )
