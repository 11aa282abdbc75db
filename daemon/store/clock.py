"""How old a stored row is, whatever the wall clock has done since it was stamped.

A PC that was off for a year cannot be told from one whose clock is a year ahead. So each leap of the clock,
and each pause between two runs, is noted with the last rows stored before it, and is left out of their age.
"""

import time
from bisect import bisect_left
from itertools import accumulate
from typing import Literal

from sqlite_utils import Database

AgedTable = Literal["scans", "results"]

# The stamp is rewritten this often, so a crash looks like a pause that is at most this much longer.
_STAMP_INTERVAL_MS = 60_000
# Restarts and corrections by a time server are shorter, and are too many to note.
_MIN_LEAP_MS = 10 * 60_000
# A leap under this fraction of an age limit counts as time that passed: a PC may be off every night.
_TRUSTED_FRACTION = 0.1
# A replayed file's scans are stamped up to half a second ahead. A file's own times may be anywhere.
_MAX_LEAD_MS = 1000


def last_stamp_ms(db: Database) -> int:
    """Return the latest time with which the last run stamped a result or an event, or 0."""
    query = """SELECT max(stamp) FROM (
        SELECT * FROM (SELECT time_ms AS stamp FROM events ORDER BY id DESC LIMIT 1)
        UNION ALL SELECT * FROM (SELECT max(stored_ms, min(time_ms, stored_ms + ?1)) FROM results
                                 ORDER BY id DESC LIMIT 1)
        UNION ALL SELECT * FROM (SELECT stored_ms FROM scans ORDER BY id DESC LIMIT 1))"""
    return db.execute(query, (_MAX_LEAD_MS,)).fetchone()[0] or 0


class LeapWatch:
    """Compares the wall clock with the monotonic one, and with the stamp that the last run left."""

    def __init__(self) -> None:
        self._committed: tuple[int, float] | None = None
        self._pending: tuple[int, float] | None = None

    def check(self, db: Database, now_ms: int) -> None:
        """Note any leap. Call it within a transaction, before rows are stamped with ``now_ms``."""
        monotonic_ms = 1000 * time.monotonic()
        self._pending = None
        if self._committed is None:
            stamp_ms = _stored_stamp_ms(db)
            leap_ms = 0 if stamp_ms is None else now_ms - stamp_ms
        else:
            stamp_ms, stamped_at_ms = self._committed
            elapsed_ms = round(monotonic_ms - stamped_at_ms)
            leap_ms = now_ms - stamp_ms - elapsed_ms
            if elapsed_ms < _STAMP_INTERVAL_MS and abs(leap_ms) < _MIN_LEAP_MS:
                return
        if abs(leap_ms) >= _MIN_LEAP_MS:
            db.execute(
                """INSERT INTO clock_leaps (scan, result, leap_ms, time_ms) VALUES (
                   (SELECT coalesce(max(id), 0) FROM scans), (SELECT coalesce(max(id), 0) FROM results), ?, ?)""",
                (leap_ms, now_ms),
            )
        db.execute("INSERT OR REPLACE INTO clock (id, time_ms) VALUES (1, ?)", (now_ms,))
        self._pending = (now_ms, monotonic_ms)

    def committed(self) -> None:
        """Say that the transaction of the last check went through. If not, the next check repeats it."""
        self._committed = self._pending or self._committed


class AgeLimit:
    """Tells which rows of a table are older than a limit, as of a time that ``LeapWatch`` has checked."""

    def __init__(self, db: Database, table: AgedTable, now_ms: int, limit_ms: float) -> None:
        id_column = table.removesuffix("s")
        query = f"SELECT {id_column}, leap_ms FROM clock_leaps WHERE abs(leap_ms) > ? ORDER BY 1"
        leaps = db.execute(query, (_TRUSTED_FRACTION * limit_ms,)).fetchall()
        self._last_ids = [last_id for last_id, _ in leaps]
        newest_first_ms = [leap_ms for _, leap_ms in reversed(leaps)]
        self._later_leaps_ms = list(accumulate(newest_first_ms, initial=0))[::-1]
        self._cutoff_ms = now_ms - limit_ms

    def is_exceeded(self, row_id: int, stored_ms: int) -> bool:
        leapt_since_ms = self._later_leaps_ms[bisect_left(self._last_ids, row_id)]
        return stored_ms + leapt_since_ms < self._cutoff_ms


def _stored_stamp_ms(db: Database) -> int | None:
    """A database of format 1 has no stamp of its own. Its last change of an instrument's state serves."""
    query = """SELECT coalesce((SELECT time_ms FROM clock),
                               (SELECT time_ms FROM events WHERE who IS NULL ORDER BY id DESC LIMIT 1))"""
    stamp_ms: int | None = db.execute(query).fetchone()[0]
    return stamp_ms
