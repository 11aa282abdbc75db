"""Backing up an installation's database, going back to a backup, and salvaging a damaged database."""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import closing
from os import PathLike
from pathlib import Path

from sqlite_utils import Database

from ..spectra.errors import InputError
from .config import arguments
from .config.loader import Config
from .store import copies
from .store.audit_log import user
from .store.connection import DamagedStoreError, explained, open_writer
from .store.data_folder import DataFolder, database_path
from .store.salvage import notes as salvage_notes
from .store.salvage.notes import Note, Request
from .store.salvage.run import Salvage, SalvageReport, open_source
from .times import now_ms

log = logging.getLogger(__name__)

# Often enough for a progress bar.
_POLL_S = 0.1


def backup(config: Config, destination: str | PathLike[str]) -> None:
    """Write a consistent, checked copy of all that is stored, models included, whether or not the daemon runs.

    Args:
        config: The installation.
        destination: The name of a new file.

    Raises:
        InputError: The destination exists or cannot be written, or the database is damaged. The daemon is
            told of damage, and sets the file aside.
    """
    arguments.require_config(config)
    destination = arguments.as_path("destination", destination)
    database = database_path(config)
    if salvage_notes.pending(database):
        log.warning(
            "A salvage is under way, so this backup lacks older rows. Make another when it has ended."
        )
    try:
        copies.copy(database, destination)
    except DamagedStoreError as error:
        salvage_notes.report_damage(database, str(error))
        raise DamagedStoreError(
            f"{error} The daemon, now or at its next start, saves what can be read. Back up after that."
        ) from error


def restore(config: Config, source: str | PathLike[str]) -> Path | None:
    """Check a backup, and put it in place of the database. A crash leaves one or the other.

    A watched folder will read again the files that arrived since the backup.

    Args:
        config: The installation.
        source: A file that ``backup`` wrote.

    Returns:
        Where the database that was there is now, if there was one.

    Raises:
        InputError: The daemon is running, or the file is missing, damaged, too new, not ours or the
            present database.
    """
    arguments.require_config(config)
    source = arguments.as_path("source", source)
    folder = DataFolder(config.data_dir)
    if not source.is_file():
        raise InputError(f"{source}: there is no such file. Name one that `ionnose backup` wrote.")
    if folder.database.exists() and folder.database.samefile(source):
        raise InputError(f"{source} is the present database. Name a file that `ionnose backup` wrote.")
    if not folder.try_lock():
        raise InputError(f"ionnose is running on {folder.path}. Stop it first.")
    try:
        replaced = copies.restore(folder.database, source, config.instruments, user())
    except DamagedStoreError as error:
        raise InputError(
            f"{source} is damaged, or no backup, and nothing was changed. Name one that `ionnose backup` "
            "wrote, or take what is left of this one with `ionnose salvage`."
        ) from error
    finally:
        folder.unlock()
    for instrument in config.instruments.values():
        if instrument.make_driver().keeps_place:
            log.warning("%s will read again the files that arrived since this backup.", instrument.name)
    return replaced


def salvage(
    config: Config, source: str | PathLike[str], progress: Callable[[int, int], None] = lambda *_: None
) -> SalvageReport:
    """Copy all that can be read of a database into the present one. A running daemon does the work.

    Args:
        config: The installation that gets the rows. Those that it has already are left out.
        source: A database that was set aside or replaced, or a backup. It is only read.
        progress: Called with the bytes copied and, as an upper limit, the size of the file.

    Returns:
        For each table, the rows that were read, copied and lost.

    Raises:
        InputError: The file is missing, too new, not ours or the present database, or that cannot be written.
    """
    arguments.require_config(config)
    arguments.require_callable("progress", progress)
    path = arguments.as_path("source", source).resolve()
    folder = DataFolder(config.data_dir)
    if path.exists() and folder.database.exists() and path.samefile(folder.database):
        raise InputError(
            f"{source} is the present database. If it is damaged, the daemon salvages it by itself."
        )
    with closing(open_source(path)) as damaged:
        total_bytes = damaged.pages.page_count * damaged.pages.page_bytes
    note = _request(folder.database, path)

    def show_progress() -> None:
        progress(min(note.progress().done_bytes, total_bytes), total_bytes)

    _run_or_wait(config, folder, note, show_progress)
    outcome = note.progress()
    note.forget_progress()
    if outcome.error or not outcome.is_finished:
        raise InputError(outcome.error or f"the salvage of {source} was called off. Run it again.")
    return SalvageReport(str(path), outcome.tables)


def _request(database: Path, path: Path) -> Note:
    for note in salvage_notes.pending(database):
        request = note.request()
        if request and note.source(request).resolve() == path:
            return note
    note = Note(database, f"request-{now_ms()}-{secrets.token_hex(4)}")
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        note.write(Request(str(path), who=user()))
    except OSError as error:
        raise InputError(
            f"the data folder {database.parent} cannot be written: {error.strerror}. "
            "Run this as the user who runs the daemon."
        ) from error
    return note


def _run_or_wait(config: Config, folder: DataFolder, note: Note, show_progress: Callable[[], None]) -> None:
    """Wait while the daemon does the work, and take it over whenever there is none."""
    is_handed_over = False
    while note.request():
        if folder.try_lock():
            try:
                _salvage_pending(config, folder.database, show_progress)
            finally:
                folder.unlock()
        else:
            if not is_handed_over:
                log.info("The daemon does the work. If it has to wait, `ionnose status` says why.")
            is_handed_over = True
            show_progress()
            time.sleep(_POLL_S)


class _DirectWriter:
    """A salvage's way to the database while no daemon runs."""

    is_recording = False

    def __init__(self, db: Database, after_writing: Callable[[], None]) -> None:
        self._db = db
        self._after_writing = after_writing

    def write(self, work: Callable[[Database], None]) -> None:
        work(self._db)
        self._after_writing()

    def pause(self) -> None:
        """Nobody else is waiting."""


def _salvage_pending(config: Config, database: Path, show_progress: Callable[[], None]) -> None:
    def salvage_all() -> None:
        with explained(database), closing(open_writer(database)) as db:
            for note in salvage_notes.pending(database):
                if request := note.request():
                    Salvage(note, request, _DirectWriter(db, show_progress), list(config.instruments)).run()

    copies.finish_interrupted(database)
    try:
        salvage_all()
    except DamagedStoreError as error:
        log.warning("%s It is now %s.", error, copies.replace_damaged(database, config.instruments))
        salvage_all()
