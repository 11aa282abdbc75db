"""Reading the whole database, a little at a time, so that damage to old pages comes to light."""

from contextlib import closing

import msgspec
from sqlite_utils import Database

from ..connection import DamagedStoreError
from .layout import Table, is_blanked, tables

# A slice takes some milliseconds, during which the log cannot be emptied.
_SLICE_ROWS = 500
_SLICE_BYTES = 2 * 2**20


class Position(msgspec.Struct, frozen=True):
    """The check has come as far as this row of the table with this number."""

    table: int = 0
    rowid: int = 0


def check_slice(db: Database, position: Position) -> Position | None:
    """Read some rows in full, and look each up in every index. Returns ``None`` after the last.

    Raises:
        DamagedStoreError: A row is blank or missing from an index.
        sqlite3.DatabaseError: SQLite met a bad page.
    """
    if position.table >= len(tables()):
        return None
    table = list(tables().values())[position.table]
    db.conn.text_factory = _text
    db.execute("BEGIN")
    try:
        last = _read_rows(db, table, position.rowid)
        _check_indexes(db, table, position.rowid, last)
    finally:
        db.conn.rollback()
    return Position(position.table, last) if last > position.rowid else Position(position.table + 1)


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise DamagedStoreError("a stored text is garbled") from None


def _read_rows(db: Database, table: Table, after: int) -> int:
    columns = ", ".join(table.columns)
    query = f"SELECT rowid, {columns} FROM {table.name} WHERE rowid > ? ORDER BY rowid LIMIT ?"
    last = after
    size_bytes = 0
    with closing(db.execute(query, (after, _SLICE_ROWS))) as rows:
        for row in rows:
            if row[0] <= last or is_blanked(table, row[1:]):
                raise DamagedStoreError(f"row {row[0]} of {table.name} is damaged")
            last = row[0]
            size_bytes += sum(len(value) for value in row if isinstance(value, str | bytes))
            if size_bytes > _SLICE_BYTES:
                break
    return last


def _check_indexes(db: Database, table: Table, after: int, last: int) -> None:
    definitions = dict(db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'index'").fetchall())
    for index in db.table(table.name).indexes:
        # An index on an expression cannot be searched by columns. Backups check those.
        if None in index.columns:
            continue
        condition = definitions[index.name].partition("WHERE")[2] if index.partial else "1"
        through = f'{table.name} AS listed INDEXED BY "{index.name}" WHERE ({condition})'
        match = " AND ".join(f'listed."{name}" IS own."{name}"' for name in (*index.columns, "rowid"))
        query = f"""SELECT rowid FROM {table.name} AS own NOT INDEXED
                    WHERE rowid > ? AND rowid <= ? AND ({condition})
                    AND NOT EXISTS (SELECT 1 FROM {through} AND {match})"""
        if missing := db.execute(query, (after, last)).fetchall():
            raise DamagedStoreError(f"row {missing[0][0]} of {table.name} is missing from {index.name}")
        if not after:
            # Even an empty index has a page.
            db.execute(f'SELECT 1 FROM {through} ORDER BY "{index.columns[0]}" LIMIT 1').fetchall()
