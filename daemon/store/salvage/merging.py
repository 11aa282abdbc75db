"""Putting rows of another database into the present one. Doing so twice changes nothing."""

import heapq
import json
from collections import Counter, deque
from collections.abc import Sequence
from operator import itemgetter

from sqlite_utils import Database

from ...times import now_ms
from .. import events, results, sequences
from .damaged_file import DamagedFile
from .layout import Table, tables
from .pages import Row

# The columns that tell a row from all others when its id cannot, where those are not all of them.
_IDENTITY = {
    # Not the time of arrival: after a restore, a watched folder delivers the same scan again.
    "scans": ("instrument", "time_ms", "conditions", "axes", "data"),
    "results": ("instrument", "stream", "time_ms", "body"),
    "alarms": ("instrument", "body"),
    "model_history": ("instrument", "time_ms", "model", "who"),
}
# Equal rows come within a millisecond of each other, so few need be remembered.
_MAX_REMEMBERED = 10_000
# A judgement: two scans of the same time that agree in so much at both ends are taken to be equal.
_END_BYTES = 8192
_VOID_PREFIX = "void, after damage to the database: "
# What a result says, apart from when it was stored. A damaged body may be no JSON.
_CONTENT = "CASE WHEN json_valid({0}) THEN json_remove({0}, '$.seq', '$.outage_id') END"
_REPEATED_RESULTS = f"""
    SELECT id, body FROM results WHERE instrument IS :instrument AND time_ms IS :time_ms
    AND stream IS (SELECT iif(count(*), stream, :stream) FROM scans WHERE id = :scan)
    AND CASE WHEN :scan IS NOT NULL AND EXISTS (SELECT 1 FROM scans WHERE scans.id = results.scan)
        THEN scan IN (SELECT value FROM json_each(:equal_scans))
        ELSE {_CONTENT.format("body")} = {_CONTENT.format(":body")} END
    ORDER BY id"""


def insert_with_ids(db: Database, table: Table, rows: Sequence[Row]) -> int:
    """Insert rows whose ids were kept free for them, and return how many were new."""
    before = db.conn.total_changes
    marks = ",".join("?" * len(table.columns))
    db.conn.executemany(f"INSERT OR IGNORE INTO {table.name} VALUES ({marks})", rows)
    return db.conn.total_changes - before


def note_arrival(db: Database, table: Table, count: int) -> None:
    """Tell retention of new labels, and mend the models' history, in the transaction that adds the rows."""
    if count and table.name in ("labels", "reference_values"):
        events.add(db, "", now_ms(), "salvage", f"{count} rows of {table.name}")
    if count and table.name in ("models", "model_history"):
        mend_history(db)


class Merger:
    """Inserts one table's rows, slice by slice, from a database whose ids and seqs may collide with ours.

    A row that is there already is left out, and the others get new ids. ``may_advance_seq`` must be false
    while a recorder is counting.
    """

    def __init__(self, source: DamagedFile, table: Table, may_advance_seq: bool) -> None:
        self._source = source
        self._table = table
        self._may_advance_seq = may_advance_seq
        self._key = itemgetter(*map(table.columns.index, _IDENTITY.get(table.name, table.columns[1:])))
        self._scans: dict[int, Row] = {}
        self._seen: Counter[int] = Counter()
        self._seen_in_slice: Counter[int] = Counter()
        self._renumbered: set[str] = set()
        self._recent_bodies: deque[set[str]] = deque(maxlen=2)
        self._first_new_id: int | None = None

    def prepare(self, rows: Sequence[Row]) -> None:
        """Begin the next slice, and read all that it needs of the source, for which the writer must not wait."""
        if len(self._seen) > _MAX_REMEMBERED:
            self._seen.clear()
        self._seen.update(self._seen_in_slice)
        self._scans.clear()
        self._recent_bodies.append({self._table.named(row).get("body", "") for row in rows})
        scans = tables()["scans"]
        for row in rows:
            old_id = self._table.named(row).get("scan")
            if isinstance(old_id, int) and (scan := self._source.row(scans, old_id)):
                self._scans[old_id] = _identity(scans, scan)

    def insert(self, db: Database, rows: Sequence[Row]) -> int:
        """Insert the prepared slice, and return how many rows were new. It may be tried again if it fails."""
        self._seen_in_slice.clear()
        if self._first_new_id is None:
            self._first_new_id = results.last_id(db) + 1
        if not self._table.has_id:
            return insert_with_ids(db, self._table, rows)
        if self._table.name in ("scans", "results"):
            return sum(
                self._append(db, row, _equals(db, self._table.name, _identity(self._table, row)))
                for row in rows
            )
        if self._table.name == "alarms":
            present = self._present(db, f"body IN ({','.join('?' * len(rows))})", [row[-1] for row in rows])
            return sum(self._append(db, row, present.get(self._key(row), [])) for row in rows)
        return self._interleave(db, rows)

    def _existing_id(self, row: Row, equals: Sequence[int]) -> int | None:
        """Return the id that a row has here. The second of two equal rows is the second of those here."""
        return self._next_equal(hash(self._key(row)), equals)

    def _next_equal(self, key: int, equals: Sequence[int]) -> int | None:
        rank = self._seen[key] + self._seen_in_slice[key]
        self._seen_in_slice[key] += 1
        return equals[rank] if rank < len(equals) else None

    def _present(self, db: Database, condition: str, parameters: Sequence[object]) -> dict[Row, list[int]]:
        present: dict[Row, list[int]] = {}
        for row in db.execute(f"SELECT * FROM {self._table.name} WHERE {condition}", parameters):
            present.setdefault(self._key(row), []).append(row[0])
        return present

    def _append(self, db: Database, row: Row, equals: Sequence[int]) -> bool:
        named = self._table.named((None, *row[1:]))
        existing_id = self._existing_id(row, equals)
        if existing_id is None and self._table.name == "results":
            existing_id = self._repeated_result(db, row)
        if named.get("seq") is not None:
            named["seq"] = self._free_seq(db, named["instrument"], named["seq"], existing_id)
        if named.get("scan") is not None:
            named["scan"] = self._linked_scan(db, named["scan"])
        if existing_id is None:
            return bool(insert_with_ids(db, self._table, [tuple(named.values())]))
        if named.get("scan") is not None:
            db.execute(
                "UPDATE results SET scan = ? WHERE id = ?"
                " AND NOT EXISTS (SELECT 1 FROM scans WHERE scans.id = results.scan)",
                (named["scan"], existing_id),
            )
        return False

    def _repeated_result(self, db: Database, row: Row) -> int | None:
        """Return the id of the result that the same scan got here, under another ``seq``.

        Where either scan is not stored, the content of the two results must be equal.
        """
        named = self._table.named(row)
        equal_scans = self._equal_scans(db, named["scan"])
        parameters = named | {"scan": next(iter(equal_scans), None), "equal_scans": json.dumps(equal_scans)}
        # One that the source holds too belongs to another scan, however alike the two are.
        repeats = [
            result_id
            for result_id, body in db.execute(_REPEATED_RESULTS, parameters).fetchall()
            if result_id < (self._first_new_id or 0)
            and not any(body in bodies for bodies in self._recent_bodies)
        ]
        return self._next_equal(hash(repeats[0]), repeats) if repeats else None

    def _equal_scans(self, db: Database, old_id: int) -> list[int]:
        return _equals(db, "scans", self._scans[old_id]) if old_id in self._scans else []

    def _linked_scan(self, db: Database, old_id: int) -> int | None:
        equals = self._equal_scans(db, old_id)
        return old_id if old_id in equals else next(iter(equals), None)

    def _free_seq(self, db: Database, instrument: str, seq: int, existing_id: int | None) -> int | None:
        """Return the seq that a row may keep. From an instrument's first collision on, its rows get none."""
        kind: sequences.Table = "results" if self._table.name == "results" else "alarms"
        holder = db.execute(f"SELECT id FROM {kind} WHERE instrument = ? AND seq = ?", (instrument, seq))
        if any(found != existing_id for (found,) in holder.fetchall()):
            self._renumbered.add(instrument)
        if not self._may_advance_seq and seq > sequences.last(db, kind, instrument):
            return None
        # The newest rows will no longer tell the last seq, should the index be lost.
        if existing_id is None:
            sequences.advance(db, kind, instrument, seq)
        return None if instrument in self._renumbered else seq

    def _interleave(self, db: Database, rows: Sequence[Row]) -> int:
        """In these tables a later row overrides an earlier one, so each must go to its place in time."""
        table = self._table
        is_timed = "time_ms" in table.columns

        def time_ms(row: Row) -> int:
            return (row[table.columns.index("time_ms")] or 0) if is_timed else 0

        clock = "time_ms" if is_timed else "0"
        times = list(map(time_ms, rows))
        present = self._present(db, f"{clock} BETWEEN ? AND ?", (min(times), max(times)))
        new = [row for row in rows if self._existing_id(row, present.get(self._key(row), [])) is None]
        if not new:
            return 0
        # Rows without a time go before all of ours.
        after_ms = min(map(time_ms, new)) if is_timed else -1
        later = f"FROM {table.name} WHERE id >= (SELECT min(id) FROM {table.name} WHERE {clock} > ?)"
        moved = db.execute(f"SELECT * {later} ORDER BY id", (after_ms,)).fetchall()
        db.execute(f"DELETE {later}", (after_ms,))
        insert_with_ids(db, table, [(None, *row[1:]) for row in heapq.merge(new, moved, key=time_ms)])
        return len(new)


def _identity(table: Table, row: Row) -> Row:
    """Of a scan's data the two ends are enough, and a slice of them stays small."""
    named = table.named(row)
    values = [named[column] for column in _IDENTITY[table.name]]
    if table.name == "scans":
        data = values.pop() or b""
        values += [data[:_END_BYTES], data[-_END_BYTES:]]
    return tuple(values)


def _equals(db: Database, table: str, identity: Row) -> list[int]:
    ends = f"ifnull(substr(data, 1, {_END_BYTES}), x'') IS ? AND ifnull(substr(data, -{_END_BYTES}), x'')"
    condition = " AND ".join(f"{ends if name == 'data' else name} IS ?" for name in _IDENTITY[table])
    return sorted(found for (found,) in db.execute(f"SELECT id FROM {table} WHERE {condition}", identity))


def mend_history(db: Database) -> None:
    """Make the models' history consistent with the models that are stored.

    A line that activates a lost model, or withdraws one that is not active, becomes a ``kept``, which
    changes nothing. It gets its action back if what it lacked turns up.
    """
    stored = {model for (model,) in db.execute("SELECT id FROM models")}
    query = "SELECT id, instrument, quantity, action, model, reason FROM model_history ORDER BY id"
    stacks: dict[tuple[str, str | None], list[str]] = {}
    for line, instrument, quantity, *written in db.execute(query).fetchall():
        action, model, reason = written
        if action == "kept" and reason and reason.startswith(_VOID_PREFIX):
            action, _, reason = reason.removeprefix(_VOID_PREFIX).partition(", ")
        stack = stacks.setdefault((instrument, quantity), [])
        if action == "rolled-back" and stack[-1:] == [model]:
            stack.pop()
        elif action in ("configured", "promoted") and model in stored:
            stack.append(model)
        elif action != "kept" and instrument:
            reason = f"{_VOID_PREFIX}{action}, {reason}"
            action = "kept"
        if [action, model, reason] != written:
            db.execute("UPDATE model_history SET action = ?, reason = ? WHERE id = ?", (action, reason, line))
