"""The daemon's background work on its database: checking it, salvaging a damaged one, and backing it up."""

import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..recording.recorder import Recorder
from ..store.connection import DamagedStoreError, is_damage, open_reader
from ..store.copies import StoppedError
from ..store.data_folder import database_path
from ..store.salvage import notes as salvage_notes
from ..store.salvage import scrub
from ..store.salvage.run import Salvage
from .backup_schedule import BackupScheduler

log = logging.getLogger(__name__)

_ALARM = "store-salvage"
# Judgements: a request is taken up at once, a locked store is tried again soon, and a defect seldom.
_POLL_S = 0.25
_RETRY_S = 2.0
_AFTER_FAILURE_S = 600.0
# A salvage works and rests by turns, so that it takes at most half of the interpreter's time.
_TIME_SLICE_S = 0.02
# A salvage leaves this much of the disk to the scans that are coming in.
_MIN_FREE_BYTES = 64 * 2**20
# The check lets the instruments start first, and then takes a tenth of the time.
_FIRST_CHECK_S = 2.0
_CHECK_REST_RATIO = 9
_CHECK_EVERY_S = 86_400.0
_SAVE_POSITION_EVERY_S = 60.0


def workers(config: Callable[[], Config], recorder: Recorder) -> dict[str, Callable[[threading.Event], None]]:
    """Return, by thread name, functions that each run until their event is set."""
    database = database_path(config())
    return {
        "salvage": Salvager(database, config, recorder).run,
        "store check": Checker(database, recorder).run,
        "backups": BackupScheduler(config, recorder).run,
    }


def _identity(database: Path) -> int | None:
    """Return a number that changes when the database is replaced."""
    with suppress(OSError):
        return database.stat().st_ino
    return None


class Salvager:
    """Acts on the notes in the data folder: reports of damage, and requests for a salvage."""

    def __init__(self, database: Path, config: Callable[[], Config], recorder: Recorder) -> None:
        self._database = database
        self._config = config
        self._recorder = recorder

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_S):
            try:
                self.turn(stop)
            except StoppedError:
                continue
            except Exception as error:
                # A damaged file may hold anything, and nothing in it must stop the recording.
                log.exception("The salvage failed, and will be tried again.")
                self._recorder.problems[_ALARM] = f"older rows are yet to be salvaged, which failed: {error}"
                stop.wait(_AFTER_FAILURE_S)

    def turn(self, stop: threading.Event) -> None:
        """Carry out all open requests. Raises ``StoppedError`` at ``stop``, or when the database is replaced."""
        writer = _RecorderWriter(self._database, self._recorder, stop)
        writer.require_same_database()
        for note in salvage_notes.pending(self._database):
            if request := note.request():
                log.info("Salvaging %s.", note.source(request))
                Salvage(note, request, writer, list(self._config().instruments)).run()
        self._recorder.problems[_ALARM] = None


class _RecorderWriter:
    """A salvage's way to the database while the daemon records."""

    is_recording = True

    def __init__(self, database: Path, recorder: Recorder, stop: threading.Event) -> None:
        self._database = database
        self._identity = _identity(database)
        self._recorder = recorder
        self._stop = stop
        self._slice_ends_at = time.monotonic() + _TIME_SLICE_S

    def require_same_database(self) -> None:
        """Pass on damage that a backup has reported, and stop if the database is, or is about to be, replaced."""
        if self._recorder.damage or _identity(self._database) != self._identity:
            raise StoppedError
        if damage := salvage_notes.reported_damage(self._database):
            self._recorder.damage = damage
            raise StoppedError

    def pause(self) -> None:
        if time.monotonic() > self._slice_ends_at:
            if self._stop.wait(_TIME_SLICE_S):
                raise StoppedError
            self._slice_ends_at = time.monotonic() + _TIME_SLICE_S

    def write(self, work: Callable[[Database], None]) -> None:
        def guarded(db: Database) -> None:
            self.require_same_database()
            if shutil.disk_usage(self._database.parent).free < _MIN_FREE_BYTES:
                raise InputError("the disk is full. Make room on it")
            try:
                work(db)
            except sqlite3.Error as error:
                if is_damage(error):
                    self._recorder.damage = f"The database is damaged: {error}."
                raise

        while True:
            try:
                self._recorder.run_job(guarded)
            except (InputError, OSError, sqlite3.Error) as error:
                self._report_waiting(str(error).rstrip("."))
                if self._stop.wait(_RETRY_S):
                    raise StoppedError from error
            else:
                self._recorder.problems[_ALARM] = None
                return self.pause()

    def _report_waiting(self, reason: str) -> None:
        if not self._recorder.problems.get(_ALARM):
            log.warning("The salvage waits: %s.", reason)
        self._recorder.problems[_ALARM] = f"older rows are yet to be salvaged, and wait: {reason}"


class Checker:
    """Reads the whole database after each start and then daily. A pass that was cut short is taken up again."""

    def __init__(self, database: Path, recorder: Recorder) -> None:
        self._database = database
        self._recorder = recorder
        self._state_file = database.with_name("check-position.json")

    def run(self, stop: threading.Event) -> None:
        wait_s = _FIRST_CHECK_S
        while not stop.wait(wait_s):
            wait_s = _CHECK_EVERY_S if self.check(stop) else _RETRY_S

    def check(self, stop: threading.Event) -> bool:
        """Go on with the pass, and tell whether it came to its end."""
        position: scrub.Position | None = self._load()
        saved_at = time.monotonic()
        while position and not self._recorder.damage:
            started_at = time.monotonic()
            identity = _identity(self._database)
            try:
                with open_reader(self._database) as db:
                    position = scrub.check_slice(db, position)
            except DamagedStoreError as error:
                if _identity(self._database) == identity:
                    self._recorder.damage = f"The background check found damage: {error}"
                position = scrub.Position()
                break
            except InputError:
                # A store that cannot be used has its own alarm.
                break
            if time.monotonic() > saved_at + _SAVE_POSITION_EVERY_S:
                self._save(position)
                saved_at = time.monotonic()
            if stop.wait(_CHECK_REST_RATIO * (time.monotonic() - started_at)):
                break
        self._save(position)
        return position is None

    def _load(self) -> scrub.Position:
        with suppress(OSError, msgspec.DecodeError):
            return msgspec.json.decode(self._state_file.read_bytes(), type=scrub.Position)
        return scrub.Position()

    def _save(self, position: scrub.Position | None) -> None:
        with suppress(OSError):
            self._state_file.write_bytes(msgspec.json.encode(position or scrub.Position()))
