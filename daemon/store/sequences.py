"""Stored messages by their ``seq``. A database that replaces another carries on from it, and reuses none."""

from typing import Literal

from sqlite_utils import Database

Table = Literal["results", "alarms"]

TABLES: dict[str, Table] = {"label": "results", "alarm": "alarms"}
"""Where the messages of each kind of topic are kept."""


def last(db: Database, table: Table, instrument: str) -> int:
    query = f"""SELECT max(seq) FROM (SELECT max(seq) AS seq FROM {table} WHERE instrument = ?1
                UNION ALL SELECT seq FROM spent_seqs WHERE instrument = ?1 AND kind = ?2)"""
    return db.execute(query, (instrument, table)).fetchone()[0] or 0


def bodies_after(db: Database, table: Table, instrument: str, seq: int, limit: int) -> list[str]:
    query = f"SELECT body FROM {table} WHERE instrument = ? AND seq > ? ORDER BY seq LIMIT ?"
    return [body for (body,) in db.execute(query, (instrument, seq, limit)).fetchall()]


def advance(db: Database, table: Table, instrument: str, seq: int) -> None:
    """Put on record that the next ``seq`` is above this one, and above all that are stored."""
    seq = max(seq, last(db, table, instrument))
    db.execute("INSERT OR REPLACE INTO spent_seqs VALUES (?, ?, ?)", (instrument, table, seq))
