"""A database with every kind of page, ways to damage it, and SQLite's own word on which rows a page holds."""

import json
import random
import sqlite3
import zlib
from collections import defaultdict
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlite_utils import Database

from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.schema import migrations

PAGE = 4096
START_MS = 1_700_000_000_000
NAMES = ("a", "b")


def record(db, count, start_ms=START_MS):
    """Append scans and their results, for two instruments by turns. Every 25th scan needs overflow pages."""
    noise = random.Random(start_ms)
    for n in range(count):
        name = NAMES[n % 2]
        time_ms = start_ms + 1000 * n
        data = zlib.compress(noise.randbytes(200 if n % 25 else 14_000))
        scan = db.execute(
            "INSERT INTO scans VALUES (NULL, ?1, ?2, ?2, ?2, 1, NULL, 'ms', 'A', 'axis', 0, '{}', NULL,"
            " '<f8 shuffle-zlib', ?3)",
            (name, time_ms, data),
        ).lastrowid
        seq = last_seq(db, name) + 1
        body = json.dumps({"seq": seq, "time": time_ms, "more": "é" * 100})
        db.execute(
            "INSERT INTO results (instrument, seq, scan, time_ms, status, confidence, body, follows)"
            " VALUES (?, ?, ?, ?, 'ok', 0.5, ?, 0)",
            (name, seq, scan, time_ms, body),
        )


def last_seq(db, name):
    query = """SELECT max(seq) FROM (SELECT max(seq) AS seq FROM results WHERE instrument = ?1
               UNION SELECT seq FROM spent_seqs WHERE instrument = ?1 AND kind = 'results')"""
    return db.execute(query, (name,)).fetchone()[0] or 0


def build(path, count=480, is_first_format=False):
    """Write a synthetic record. A sixth of its scans are pruned, and still lie on free pages."""
    path.parent.mkdir(exist_ok=True)
    db = Database(path) if is_first_format else open_writer(path)
    with closing(db):
        if is_first_format:
            migrations.apply(db, stop_before=migrations.pending(db)[1].name)
        db.execute("PRAGMA secure_delete = OFF")
        with db.atomic():
            record(db, count)
            for n in range(count // 4):
                at = START_MS + 1000 * n
                db.execute(
                    "INSERT INTO labels (id, instrument, stream, from_ms, to_ms, label, time_ms, who) "
                    "VALUES (NULL, 'a', NULL, ?1, ?1, 'growth', ?1, 'me')",
                    (at,),
                )
                db.execute(
                    "INSERT INTO reference_values (instrument, quantity, at_ms, value, time_ms, who)"
                    " VALUES ('a', 'od', ?1, ?2, ?1, 'me')",
                    (at, n / 2),
                )
                db.execute("INSERT INTO events VALUES (NULL, 'a', ?, 'connected', 'again', NULL)", (at,))
                db.execute(
                    "INSERT INTO alarms VALUES (NULL, 'a', ?, 'disk', NULL, 'raised', ?)", (n + 1, f"[{at}]")
                )
            for n, model in enumerate(("first", "second", "third")):
                db.execute("INSERT INTO models VALUES (?, NULL, '[]', ?)", (model, bytes([n + 1]) * 10_000))
            lines = [
                ("promoted", "first"),
                ("promoted", "second"),
                ("promoted", "third"),
                ("rolled-back", "third"),
            ]
            for n, line in enumerate(lines):
                db.execute(
                    "INSERT INTO model_history VALUES (NULL, 'a', ?, NULL, ?, ?, 'why', 'me')",
                    (START_MS + n, *line),
                )
            db.execute("INSERT INTO axes VALUES ('axis', '{}', x'0102')")
            db.execute(
                "INSERT INTO batches (instrument, name, start_ms, good, note) VALUES ('a', 'B1', 1, 0, '')"
            )
            db.execute("INSERT INTO trajectories (instrument, lesson, data) VALUES ('a', 'hash', x'01')")
            db.execute("INSERT INTO driver_memory VALUES ('a', 'key', 'value')")
        with db.atomic():
            db.execute("DELETE FROM scans WHERE id BETWEEN ? AND ?", (count // 6, count // 3))
    return path


def contents(path):
    """Return each table's rows by rowid."""
    with closing(sqlite3.connect(path)) as db:
        names = db.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'")
        return {
            name: {row[0]: row[1:] for row in db.execute(f"SELECT rowid, * FROM {name} ORDER BY rowid")}
            for (name,) in names.fetchall()
        }


def survey(path):
    """Return the rows, the pages by owner and kind, and the rows on each page, from SQLite's ``dbstat``."""
    rows = contents(path)
    with closing(sqlite3.connect(path)) as db:
        try:
            listed = db.execute(
                "SELECT name, path, pageno, pagetype, ncell FROM dbstat ORDER BY 1, 2"
            ).fetchall()
        except sqlite3.OperationalError:
            pytest.skip("this SQLite has no dbstat")
    pages = defaultdict(list)
    on_page = defaultdict(set)
    rowids = {name: iter(table) for name, table in rows.items()}
    for name, place, page, kind, cell_count in listed:
        pages[name, kind].append(page)
        if name in rows and kind == "leaf":
            leaf = [(name, next(rowids[name])) for _ in range(cell_count)]
            on_page[page] = set(leaf)
        elif name in rows and kind == "overflow":
            on_page[page] = {leaf[int(place.rpartition("/")[2].partition("+")[0], 16)]}
    page_count = path.stat().st_size // PAGE
    pages["", "free"] = sorted(set(range(1, page_count + 1)) - {row[2] for row in listed})
    return SimpleNamespace(path=path, rows=rows, pages=pages, on_page=on_page, page_count=page_count)


def spoil(path, page, seed=None):
    """Overwrite a page with zeros, or with random bytes if there is a seed."""
    with path.open("r+b") as file:
        file.seek(PAGE * (page - 1))
        file.write(bytes(PAGE) if seed is None else random.Random(seed).randbytes(PAGE))
