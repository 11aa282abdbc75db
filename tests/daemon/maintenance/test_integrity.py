"""The background check and salvage. Damage is planted in synthetic databases."""

import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest
import spoiling
import ticking
from lab import install_drivers, ionnose_json, running, until, write_config
from salvaging import Impatient, go_on_recording, install, missing, recorder_for, recover
from spoiling import NAMES, contents, spoil

from ionnose.daemon import backups
from ionnose.daemon.maintenance import integrity
from ionnose.daemon.store import copies
from ionnose.daemon.store.salvage import notes as salvage_notes
from ionnose.spectra.errors import InputError


@pytest.fixture(autouse=True)
def _little_comes_at_once(monkeypatch):
    """Leave most rows of these small databases to the background."""
    monkeypatch.setattr("ionnose.daemon.store.salvage.succession._MAX_LARGE_ROWS", 20)
    monkeypatch.setattr("ionnose.daemon.store.salvage.succession._MAX_ROWS", 20)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return spoiling.survey(spoiling.build(tmp_path_factory.mktemp("whole") / "ionnose.db"))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return spoiling.survey(spoiling.build(tmp_path_factory.mktemp("small") / "ionnose.db", 60))


def test_a_salvage_waits_for_room_and_outlasts_new_damage(whole, tmp_path, monkeypatch):
    config = install(tmp_path, whole)
    spoil(config.database, whole.pages["scans", "internal"][0])
    copies.replace_damaged(config.database, NAMES)
    go_on_recording(config)
    recorder = recorder_for(config)
    salvager = integrity.Salvager(config.database, lambda: config, recorder)

    def scan_count():
        return len(contents(config.database)["scans"])

    with monkeypatch.context() as patch:
        patch.setattr(integrity, "_TIME_SLICE_S", 1e9)
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**12 * (scan_count() < 100)))
        with pytest.raises(copies.StoppedError):
            salvager.turn(Impatient(2))
    assert "the disk is full" in recorder.problems["store-salvage"]
    half_filled = spoiling.survey(config.database)
    assert 100 < len(half_filled.rows["scans"]) < len(whole.rows["scans"])
    spoil(config.database, half_filled.pages["scans", "leaf"][0])
    copies.replace_damaged(config.database, NAMES)
    salvager.turn(Impatient())
    assert not missing(whole, config)
    assert len(contents(config.database)["scans"]) == len(whole.rows["scans"]) + 4
    assert recorder.problems == {"store-salvage": None}


def test_the_background_check_finds_a_bad_page_of_any_table_or_index(whole, tmp_path):
    def finds(page):
        config = install(tmp_path / str(page), whole)
        if page:
            spoil(config.database, page)
        recorder = recorder_for(config)
        integrity.Checker(config.database, recorder).check(Impatient())
        shutil.rmtree(config.data_dir)
        return bool(recorder.damage)

    assert not finds(None)
    ours = {kind: pages for kind, pages in whole.pages.items() if kind[0] and "migrations" not in kind[0]}
    assert [kind for kind, pages in ours.items() if not finds(pages[-1])] == []


def test_the_background_check_goes_on_where_it_was_stopped(small, tmp_path):
    config = install(tmp_path, small)
    starts = (integrity.Checker(config.database, recorder_for(config)).check(Impatient(3)) for _ in range(20))
    assert not next(starts)
    assert any(starts)


def test_a_backup_that_finds_damage_tells_the_daemon(small, tmp_path):
    config = install(tmp_path, small)
    spoil(config.database, small.pages["scans", "leaf"][0])
    with pytest.raises(InputError, match="is damaged"):
        backups.backup(config, tmp_path / "copy.db")
    assert not list(tmp_path.glob("copy*"))
    recorder = recorder_for(config)
    with pytest.raises(copies.StoppedError):
        integrity.Salvager(config.database, lambda: config, recorder).turn(Impatient())
    assert "is damaged" in recorder.damage
    recover(config)
    assert salvage_notes.reported_damage(config.database) is None
    backups.backup(config, tmp_path / "copy.db")


def test_a_running_daemon_finds_old_damage_backs_up_and_takes_over_a_salvage(whole, tmp_path, monkeypatch):
    install_drivers(monkeypatch, tmp_path, **ticking.DRIVERS)
    config = write_config(
        tmp_path, more={"backup": {"folder": "backups"}}, live={"driver": "ticker", "rate": 20}
    )
    database = install(tmp_path, whole).database
    spoil(database, page := whole.pages["scans", "leaf"][0])
    with running(config) as (_, client):
        until(lambda: "data-lost" in [alarm["alarm"] for alarm in client.alarms("live")])
        (backup,) = until(lambda: list(tmp_path.glob("backups/*.db")))
        copied = {table["table"]: table["copied"] for table in ionnose_json("salvage", config, whole.path)}
        seq = client.status()["live"]["seq"]
        until(lambda: client.status()["live"]["seq"] > seq)
    lost_ids = {rowid for _, rowid in whole.on_page[page]}
    assert whole.rows["scans"].keys() - contents(backup)["scans"].keys() == lost_ids
    assert {table: count for table, count in copied.items() if count} == {"scans": len(lost_ids)}
    with closing(sqlite3.connect(database)) as db:
        query = (
            "SELECT count(*) FROM results JOIN scans ON scan = scans.id WHERE results.instrument != 'live'"
        )
        assert db.execute(query).fetchone() == (len(whole.rows["scans"]),)
