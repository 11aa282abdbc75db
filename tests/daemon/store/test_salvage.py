"""Damage is planted in synthetic databases."""

import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from itertools import count

import pytest
import spoiling
from salvaging import (
    go_on_recording,
    install,
    installation,
    missing,
    recover,
)
from spoiling import NAMES, PAGE, contents, last_seq, spoil

from ionnose.daemon import backups
from ionnose.daemon.store import copies, driver_memory, labels, models
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.salvage.damaged_file import DamagedFile
from ionnose.daemon.store.salvage.layout import tables
from ionnose.drivers.base import LATCH, Context, Memory
from ionnose.drivers.common.filament import FilamentGuard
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


def seqs(config):
    with closing(sqlite3.connect(config.database)) as db:
        return [last_seq(db, name) for name in NAMES]


def check_recovery(original, folder, pages, seed=None):
    """Damage pages, and require that exactly their rows are lost and reported. Returns the share recovered."""
    config = install(folder, original)
    for page in pages:
        spoil(config.database, page, seed)
    damaged_bytes = config.database.read_bytes()
    aside = copies.replace_damaged(config.database, NAMES)
    assert min(seqs(config)) >= len(original.rows["results"]) // 2
    go_on_recording(config)
    report = backups.salvage(config, aside)
    gone = missing(original, config)
    assert gone == set().union(*(original.on_page[page] for page in pages))
    for table in report.tables:
        counts = [loss.rows for loss in table.lost]
        lost_count = sum(name == table.table for name, _ in gone)
        assert None in counts or sum(counts) == lost_count
    assert aside.read_bytes() == damaged_bytes
    with closing(open_writer(config.database)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        stored = {model for (model,) in db.execute("SELECT id FROM models")}
        assert set(models.active_ids(db, "a").values()) <= stored
        live = db.execute(
            "SELECT id, scan FROM results WHERE time_ms >= ?", (2 * spoiling.START_MS,)
        ).fetchall()
    assert min(live) > (max(original.rows["results"]), 0)
    assert min(scan for _, scan in live) > max(original.rows["scans"])
    shutil.rmtree(folder)
    return 1 - len(gone) / sum(map(len, original.rows.values()))


def test_every_row_on_an_undamaged_page_survives_50_seeded_pages(whole, tmp_path):
    shares = [
        check_recovery(
            whole,
            tmp_path / "x",
            [random.Random(seed).randint(1, whole.page_count)],
            seed if seed % 2 else None,
        )
        for seed in range(50)
    ]
    print(f"\nOf {whole.page_count} pages and {sum(map(len, whole.rows.values()))} rows:", end=" ")
    print(f"{sum(shares) / 50:.2%} recovered on average, and {min(shares):.2%} at worst")
    assert min(shares) < 1


def test_damage_to_each_kind_of_page_of_each_table_and_index(whole, tmp_path):
    for pages in whole.pages.values():
        check_recovery(whole, tmp_path / "x", pages[-1:])


@pytest.mark.parametrize("is_first_format", [True, False])
def test_pruned_scans_stay_pruned_without_the_root_the_schema_or_the_free_list(tmp_path, is_first_format):
    original = spoiling.survey(spoiling.build(tmp_path / "ionnose.db", 300, is_first_format))
    root = original.pages["scans", "internal"][0]
    trunk = int.from_bytes(original.path.read_bytes()[32:36])
    for pages in ([1], [root], [root, 1], [root, trunk]):
        check_recovery(original, tmp_path / "x", pages, seed=1)


def test_tables_are_told_by_their_form_when_vacuum_has_moved_them(tmp_path):
    with closing(sqlite3.connect(spoiling.build(tmp_path / "ionnose.db", 300))) as db:
        db.execute("VACUUM")
    check_recovery(spoiling.survey(tmp_path / "ionnose.db"), tmp_path / "x", [1])


def test_a_truncated_file_keeps_the_rows_that_are_left(whole, tmp_path):
    config = install(tmp_path, whole)
    kept = whole.page_count // 2
    os.truncate(config.database, kept * PAGE + 100)
    recover(config)
    cut_off = set().union(*(rows for page, rows in whole.on_page.items() if page > kept))
    assert missing(whole, config) == cut_off
    assert min(seqs(config)) >= 240


def test_the_log_counts_up_to_its_last_whole_commit(small, tmp_path):
    config = install(tmp_path, small)
    with closing(open_writer(config.database)) as db:
        for start_ms in (1, 100_000):
            with db.atomic():
                spoiling.record(db, 10, start_ms)
        crashed = shutil.copytree(config.data_dir, tmp_path / "crashed") / "ionnose.db"

    def result_count():
        with closing(DamagedFile(crashed)) as file:
            return len(list(file.rows(tables()["results"])))

    assert result_count() == 80
    log = crashed.with_name("ionnose.db-wal")
    log.write_bytes(log.read_bytes()[:-8] + b"garbled!")
    assert result_count() == 70


def test_the_report_gives_the_seqs_and_times_that_are_lost(whole, tmp_path):
    config = install(tmp_path, whole)
    spoil(config.database, page := whole.pages["results", "leaf"][0])
    report = recover(config)
    seq = sum(rowid % 2 for _, rowid in whole.on_page[page])
    times = f"from 2023-11-14T22:13:20.000Z up to 2023-11-14T22:13:{18 + 2 * seq}.000Z"
    message = f"results: {seq} rows of a with seq 1 to {seq} {times}"
    assert message in report.losses()
    assert message in next(config.data_dir.glob("damaged-*/*.txt")).read_text()
    *_, raised, _cleared = contents(config.database)["alarms"].values()
    assert message in json.loads(raised[-1])["detail"]
    assert seqs(config) == [240, 240]


def test_seq_skips_ahead_when_neither_table_nor_index_tells_it(whole, tmp_path):
    config = install(tmp_path, whole)
    spoil(config.database, whole.pages["results", "leaf"][-1])
    spoil(config.database, whole.pages["idx_results_instrument_seq", "internal"][0])
    recover(config)
    assert min(seqs(config)) > 10**9


def test_a_lost_model_gives_way_to_the_one_before_until_a_backup_returns_it(small, tmp_path):
    config = install(tmp_path, small)
    spoil(
        config.database,
        next(page for page in small.pages["models", "overflow"] if small.on_page[page] == {("models", 2)}),
    )
    assert recover(config).losses() == ["models: 1 row (second)"]
    with closing(open_writer(config.database)) as db:
        assert models.active_ids(db, "a") == {None: "first"}
    assert backups.salvage(config, small.path).copied == 1
    assert contents(config.database)["model_history"] == small.rows["model_history"]


def memory_of(config, name):
    with closing(open_writer(config.database)) as db:
        return driver_memory.load(db, name)


def may_switch_on(config, name):
    return FilamentGuard(True, Context(memory=Memory(memory_of(config, name)))).may_switch_on(None)


@pytest.mark.parametrize("action", ["restore", "recover"])
@pytest.mark.parametrize("is_index_lost", [False, True])
@pytest.mark.parametrize("state", ["tripped", "on"])
def test_a_filament_whose_state_is_lost_counts_as_tripped(small, tmp_path, action, is_index_lost, state):
    config = install(tmp_path, small)
    memory = Memory({})
    guard = FilamentGuard(True, Context(memory=memory))
    guard.tripped("pressure") if state == "tripped" else guard.switched_on(scanned=True)
    with closing(open_writer(config.database)) as db, db.atomic():
        driver_memory.apply(db, "a", memory.take_changes())
    spoil(config.database, small.pages["driver_memory", "leaf"][0])
    if is_index_lost:
        spoil(config.database, small.pages["sqlite_autoindex_driver_memory_1", "leaf"][0])
    backups.restore(config, small.path) if action == "restore" else recover(config)
    assert not may_switch_on(config, "a")
    assert may_switch_on(config, "b") != is_index_lost
    assert LATCH not in memory_of(config, "b")


def test_a_lost_memory_and_a_restore_both_warn_that_files_are_read_again(small, tmp_path, caplog):
    config = install(tmp_path, small)
    assert "read again" not in recover(config).text()
    spoil(config.database, small.pages["driver_memory", "leaf"][0])
    report = recover(config)
    assert "will be read again" in report.summary()
    assert "will be read again" in report.text()
    backups.restore(config, small.path)
    assert "a will read again the files" in caplog.text


def test_the_notes_of_however_many_files_come_at_once(small, tmp_path):
    config = install(tmp_path, small)
    with closing(open_writer(config.database)) as db, db.atomic():
        driver_memory.apply(db, "b", {f"file {n}": "[]" for n in range(100)})
    copies.replace_damaged(config.database, NAMES)
    assert len(memory_of(config, "b")) == 100


def test_scattered_bad_bytes_never_stop_a_salvage(small, tmp_path):
    for seed in range(20):
        config = install(tmp_path / str(seed), small)
        noise = random.Random(seed)
        data = bytearray(config.database.read_bytes())
        for _ in range(300):
            data[noise.randrange(100, len(data))] = noise.randrange(256)
        config.database.write_bytes(data)
        assert sum(table.readable for table in recover(config).tables) > 0


def links(config):
    with closing(sqlite3.connect(config.database)) as db:
        query = "SELECT results.time_ms = scans.time_ms FROM results JOIN scans ON scan = scans.id"
        return [is_own for (is_own,) in db.execute(query)]


def test_a_file_whose_ids_and_seqs_collide_keeps_its_links_and_its_place_in_time(tmp_path):
    old = spoiling.build(tmp_path / "old.db", 60, is_first_format=True)
    config = installation(tmp_path)
    go_on_recording(config, 10)
    with closing(open_writer(config.database)) as db:
        labels.add(db, "a", 0, 2 * spoiling.START_MS, "corrected", "me")
    before = contents(config.database)
    backups.salvage(config, old)
    after = contents(config.database)
    assert before["results"].items() <= after["results"].items()
    assert len(after["results"]) == 70
    assert links(config) == [1] * (10 + len(contents(old)["scans"]))
    assert seqs(config) == [30, 30]
    with closing(open_writer(config.database)) as db:
        assert {interval.label for interval in labels.intervals(db, "a")} == {"corrected"}
    assert backups.salvage(config, old).copied == 0
    assert contents(config.database) == after


def test_what_a_restore_replaced_can_be_salvaged(small, tmp_path):
    config = install(tmp_path, small)
    go_on_recording(config, 10)
    replaced = backups.restore(config, small.path)
    go_on_recording(config, 6, 3 * spoiling.START_MS)
    assert backups.salvage(config, replaced).copied == 20
    assert links(config) == [1] * (len(small.rows["scans"]) + 16)
    results = contents(config.database)["results"].values()
    assert sorted(row[2] for row in results if row[1] == "a") == list(range(1, 39))


class Death(BaseException):
    pass


def die_at(patch, step):
    """From so many renames, unlinks and commits on, let none succeed, as if the process were gone."""
    steps = count()

    def mortal(function):
        def call(*args, **kwargs):
            if next(steps) >= step:
                raise Death
            return function(*args, **kwargs)

        return call

    for name in ("replace", "rename", "unlink"):
        patch.setattr(os, name, mortal(getattr(os, name)))
    patch.setattr(backups._DirectWriter, "write", mortal(backups._DirectWriter.write))


@pytest.mark.parametrize("action", ["restore", "recover"])
def test_no_crash_leaves_an_empty_start_or_reuses_a_seq(small, tmp_path, monkeypatch, action):
    for step in count():
        config = install(tmp_path / str(step), small)
        go_on_recording(config)
        spoil(config.database, small.pages["scans", "internal"][0])
        with monkeypatch.context() as patch:
            die_at(patch, step)
            patch.setattr(backups.DataFolder, "try_lock", lambda *_: True)
            try:
                backups.restore(config, small.path) if action == "restore" else recover(config)
                break
            except Death:
                pass
        copies.finish_interrupted(config.database)
        assert seqs(config) == [32, 32]
        if action == "recover":
            aside = next(config.data_dir.glob("damaged-*/ionnose.db"), None)
            backups.salvage(config, aside) if aside else recover(config)
            assert not missing(small, config)
            assert len(links(config)) == len(small.rows["scans"]) + 4
    assert step > 10


def test_restore_refuses_a_bad_file_before_it_touches_anything(small, tmp_path):
    config = install(tmp_path, small)
    spoil(
        shutil.copy(small.path, tmp_path / "damaged.db"), small.pages["idx_results_instrument_seq", "leaf"][0]
    )
    with closing(sqlite3.connect(tmp_path / "foreign.db")) as db:
        db.execute("CREATE TABLE results (x)")
    with closing(sqlite3.connect(shutil.copy(small.path, tmp_path / "newer.db"))) as db:
        db.execute("PRAGMA user_version = 99")
    for name, message in {
        "damaged": "is damaged",
        "foreign": "not a database of",
        "newer": "format 99",
    }.items():
        with pytest.raises(InputError, match=message):
            backups.restore(config, tmp_path / f"{name}.db")
    assert {path.name for path in config.data_dir.iterdir()} <= {"ionnose.db", "lock"}
    assert config.database.read_bytes() == small.path.read_bytes()


def test_salvage_refuses_what_is_no_other_database_of_ours(small, tmp_path):
    config = install(tmp_path, small)
    (tmp_path / "text").write_text("words " * 5000)
    refused = {"text": "nothing in", "absent": "cannot be read", "data/ionnose.db": "is the present"}
    for name, message in refused.items():
        with pytest.raises(InputError, match=message):
            backups.salvage(config, tmp_path / name)
    assert contents(config.database) == small.rows
