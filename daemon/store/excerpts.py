"""Reading a part of the record in pages, so that memory stays bounded and no cursor stays open."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlite_utils import Database

from . import scans
from .batches import Batch

# Beyond any time that is stored, and within SQLite's integers.
EARLIEST_MS = -(2**62)
LATEST_MS = 2**62

# A judgement. Between two pages the write-ahead log can be emptied.
_ROWS_PER_PAGE = 2000


class Excerpt(NamedTuple):
    """A period of one instrument, both ends included. With ``is_one_stream``, only what is of ``stream``."""

    instrument: str
    from_ms: int = EARLIEST_MS
    to_ms: int = LATEST_MS
    stream: str | None = None
    is_one_stream: bool = False

    @classmethod
    def of_batch(cls, instrument: str, batch: Batch) -> "Excerpt":
        to_ms = LATEST_MS if batch.stop_ms is None else batch.stop_ms
        return cls(instrument, batch.start_ms, to_ms, batch.stream, is_one_stream=True)

    @property
    def is_everything(self) -> bool:
        return self == Excerpt(self.instrument)

    def holds(self, stream: str | None, time_ms: int) -> bool:
        return self.from_ms <= time_ms <= self.to_ms and (stream == self.stream or not self.is_one_stream)


class StoredResult(NamedTuple):
    id: int
    time_ms: int
    stream: str | None
    body: str
    is_of_format_1: bool


def _condition(excerpt: Excerpt) -> str:
    if excerpt.is_everything:
        return "instrument = :instrument"
    of_stream = " AND stream IS :stream" if excerpt.is_one_stream else ""
    return f"instrument = :instrument AND time_ms BETWEEN :from_ms AND :to_ms{of_stream}"


def _result_columns(db: Database) -> str:
    is_of_format_1 = "stored_ms IS NULL" if "stored_ms" in db.table("results").columns_dict else "1"
    return f"id, time_ms, stream, body, {is_of_format_1}"


class Results:
    """An excerpt's results in the order of publication. Those stored later than this was made are left out."""

    def __init__(self, db: Database, excerpt: Excerpt) -> None:
        self._db = db
        self._excerpt = excerpt
        query = f"SELECT count(*), min(id), max(id) FROM results WHERE {_condition(excerpt)}"
        count, first_id, last_id = db.execute(query, excerpt._asdict()).fetchone()
        self.count: int = count
        self._first_id = first_id or 0
        self._last_id = last_id or 0

    def __iter__(self) -> Iterator[StoredResult]:
        # By way of an index, SQLite would sort the whole excerpt for every page.
        query = f"""SELECT {_result_columns(self._db)} FROM results NOT INDEXED
                    WHERE {_condition(self._excerpt)} AND id BETWEEN :first AND :last
                    ORDER BY id LIMIT {_ROWS_PER_PAGE}"""
        parameters = self._excerpt._asdict() | {"first": self._first_id, "last": self._last_id}
        while page := self._db.execute(query, parameters).fetchall():
            yield from map(StoredResult._make, page)
            parameters["first"] = page[-1][0] + 1


def results_by_time(db: Database, excerpt: Excerpt) -> Iterator[StoredResult]:
    """Yield one stream's results in the order of measurement, which for files is not that of their arrival."""
    query = f"""SELECT {_result_columns(db)} FROM results
                WHERE {_condition(excerpt)} AND (time_ms > :from_ms OR id > :after_id)
                ORDER BY time_ms, id LIMIT {_ROWS_PER_PAGE}"""
    parameters = excerpt._asdict() | {"after_id": 0}
    while page := db.execute(query, parameters).fetchall():
        yield from map(StoredResult._make, page)
        parameters |= {"after_id": page[-1][0], "from_ms": page[-1][1]}


def valid_scans(db: Database, excerpt: Excerpt) -> list[scans.Recorded]:
    """List the scans that have no fault, in the order of their arrival."""
    if excerpt.is_everything:
        return scans.all_valid(db, excerpt.instrument)
    query = f"""SELECT id, time_ms, stream, technique FROM scans
                WHERE {_condition(excerpt)} AND fault IS NULL ORDER BY id"""
    return list(map(scans.Recorded._make, db.execute(query, excerpt._asdict()).fetchall()))


def spread_scans(db: Database, excerpt: Excerpt, part_count: int) -> Iterator[scans.Listed]:
    """Yield the first scan with no fault in each of so many equal parts of the period."""
    query = f"SELECT id, time_ms FROM scans WHERE {_condition(excerpt)} AND fault IS NULL ORDER BY time_ms LIMIT 1"
    step_ms = (excerpt.to_ms - excerpt.from_ms) // part_count + 1
    for from_ms in range(excerpt.from_ms, excerpt.to_ms + 1, step_ms):
        part = excerpt._replace(from_ms=from_ms, to_ms=min(from_ms + step_ms - 1, excerpt.to_ms))
        yield from map(scans.Listed._make, db.execute(query, part._asdict()).fetchall())


def alarm_bodies(db: Database, instrument: str) -> Iterator[str]:
    """Yield every event of an instrument's alarms, in order."""
    query = "SELECT id, body FROM alarms WHERE +instrument = ? AND id > ? ORDER BY id LIMIT ?"
    after_id = 0
    while page := db.execute(query, (instrument, after_id, _ROWS_PER_PAGE)).fetchall():
        yield from (body for _, body in page)
        after_id = page[-1][0]
