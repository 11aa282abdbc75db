"""Scheduled backups of a synthetic database."""

import shutil
from dataclasses import replace

import pytest
import spoiling
from salvaging import Impatient, install, recorder_for
from spoiling import contents, spoil

from ionnose.daemon.config.backup import BackupSettings
from ionnose.daemon.maintenance.backup_schedule import BackupScheduler, BackupSeries
from ionnose.daemon.store import copies
from ionnose.spectra.errors import InputError


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return spoiling.survey(spoiling.build(tmp_path_factory.mktemp("small") / "ionnose.db", 60))


def test_rotation_keeps_the_last_made_whatever_the_clock_says(small, tmp_path, monkeypatch):
    settings = BackupSettings(folder=tmp_path / "backups", keep=2)
    config = install(tmp_path / "one", small)
    others = {BackupSeries(install(tmp_path / "other", small).database, settings).add()}
    others.add(shutil.copy(small.path, settings.folder / "ionnose-monday.db"))
    series = BackupSeries(config.database, settings)
    made = []
    for time_ms in (4 * 10**12, 10**12, 1000):
        monkeypatch.setattr("ionnose.daemon.maintenance.backup_schedule.now_ms", lambda at=time_ms: at)
        assert series.due_in_s() == 0
        made.append(series.add())
        assert series.due_in_s() == 86_400
    with pytest.raises(copies.StoppedError):
        series.add(lambda: True)
    spoil(config.database, small.pages["scans", "leaf"][0])
    with pytest.raises(InputError):
        series.add()
    assert set(settings.folder.iterdir()) == {*others, *made[1:]}


def test_a_failed_backup_is_a_problem_until_one_succeeds(small, tmp_path):
    config = install(tmp_path, small)
    recorder = recorder_for(config)
    scheduler = BackupScheduler(lambda: config, recorder)
    config = replace(config, backup=BackupSettings(folder=tmp_path / "unmounted" / "backups"))
    scheduler.turn(Impatient())
    assert "unmounted" in recorder.problems["backup-failed"]
    config = replace(config, backup=BackupSettings(folder=tmp_path / "backups"))
    scheduler.turn(Impatient())
    assert recorder.problems == {"backup-failed": None}
    BackupScheduler(lambda: config, recorder).turn(Impatient())
    (only,) = config.backup.folder.iterdir()
    assert contents(only) == small.rows
