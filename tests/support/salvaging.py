"""An installation around a synthetic database, and stand-ins for the daemon that works on it."""

import shutil
import threading
from contextlib import closing
from types import SimpleNamespace

import spoiling
from spoiling import NAMES, contents

from ionnose.daemon import backups
from ionnose.daemon.config import Config, InstrumentConfig
from ionnose.daemon.config.monitoring import Monitoring
from ionnose.daemon.config.settings import Publish, Storage
from ionnose.daemon.store import copies
from ionnose.daemon.store.connection import open_writer
from ionnose.drivers.folder import FolderSettings


class Installation(Config):
    @property
    def database(self):
        return self.data_dir / "ionnose.db"


def installation(data_dir):
    settings = FolderSettings(path=data_dir)
    instruments = {
        name: InstrumentConfig(name, name, "folder", settings, (), None, None, Monitoring()) for name in NAMES
    }
    return Installation(
        data_dir / "ionnose.toml", "", data_dir, Publish(), Storage(), None, None, instruments
    )


def install(folder, original):
    (folder / "data").mkdir(parents=True)
    shutil.copy(original.path, folder / "data" / "ionnose.db")
    return installation(folder / "data")


def recover(config):
    return backups.salvage(config, copies.replace_damaged(config.database, NAMES))


def go_on_recording(config, scan_count=4, start_ms=2 * spoiling.START_MS):
    with closing(open_writer(config.database)) as db, db.atomic():
        spoiling.record(db, scan_count, start_ms)


def missing(original, config):
    """Return the original's rows that are gone. Scans and results that it never had must not appear."""
    now = contents(config.database)
    for name, time_at in {"scans": 2, "results": 5}.items():
        old = {rowid for rowid, row in now[name].items() if row[1] and row[time_at] < 2 * spoiling.START_MS}
        assert old <= original.rows[name].keys()
    gone = set()
    for name, rows in original.rows.items():
        # A line of history may be made void, and a table without ids may number its rows anew.
        width = 4 if name == "model_history" else len(next(iter(rows.values()), ()))
        present = {row[:width] for row in now[name].values()}
        gone |= {(name, rowid) for rowid, row in rows.items() if row[:width] not in present}
    return gone


class Impatient(threading.Event):
    """Never waits, and is set after so many waits."""

    def __init__(self, waits=float("inf")):
        super().__init__()
        self.waits = waits

    def wait(self, _timeout):
        self.waits -= 1
        return self.waits < 0


def recorder_for(config):
    def run_job(work):
        with closing(open_writer(config.database)) as db:
            return work(db)

    return SimpleNamespace(damage=None, problems={}, run_job=run_job)
