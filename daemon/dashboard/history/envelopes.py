"""The minimum and maximum of every column over blocks of time, so that a long period is read in few rows.

They are kept in a cache beside the database, which ``indexing`` fills, and which may be deleted.
"""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlite_utils import Database

from ....spectra.errors import TransientError
from ....spectra.scan import Floats
from ...store.connection import is_damage
from ...store.data_folder import DataFolder
from . import sources
from .sources import Table, Times

WIDTHS_MS = (32_000, 256_000, 2_048_000, 16_384_000)
"""Each is eight of the one before, so a chart reads a few blocks for each of its points."""

# Judgements: either takes about a tenth of a second to read row by row.
_MAX_SINGLE_ROWS = 5000
_MAX_SINGLE_BYTES = 2**24
# A judgement: more than arrives between two rounds of indexing.
_PENDING_ROWS = 2000

Picker = Callable[[str], Callable[[Floats], Floats]]
"""Given a layout, returns the function that turns its rows into the columns that are wanted."""


class _DamagedCacheError(Exception):
    """Kept apart from SQLite's own errors, which would be taken for damage to the database."""


class Period(NamedTuple):
    """Both ends belong to it."""

    from_ms: int
    to_ms: int

    def step_ms(self, parts: int) -> int:
        return (self.to_ms - self.from_ms) // parts + 1


class Spans(NamedTuple):
    """Rows or blocks: the times of the first and last scan in each, and the extremes of the wanted columns."""

    first_ms: Times
    last_ms: Times
    low: Floats
    high: Floats


@contextmanager
def opened(folder: DataFolder) -> Iterator[sqlite3.Connection | None]:
    """Open the cache for reading, or yield ``None`` if there is none yet."""
    try:
        connection = sqlite3.connect(f"{folder.envelopes.resolve().as_uri()}?mode=ro", uri=True)
    except sqlite3.Error:
        yield None
        return
    try:
        with closing(connection):
            yield connection
    except _DamagedCacheError as error:
        with suppress(OSError):
            delete(folder.envelopes)
        raise TransientError(
            f"{folder.envelopes} was damaged, and is being made again. Try again."
        ) from error


def delete(path: Path) -> None:
    """Delete the cache, with the files that SQLite keeps beside it."""
    for suffix in ("-wal", "-shm", ""):
        path.with_name(path.name + suffix).unlink(missing_ok=True)


@dataclass(frozen=True)
class Vessel:
    """One stream of an instrument, with the open database and cache."""

    db: Database
    envelopes: sqlite3.Connection | None
    instrument: str
    stream: str | None

    def recorded(self) -> Period | None:
        query = "SELECT {}(time_ms) FROM results WHERE instrument = ? AND stream IS ?"
        first_ms, last_ms = (
            self.db.execute(query.format(end), (self.instrument, self.stream)).fetchone()[0]
            for end in ("min", "max")
        )
        return None if first_ms is None else Period(first_ms, last_ms)

    def narrowed(self, period: Period) -> Period:
        """Scans are not indexed by stream, so those of others would be read for as long as this one was idle."""
        if self.stream is None:
            return period
        from_ms, to_ms = self.recorded() or (0, -1)
        return Period(max(period.from_ms, from_ms), min(period.to_ms, to_ms))

    def rows(self, table: Table, period: Period) -> Iterator[sources.Rows]:
        condition = "instrument = ? AND stream IS ? AND time_ms BETWEEN ? AND ?"
        return sources.read(self.db, table, condition, (self.instrument, self.stream, *period))

    def spans(self, table: Table, period: Period, points: int, picker: Picker) -> tuple[Spans | None, bool]:
        """Read a period finely enough for ``points``, and tell whether some of it is still to be indexed."""
        picker = cache(picker)
        step_ms = period.step_ms(points)
        period = self.narrowed(period)
        widths = []
        is_pending = False
        if not self._is_small(table, period):
            widths = [width for width in WIDTHS_MS if width <= max(step_ms, WIDTHS_MS[0])]
            is_pending = self._backlog(table) > _PENDING_ROWS
        parts = list(self._cover(table, period, widths, picker))
        if not parts:
            return None, is_pending
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Spans(*(column[order] for column in columns)), is_pending

    def _cover(self, table: Table, period: Period, widths: list[int], picker: Picker) -> Iterator[Spans]:
        """Take the widest blocks that lie wholly inside, and finer ones at the ends, so nothing outside leaks in."""
        if period.from_ms > period.to_ms:
            return
        if not widths:
            for rows in self.rows(table, period):
                values = picker(rows.layout)(rows.values)
                yield Spans(rows.times_ms, rows.times_ms, values, values)
            return
        *finer, width = widths
        start_ms = -(-period.from_ms // width) * width
        end_ms = (period.to_ms + 1) // width * width
        if start_ms >= end_ms:
            yield from self._cover(table, period, finer, picker)
            return
        yield from self._cover(table, Period(period.from_ms, start_ms - 1), finer, picker)
        yield from self._blocks(table, width, Period(start_ms, end_ms - 1), picker)
        yield from self._cover(table, Period(end_ms, period.to_ms), finer, picker)

    def _blocks(self, table: Table, width: int, period: Period, picker: Picker) -> Iterator[Spans]:
        query = """SELECT layouts.layout, first_ms, last_ms, extremes
                   FROM blocks JOIN layouts ON layouts.id = blocks.layout
                   WHERE source = ? AND instrument = ? AND stream = ? AND width = ? AND start_ms BETWEEN ? AND ?"""
        parameters = (table, self.instrument, self.stream or "", width, *period)
        for layout, first_ms, last_ms, extremes in self._from_cache(query, parameters):
            picked = picker(layout)(np.frombuffer(extremes).reshape(2, -1))
            yield Spans(np.array([first_ms]), np.array([last_ms]), picked[:1], picked[1:])

    def _from_cache(self, query: str, parameters: tuple[object, ...]) -> Iterator[sqlite3.Row]:
        """A cache that has no tables yet is empty. Damage must not pass for a gap in the record."""
        if self.envelopes is None:
            return
        try:
            if self.envelopes.execute("PRAGMA user_version").fetchone()[0]:
                yield from self.envelopes.execute(query, parameters)
        except sqlite3.Error as error:
            if is_damage(error):
                raise _DamagedCacheError from error
            raise TransientError(f"the cache of long periods cannot be read: {error}. Try again.") from error

    def _backlog(self, table: Table) -> int:
        positions = list(self._from_cache("SELECT row_id FROM positions WHERE source = ?", (table,)))
        newest = self.db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0
        return int(newest - (positions[0][0] if positions else 0))

    def _is_small(self, table: Table, period: Period) -> bool:
        size = "length(data)" if table == "scans" else "0"
        query = f"""SELECT count(*), total(size) FROM (SELECT {size} AS size FROM {table}
                    WHERE instrument = ? AND stream IS ? AND time_ms BETWEEN ? AND ? LIMIT ?)"""
        parameters = (self.instrument, self.stream, *period, _MAX_SINGLE_ROWS + 1)
        count, size_bytes = self.db.execute(query, parameters).fetchone()
        return bool(count <= _MAX_SINGLE_ROWS and size_bytes <= _MAX_SINGLE_BYTES)
