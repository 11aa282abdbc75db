"""The tables and indexes as the migrations make them, for code that treats all tables alike."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlite_utils import Database

from ..schema import FORMAT, migrations
from .pages import Row

_TYPES: dict[str, type] = {"TEXT": str, "BLOB": bytes}
# No text, zip or zlib stream ends in so many zeros.
_BLANK = bytes(16)


@dataclass(frozen=True, eq=False)
class Table:
    """``widths`` are its numbers of columns in all formats. ``root`` is its first page in a new database."""

    name: str
    columns: tuple[str, ...]
    types: tuple[type, ...]
    widths: frozenset[int]
    has_id: bool
    is_in_all_formats: bool
    root: int
    indexes: Mapping[str, tuple[str, ...]]

    def fits(self, types: Sequence[type | None]) -> bool:
        """Tell whether a record is one of this table's. No two tables have records of the same form."""
        return (
            len(types) in self.widths
            and (types[0] is None) == self.has_id
            and all(found in (None, wanted) for found, wanted in zip(types, self.types, strict=False))
        )

    def named(self, row: Row) -> dict[str, Any]:
        return dict(zip(self.columns, row, strict=True))


SCHEMA_TABLE = Table(
    name="sqlite_schema",
    columns=("type", "name", "tbl_name", "rootpage", "sql"),
    types=(str, str, str, float, str),
    widths=frozenset([5]),
    has_id=False,
    is_in_all_formats=True,
    root=1,
    indexes={},
)


@cache
def tables() -> dict[str, Table]:
    """Return the tables by name, each with those indexes that list all its rows."""
    widths = defaultdict(list)
    with closing(Database(memory=True, execute_plugins=False)) as db:
        for next_migration in [*(migration.name for migration in migrations.pending(db)[1:]), None]:
            migrations.apply(db, stop_before=next_migration)
            for table in db.tables:
                widths[table.name].append(len(table.columns))
        roots = dict(db.execute("SELECT name, rootpage FROM sqlite_master").fetchall())
        return {
            table.name: Table(
                name=table.name,
                columns=tuple(column.name for column in table.columns),
                types=tuple(_TYPES.get(column.type, float) for column in table.columns),
                widths=frozenset(widths[table.name]),
                has_id=table.pks == ["id"] and table.columns_dict["id"] is int,
                is_in_all_formats=len(widths[table.name]) == FORMAT,
                root=roots[table.name],
                indexes={index.name: tuple(index.columns) for index in table.indexes if not index.partial},
            )
            for table in db.tables
            if not table.name.startswith("_")
        }


def is_blanked(table: Table, row: Row) -> bool:
    """Tell whether the last page of a long row was zeroed, which leaves the file's structure valid."""
    for column, value in zip(table.columns, row, strict=True):
        if isinstance(value, str) and column in ("body", "description") and value.endswith("\0"):
            return True
        if isinstance(value, bytes) and value.endswith(_BLANK):
            named = table.named(row)
            if table.name == "axes":
                digest = hashlib.sha256(named["description"].encode() + value).hexdigest()
                return not digest.startswith(named["id"])
            return table.name in ("models", "trajectories") or "zlib" in str(named.get("encoding"))
    return False
