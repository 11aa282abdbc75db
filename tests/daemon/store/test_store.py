import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from ionnose.daemon.store import labels, scans
from ionnose.daemon.store.connection import open_reader, open_writer, replacement_note
from ionnose.daemon.store.schema import FORMAT
from ionnose.daemon.times import to_ms
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Axis, Scan


@pytest.fixture
def db(tmp_path):
    with closing(open_writer(tmp_path / "store.db")) as opened:
        yield opened


def test_commits_are_durable_and_the_format_is_recorded(db):
    pragmas = [
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous", "user_version")
    ]
    assert pragmas == ["wal", 2, FORMAT]


def test_readers_cannot_write(db, tmp_path):
    with pytest.raises(InputError, match="readonly"), open_reader(tmp_path / "store.db") as reader:
        labels.add(reader, "a", 0, 1, "x", "")


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (np.array([1e-16, np.nan]), (Axis.of_channels(["44", "ethanol"]),)),
        (
            np.arange(20_000, dtype=">i2").reshape(200, 100).T,
            tuple(Axis("t", "s", np.arange(n) / 7) for n in (100, 200)),
        ),
    ],
)
def test_a_scan_comes_back_as_it_was(db, values, axes):
    time = datetime(2026, 1, 5, 9, 30, 12, 250_000, UTC)
    scan = Scan(values, axes, "ms", "A", time, "a", "vessel 2", {"emission_ma": np.float32(1.5), "mode": "x"})
    packed = scans.pack(scan, to_ms(time))
    (back,) = scans.StoredScans(db, [*scans.add(db, [("a", packed)])])
    np.testing.assert_array_equal(back.values, values, strict=True)
    assert (back.time, back.unit, back.stream, back.conditions) == (time, "A", "vessel 2", scan.conditions)
    assert [(a.channels, a.values.tolist()) for a in back.axes] == [
        (a.channels, a.values.tolist()) for a in axes
    ]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ([(0, 9, "a"), (10, 19, "a")], [(0, 9, "a"), (10, 19, "a")]),
        ([(0, 9, "a"), (5, 19, "a")], [(0, 19, "a")]),
        ([(0, 19, "a"), (5, 9, "b")], [(0, 4, "a"), (5, 9, "b"), (10, 19, "a")]),
        ([(5, 9, "b"), (0, 19, "a")], [(0, 19, "a")]),
        ([(0, 19, "a"), (10, 30, None)], [(0, 9, "a")]),
    ],
)
def test_later_labels_override_earlier_ones(db, statements, expected):
    labels.add(db, "other", 0, 99, "z", "")
    for statement in statements:
        labels.add(db, "one", *statement, "")
    assert [interval[:3] for interval in labels.intervals(db, "one")] == expected


def test_a_newer_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "new.db")) as connection:
        connection.execute(f"PRAGMA user_version = {FORMAT + 1}")
    with pytest.raises(InputError, match="Upgrade ionnose"):
        open_writer(tmp_path / "new.db")


def test_a_damaged_database_is_left_alone(tmp_path):
    (tmp_path / "bad.db").write_bytes(b"precious" * 1000)
    with pytest.raises(InputError, match="is damaged"):
        open_writer(tmp_path / "bad.db")
    assert (tmp_path / "bad.db").read_bytes() == b"precious" * 1000


def test_a_reader_waits_while_the_database_is_being_replaced(tmp_path, monkeypatch):
    database = tmp_path / "ionnose.db"
    replacement_note(database).touch()
    monkeypatch.setattr("time.sleep", lambda _: open_writer(database).close())
    with open_reader(database) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (FORMAT,)
