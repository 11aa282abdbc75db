"""The backups that the daemon makes by itself."""

import hashlib
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ...spectra.errors import InputError
from ..config.backup import BackupSettings
from ..config.loader import Config
from ..recording.recorder import Recorder
from ..store import copies, durable
from ..store.connection import DamagedStoreError
from ..store.data_folder import database_path
from ..store.salvage import notes as salvage_notes
from ..times import from_ms, now_ms, to_ms

log = logging.getLogger(__name__)

_ALARM = "backup-failed"
_HOUR_S = 3600
# How soon a reloaded config takes effect.
_POLL_S = 0.5
# A share that is mounted late is soon tried again, and one that stays away is not tried all the time.
_FIRST_RETRY_S = 5.0
_MAX_RETRY_S = 900.0
_TIME_FORMAT = "%Y%m%dT%H%M%SZ"


class _Backup(NamedTuple):
    number: int
    time_ms: int
    path: Path


class BackupSeries:
    """One installation's backups in a folder. They are numbered, so their order owes nothing to the clock."""

    def __init__(self, database: Path, settings: BackupSettings) -> None:
        self._database = database
        self._settings = settings
        self._prefix = f"ionnose-{_series_id(database)}"

    def due_in_s(self) -> float:
        """Return the time until the next backup. A last one that seems to be from the future is no reason to wait."""
        backups = self._listed()
        if not backups:
            return 0.0
        age_s = (now_ms() - backups[-1].time_ms) / 1000
        return max(0.0, _HOUR_S * self._settings.every_hours - age_s) if age_s >= 0 else 0.0

    def add(self, should_stop: Callable[[], bool] = lambda: False) -> Path:
        """Write and check a backup, and only then delete those beyond ``keep``."""
        folder = self._settings.folder
        # Making its parents too would hide a disk that is not mounted.
        folder.mkdir(exist_ok=True)
        for left in folder.glob(f"{self._prefix}-*.db.partial*"):
            left.unlink()
        earlier = self._listed()
        number = earlier[-1].number + 1 if earlier else 1
        path = folder / f"{self._prefix}-{number:06}-{from_ms(now_ms()):{_TIME_FORMAT}}.db"
        copies.copy(self._database, path, should_stop)
        for backup in earlier[::-1][self._settings.keep - 1 :]:
            backup.path.unlink(missing_ok=True)
        return path

    def _listed(self) -> list[_Backup]:
        backups = []
        for path in self._settings.folder.glob(f"{self._prefix}-*.db"):
            if parts := re.fullmatch(rf"{self._prefix}-(\d+)-(\d{{8}}T\d{{6}}Z)\.db", path.name):
                with suppress(ValueError):
                    moment = datetime.strptime(parts[2], _TIME_FORMAT).replace(tzinfo=UTC)
                    backups.append(_Backup(int(parts[1]), to_ms(moment), path))
        return sorted(backups)


def _series_id(database: Path) -> str:
    """Installations that share a folder, and one that begins anew with no data, spare each other's backups."""
    path = database.with_name("backup-series.txt")
    with suppress(FileNotFoundError):
        name = path.read_text(encoding="ascii", errors="replace")
        if re.fullmatch(r"[0-9a-f]{8}", name):
            return _hashed_with_path(name, database)
    name = secrets.token_hex(4)
    durable.write(path, name.encode())
    return _hashed_with_path(name, database)


def _hashed_with_path(name: str, database: Path) -> str:
    """A copy of a data folder is another installation."""
    return hashlib.sha256(f"{name} {database.resolve()}".encode()).hexdigest()[:8]


class BackupScheduler:
    """Follows the config's ``[backup]``. Within a run, intervals are measured on the monotonic clock."""

    def __init__(self, config: Callable[[], Config], recorder: Recorder) -> None:
        self._config = config
        self._recorder = recorder
        self._settings: BackupSettings | None = None
        self._due_at: float | None = None
        self._retry_s = _FIRST_RETRY_S

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_S):
            self.turn(stop)

    def turn(self, stop: threading.Event) -> None:
        """Make a backup if one is due."""
        config = self._config()
        if config.backup != self._settings:
            self._settings = config.backup
            self._due_at = None
        if self._settings is None:
            self._recorder.problems[_ALARM] = None
        elif self._due_at is None or time.monotonic() >= self._due_at:
            self._attempt(database_path(config), self._settings, stop)

    def _attempt(self, database: Path, settings: BackupSettings, stop: threading.Event) -> None:
        # A half-filled database must not push whole backups out.
        if self._recorder.damage or salvage_notes.pending(database):
            return
        interval_s = _HOUR_S * settings.every_hours
        try:
            series = BackupSeries(database, settings)
            wait_s = series.due_in_s() if self._due_at is None else 0
            if not wait_s:
                path = series.add(lambda: stop.is_set() or bool(self._recorder.damage))
                log.info("Wrote and checked the backup %s.", path)
        except copies.StoppedError:
            return
        except (InputError, OSError) as error:
            if isinstance(error, DamagedStoreError):
                salvage_notes.report_damage(database, str(error))
            problem = f"the backup to {settings.folder} failed: {error}"
            if not self._recorder.problems.get(_ALARM):
                log.error("The backup to %s failed: %s", settings.folder, error)
            self._recorder.problems[_ALARM] = problem
            self._due_at = time.monotonic() + min(self._retry_s, interval_s)
            self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)
        else:
            self._recorder.problems[_ALARM] = None
            self._due_at = time.monotonic() + (wait_s or interval_s)
            self._retry_s = _FIRST_RETRY_S
