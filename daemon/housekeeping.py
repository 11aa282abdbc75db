"""Keeping the store within its bounds, and warning before the disk fills."""

import logging
import math
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sqlite_utils import Database

from ..spectra.errors import InputError
from .config import Config
from .data_folder import DataFolder
from .recorder import Recorder
from .settings import Storage
from .store import retention
from .times import now_ms

log = logging.getLogger(__name__)

_EVERY_S = 30.0
_BETWEEN_SLICES_S = 0.05
_LARGEST_WAL_BYTES = 2**29
_GB = 1e9
# Results alone outgrow any max_gb in the end. Even then there must be time to label new scans.
_DAYS_TO_LABEL = 1
_DAY_MS = 86_400_000


class Housekeeper:
    def __init__(self, config: Callable[[], Config], recorder: Recorder) -> None:
        self._config, self._recorder = config, recorder
        self._started = (now_ms(), time.monotonic())
        self._is_too_large = False

    def run(self, stop: threading.Event) -> None:
        while True:
            config, has_more = self._config(), False
            if config.storage.raw_days or config.storage.max_gb:
                # A store that fails has its own alarm.
                with suppress(InputError, sqlite3.Error):
                    has_more = self._recorder.run_job(lambda db: self._prune(db, self._config().storage))
            if (warning := self._warning(config)) and not self._recorder.warning:
                log.warning("%s.", warning.capitalize())
            self._recorder.warning = warning
            if stop.wait(_BETWEEN_SLICES_S if has_more else _EVERY_S):
                return

    def _prune(self, db: Database, storage: Storage) -> bool:
        def is_over() -> bool:
            return storage.max_gb is not None and retention.used_bytes(db) > storage.max_gb * _GB

        # A clock that leaps ahead makes nothing old.
        now = min(now_ms(), self._started[0] + round(1000 * (time.monotonic() - self._started[1])))
        days = min(storage.raw_days or math.inf, _DAYS_TO_LABEL if is_over() else math.inf)
        has_more = days < math.inf and retention.prune(db, round(now - days * _DAY_MS))
        self._is_too_large = is_over() and (self._is_too_large or not has_more)
        return has_more

    def _warning(self, config: Config) -> str | None:
        database = DataFolder(config.data_dir).database
        with suppress(OSError):
            if (free_gb := shutil.disk_usage(database).free / _GB) < config.storage.warn_free_gb:
                return f"only {free_gb:.2g} GB are free on the data folder's disk"
            if database.with_name(f"{database.name}-wal").stat().st_size > _LARGEST_WAL_BYTES:
                return "the database's log cannot be emptied, since another program keeps a query open"
        if self._is_too_large and config.storage.max_gb:
            return "the database is over max_gb, and all that is left in it must be kept"
        return None
