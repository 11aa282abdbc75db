"""Inserting many rows."""

from collections.abc import Sequence
from itertools import chain

from sqlite_utils import Database

# Few sizes, so that their statements stay compiled.
_ROWS_A_STATEMENT = (64, 8, 1)


def insert_rows(db: Database, into: str, rows: Sequence[tuple[object, ...]]) -> int:
    """Return the id of the last. ``executemany`` would have to win the interpreter back after every row."""
    done = last = 0
    for size in _ROWS_A_STATEMENT:
        while len(rows) - done >= size:
            values = ",".join([f"({','.join('?' * len(rows[0]))})"] * size)
            cursor = db.conn.execute(
                f"INSERT INTO {into} VALUES {values}", [*chain(*rows[done : done + size])]
            )
            done, last = done + size, cursor.lastrowid or 0
    return last
