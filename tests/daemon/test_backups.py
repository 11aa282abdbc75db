"""Backup, restore and salvage, with a daemon that watches a folder."""

import sqlite3
from contextlib import closing

import pytest
from lab import until, write_config
from spoiling import spoil

from ionnose.daemon import backups
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon
from ionnose.daemon.store import copies
from ionnose.spectra.errors import InputError


@pytest.fixture
def config(tmp_path):
    (tmp_path / "inbox").mkdir()
    return load_config(write_config(tmp_path, a={"driver": "folder", "path": "inbox", "settle_s": 0.05}))


def deliver(config, name):
    """Two of the three scans are equal, and all have the file's time."""
    (config.path.parent / "inbox" / name).write_text("28,32,44\n7,2,1\n7,2,1\n6,1,3\n")


def record_up_to(config, seq):
    with Daemon(config):
        until(lambda: Client(config).status()["a"]["seq"] == seq)


def execute(database, statement):
    with closing(sqlite3.connect(database)) as db, db:
        return db.execute(statement).fetchall()


@pytest.mark.parametrize("pruned", [None, "here", "there"])
def test_a_file_read_again_after_a_restore_is_not_salvaged_a_second_time(config, tmp_path, pruned):
    database = config.data_dir / "ionnose.db"
    deliver(config, "first.csv")
    record_up_to(config, 3)
    backups.backup(config, tmp_path / "backup.db")
    deliver(config, "second.csv")
    record_up_to(config, 6)
    replaced = backups.restore(config, tmp_path / "backup.db")
    record_up_to(config, 9)
    if pruned:
        execute(database if pruned == "here" else replaced, "DELETE FROM scans WHERE id = 5 OR id = 4")
    for _ in range(2):
        backups.salvage(config, replaced)
        assert execute(database, "SELECT count(*) FROM scans") == [(6,)]
        linked = execute(database, "SELECT seq FROM results JOIN scans ON scan = scans.id ORDER BY seq")
        assert linked == [(1,), (2,), (3,), (7,), (8,), (9,)]
        assert execute(database, "SELECT count(*) FROM results") == [(6,)]


def test_the_result_of_one_of_two_equal_scans_is_salvaged(config, tmp_path):
    database = config.data_dir / "ionnose.db"
    deliver(config, "first.csv")
    record_up_to(config, 3)
    backups.backup(config, tmp_path / "backup.db")
    execute(database, "DELETE FROM results WHERE seq = 1")
    assert backups.salvage(config, tmp_path / "backup.db").copied == 1
    assert execute(database, "SELECT seq FROM results ORDER BY seq") == [(1,), (2,), (3,)]


def test_restore_refuses_the_present_database_under_any_name(config, tmp_path):
    with Daemon(config):
        pass
    (tmp_path / "link.db").hardlink_to(config.data_dir / "ionnose.db")
    for name in ("data/ionnose.db", "link.db"):
        with pytest.raises(InputError, match="is the present database"):
            backups.restore(config, tmp_path / name)
    assert not list(config.data_dir.glob("replaced-*"))


def test_the_placeholder_of_lost_scans_goes_once_a_scan_follows_it(config, monkeypatch):
    monkeypatch.setattr("ionnose.daemon.maintenance.housekeeping._INTERVAL_S", 0.02)
    database = config.data_dir / "ionnose.db"
    deliver(config, "first.csv")
    record_up_to(config, 3)
    spoil(database, execute(database, "SELECT rootpage FROM sqlite_master WHERE name = 'scans'")[0][0])
    backups.salvage(config, copies.replace_damaged(database, ["a"]))
    assert execute(database, "SELECT instrument FROM scans") == [("",)]
    with Daemon(config):
        deliver(config, "second.csv")
        until(lambda: execute(database, "SELECT instrument FROM scans") == [("a",)] * 3)
    assert execute(database, "SELECT min(id) > 3 FROM scans") == [(1,)]
