"""The periods that retention spares: labelled, near a reference value, or of a good or running batch."""

from bisect import bisect_left, bisect_right
from collections import defaultdict

from sqlite_utils import Database

from . import labels, references

# The end of a running batch: beyond any time, and within SQLite's integers.
_FOR_EVER_MS = 2**62


class _Periods:
    """A union of closed periods, kept sorted and disjoint."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []

    def add(self, start_ms: int, end_ms: int) -> None:
        first = bisect_left(self._ends, start_ms)
        last = bisect_right(self._starts, end_ms)
        self._starts[first:last] = [min([start_ms, *self._starts[first:last]])]
        self._ends[first:last] = [max([end_ms, *self._ends[first:last]])]

    def __contains__(self, time_ms: int) -> bool:
        return bisect_right(self._starts, time_ms) > bisect_left(self._ends, time_ms)


class Protection:
    """Read whole once, and then updated at a cost that does not grow with the labels and reference values.

    An update only adds. If anything was released meanwhile, it sets ``is_outdated``, and a new one is due.
    """

    def __init__(self, db: Database) -> None:
        self.is_outdated = False
        self._periods: defaultdict[str, _Periods] = defaultdict(_Periods)
        self._salvage_id = _last_salvage_id(db)
        self._label_id = db.execute("SELECT coalesce(max(id), 0) FROM labels").fetchone()[0]
        self._reference_id = db.execute("SELECT coalesce(max(id), 0) FROM reference_values").fetchone()[0]
        self._batches: set[tuple[str, int, int]] = set()
        for (instrument,) in db.execute("SELECT DISTINCT instrument FROM labels").fetchall():
            for interval in labels.intervals(db, instrument):
                self._periods[instrument].add(interval.from_ms, interval.to_ms)
        for (instrument,) in db.execute("SELECT DISTINCT instrument FROM reference_values").fetchall():
            for key in references.active(db, instrument):
                self._spare_around(instrument, key.at_ms)
        self.update(db)

    def covers(self, instrument: str, time_ms: int) -> bool:
        return time_ms in self._periods[instrument]

    def update(self, db: Database) -> bool:
        """Take in what was stored since, and return whether all that must be spared is now covered."""
        self._add_labels(db)
        self._add_references(db)
        self._add_batches(db)
        # A salvage brings back rows under their old ids, which the queries above pass over.
        is_complete = _last_salvage_id(db) == self._salvage_id
        self.is_outdated |= not is_complete
        return is_complete

    def _add_labels(self, db: Database) -> None:
        query = "SELECT * FROM labels WHERE id > ? ORDER BY id"
        for row in list(db.query(query, (self._label_id,))):
            self._label_id = row["id"]
            self.is_outdated |= row["label"] is None
            # Undoing may bring labels back anywhere in its period.
            if row["label"] is not None or row.get("undoes_ms") is not None:
                self._periods[row["instrument"]].add(row["from_ms"], row["to_ms"])

    def _add_references(self, db: Database) -> None:
        query = "SELECT id, instrument, at_ms, value FROM reference_values WHERE id > ? ORDER BY id"
        for row_id, instrument, at_ms, value in db.execute(query, (self._reference_id,)).fetchall():
            self._reference_id = row_id
            if value is None:
                self.is_outdated = True
            else:
                self._spare_around(instrument, at_ms)

    def _spare_around(self, instrument: str, at_ms: int) -> None:
        self._periods[instrument].add(at_ms - references.REACH_MS, at_ms + references.REACH_MS)

    def _add_batches(self, db: Database) -> None:
        query = "SELECT instrument, start_ms, coalesce(stop_ms, ?) FROM batches WHERE good OR stop_ms IS NULL"
        kept = set(db.execute(query, (_FOR_EVER_MS,)).fetchall())
        for instrument, start_ms, stop_ms in kept - self._batches:
            self._periods[instrument].add(start_ms, stop_ms)
        self.is_outdated |= not kept >= self._batches
        self._batches = kept


def _last_salvage_id(db: Database) -> int:
    return db.execute("SELECT max(id) FROM events WHERE kind = 'salvage'").fetchone()[0] or 0
