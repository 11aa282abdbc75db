"""Keeping the store within its bounds, and warning before the disk fills."""

import logging
import math
import shutil
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..config.settings import Storage
from ..recording.recorder import Recorder
from ..store import retention
from ..store.clock import AgedTable, AgeLimit
from ..store.data_folder import database_path, open_store
from ..store.protection import Protection

log = logging.getLogger(__name__)

# A judgement: soon enough for a warning about the disk, and far below any age limit.
_INTERVAL_S = 30.0
# Leaves the writer to the instruments for most of the time, even while months of scans are pruned.
_BETWEEN_SLICES_S = 0.05
# SQLite empties the log at 4 MB, so one of this size has been held open for long.
_MAX_WAL_BYTES = 2**29
_GB = 1e9
# What is protected can outgrow any max_gb. Even then there must be time to label new scans.
_DAYS_TO_LABEL = 1
_DAY_MS = 86_400_000


class Retention:
    """Sweeps scans and results from the oldest on, and starts again only when a protection ends."""

    def __init__(self) -> None:
        self.is_over_limit = False
        """Whether the database exceeds ``max_gb`` with nothing left to delete."""
        self._protection: Protection | None = None
        self._storage: Storage | None = None
        self._positions: Counter[AgedTable] = Counter()

    def prepare(self, reader: Database, storage: Storage) -> None:
        """Do what grows with the record, on a connection that holds up no label."""
        if self._protection is None or self._protection.is_outdated or storage != self._storage:
            self._protection = Protection(reader)
            self._storage = storage
            self._positions.clear()

    def step(self, db: Database, now_ms: int) -> bool:
        """Delete a slice of each table, and return whether to go on at once."""
        protection = self._protection
        storage = self._storage
        assert protection
        assert storage
        if not protection.update(db):
            return True
        has_more = False
        for table, days, delete in self._rules(db, storage):
            if days < math.inf:
                limit = AgeLimit(db, table, now_ms, days * _DAY_MS)
                found = retention.next_slice(db, table, self._positions[table], limit, protection)
                if found.ids:
                    with db.atomic():
                        delete(db, found.ids)
                self._positions[table] = found.position
                has_more |= found.has_more
        self.is_over_limit = _is_over(db, storage) and (self.is_over_limit or not has_more)
        return has_more

    def _rules(
        self, db: Database, storage: Storage
    ) -> list[tuple[AgedTable, float, Callable[[Database, list[int]], None]]]:
        raw_days = storage.raw_days or math.inf
        if _is_over(db, storage):
            raw_days = min(raw_days, _DAYS_TO_LABEL)
        thin = partial(retention.thin_results, interval_ms=round(1000 * storage.result_interval_s))
        return [
            ("scans", raw_days, retention.prune_scans),
            ("results", storage.result_days or math.inf, thin),
        ]


class Housekeeper:
    """The daemon's thread that applies retention, and sets the warning behind the ``disk`` alarm."""

    def __init__(self, config: Callable[[], Config], recorder: Recorder) -> None:
        self._config = config
        self._recorder = recorder
        self._retention = Retention()

    def run(self, stop: threading.Event) -> None:
        while True:
            config = self._config()
            has_more = False
            # A store that fails has its own alarm.
            with suppress(InputError, sqlite3.Error):
                has_more = self._apply_retention(config)
            warning = self._warning(config)
            if warning and not self._recorder.warning:
                log.warning("%s.", warning.capitalize())
            self._recorder.warning = warning
            if stop.wait(_BETWEEN_SLICES_S if has_more else _INTERVAL_S):
                return

    def _apply_retention(self, config: Config) -> bool:
        self._recorder.run_job(retention.drop_placeholders)
        storage = config.storage
        if not (storage.raw_days or storage.max_gb or storage.result_days):
            # Time spent idle must count towards age too, should a limit be set later.
            self._recorder.run_job(self._recorder.checked_time_ms)
            return False
        with open_store(config) as reader:
            self._retention.prepare(reader, storage)
        return self._recorder.run_job(lambda db: self._retention.step(db, self._recorder.checked_time_ms(db)))

    def _warning(self, config: Config) -> str | None:
        database = database_path(config)
        with suppress(OSError):
            free_gb = shutil.disk_usage(database).free / _GB
            if free_gb < config.storage.warn_free_gb:
                return f"only {free_gb:.2g} GB are free on the data folder's disk"
            if database.with_name(f"{database.name}-wal").stat().st_size > _MAX_WAL_BYTES:
                return "the database's log cannot be emptied, since another program keeps a query open"
        if self._retention.is_over_limit and config.storage.max_gb:
            cure = "" if config.storage.result_days else ". Set storage.result_days to thin old results"
            return f"the database is over max_gb, and all that is left in it must be kept{cure}"
        return None


def _is_over(db: Database, storage: Storage) -> bool:
    return storage.max_gb is not None and retention.used_bytes(db) > storage.max_gb * _GB
