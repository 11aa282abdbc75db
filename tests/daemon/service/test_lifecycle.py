"""Exit status 2, after which systemd gives up, is only for what a person must mend."""

import shutil
import subprocess
import sys
from contextlib import closing

import pytest
from lab import free_port, ionnose, write_config

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.service import Daemon, mounts
from ionnose.daemon.service import lifecycle as serving
from ionnose.daemon.store.connection import open_reader, open_writer
from ionnose.daemon.store.data_folder import DataFolder
from ionnose.daemon.subscriber import NoReplyError
from ionnose.spectra.errors import InputError, TransientError


def installation(folder, publish=None, more=None, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "scans.csv").write_text("28,44\n" + "100,5\n" * 300)
    return write_config(folder, publish, more, a={"driver": "replay", "path": "scans.csv", "rate": 20} | keys)


def failure_of(config):
    with pytest.raises(InputError) as raised:
        serving.serve(config, lambda: False, lambda: False)
    return raised.value


@pytest.mark.parametrize("holder", ["another program", "a command"])
def test_a_locked_database_is_waited_out(tmp_path, caplog, holder):
    folder = DataFolder(load_config(config := installation(tmp_path)).data_dir)
    folder.try_lock()
    other = open_writer(folder.database)
    if holder == "another program":
        folder.unlock()
        other.execute("BEGIN IMMEDIATE")

    def stop_requested():
        if "Waiting for the database" in caplog.text and not folder.endpoints():
            other.close()
            folder.unlock()
        return "Waiting for the database" in caplog.text and folder.endpoints() is not None

    serving.serve(config, stop_requested, lambda: False)
    with open_reader(folder.database) as db:
        assert db.execute("SELECT count(*) FROM events WHERE kind = 'stopped'").fetchone() == (1,)


@pytest.mark.parametrize(
    ("keys", "may_pass"),
    [
        ({"model": "missing.model"}, False),
        ({"model": "empty/a.model"}, True),
        ({"model": "empty/models/a.model"}, True),
        ({"path": "empty/scans.csv"}, True),
        ({"path": "missing.csv"}, False),
    ],
)
def test_a_file_in_a_bare_mount_point_may_come_and_a_mistyped_one_will_not(tmp_path, keys, may_pass):
    (tmp_path / "empty").mkdir()
    assert isinstance(failure_of(installation(tmp_path, **keys)), TransientError) == may_pass


def test_a_data_folder_that_links_to_a_missing_disk_exits_1(tmp_path):
    (tmp_path / "data").symlink_to(tmp_path / "disk" / "ionnose")
    assert "not mounted yet" in ionnose("run", installation(tmp_path), code=1).stderr


def test_no_database_begins_in_a_mount_point_whose_disk_is_missing(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "fstab").write_text(f"# disks\nUUID=1 / ext4\nUUID=2 {tmp_path}/dat\\141 ext4 nofail 0 2\n")
    monkeypatch.setattr(mounts, "_FSTAB", tmp_path / "fstab")
    assert isinstance(failure_of(installation(tmp_path)), TransientError)
    assert list((tmp_path / "data").iterdir()) == []


def test_an_interface_that_is_not_up_yet_may_come(tmp_path):
    publish = {"events": "tcp://no-such-nic:5556", "allow_unencrypted": True}
    assert isinstance(failure_of(installation(tmp_path, publish)), TransientError)


@pytest.mark.parametrize("copied", [False, True], ids=["same ports", "a copy of the folder"])
def test_another_installation_on_the_same_ports_is_never_taken_for_ours(tmp_path, copied):
    ports = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("events", "control")}
    theirs = load_config(installation(tmp_path / "theirs", ports))
    with Daemon(theirs):
        if copied:
            shutil.copytree(tmp_path / "theirs" / "data", tmp_path / "ours" / "data")
        ours = Client(load_config(installation(tmp_path / "ours", ports)))
        assert Client(theirs).status()
        with pytest.raises(NoReplyError, match="another data folder"):
            ours.status()
        with ours.subscribe(after=0) as results, pytest.raises(NoReplyError, match="another data folder"):
            results.receive(30)
        assert type(failure_of(ours.config.path)) is InputError


def test_a_crash_during_the_migration_leaves_format_1_to_be_migrated_again(tmp_path, request):
    database = shutil.copy(
        request.config.rootpath / "tests" / "compatibility" / "v1" / "ionnose.db", tmp_path
    )
    dying = """
import os, pathlib, sys, sqlite_utils
from ionnose.daemon.store.connection import open_writer
execute = sqlite_utils.Database.execute
sqlite_utils.Database.execute = lambda db, sql, *rest: os._exit(9) if "version = 2" in sql else execute(db, sql, *rest)
open_writer(pathlib.Path(sys.argv[1]))"""
    assert subprocess.run([sys.executable, "-c", dying, database], check=False).returncode == 9
    with open_reader(tmp_path / "ionnose.db") as db:
        assert (db.execute("PRAGMA user_version").fetchone(), db.table("results").count) == ((1,), 36)
    with closing(open_writer(tmp_path / "ionnose.db")) as db:
        assert (db.execute("PRAGMA user_version").fetchone(), db.table("results").count) == ((2,), 36)
