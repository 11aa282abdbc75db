"""How far each topic's ``seq`` has come. A database that replaces another carries on from it, and reuses none."""

from typing import Literal

from sqlite_utils import Database

Table = Literal["results", "alarms"]


def last(db: Database, table: Table, instrument: str) -> int:
    query = f"""SELECT max(seq) FROM (SELECT max(seq) AS seq FROM {table} WHERE instrument = ?1
                UNION ALL SELECT seq FROM spent_seqs WHERE instrument = ?1 AND kind = ?2)"""
    return db.execute(query, (instrument, table)).fetchone()[0] or 0


def carry_over(old: Database, new: Database, instrument: str) -> None:
    table: Table
    for table in ("results", "alarms"):
        seq = max(last(db, table, instrument) for db in (old, new))
        new.execute("INSERT OR REPLACE INTO spent_seqs VALUES (?, ?, ?)", (instrument, table, seq))
