"""Inserting many rows."""

from collections.abc import Sequence
from itertools import chain

from sqlite_utils import Database

# Few sizes, so that their statements stay compiled.
_ROWS_PER_STATEMENT = (64, 8, 1)


def insert_rows(db: Database, into: str, rows: Sequence[tuple[object, ...]]) -> int:
    """Insert rows, and return the id of the last. ``executemany`` would wait for the GIL after every row."""
    inserted = 0
    last_id = 0
    for size in _ROWS_PER_STATEMENT:
        while len(rows) - inserted >= size:
            row_marks = f"({','.join('?' * len(rows[0]))})"
            statement = f"INSERT INTO {into} VALUES {','.join([row_marks] * size)}"
            cursor = db.conn.execute(statement, [*chain(*rows[inserted : inserted + size])])
            inserted += size
            last_id = cursor.lastrowid or 0
    return last_id
