"""Whole databases: copying one, and putting one in place of another. None is ever overwritten.

A replacement is built and checked beside the present database. Writing ``replacing.json`` then commits to it,
and whoever next takes the lock completes the moves that a crash has left undone.
"""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..times import from_ms, now_ms
from . import durable, events
from .connection import DamagedStoreError, is_damage, open_reader, open_writer, replacement_note
from .salvage import notes as salvage_notes
from .salvage import succession
from .salvage.layout import tables
from .schema import migrations

# The database goes first: without it no reader can start a new log under the old name.
_SUFFIXES = ("", "-wal", "-shm")
# Each takes some milliseconds, which is how soon a copy can be stopped.
_PAGES_PER_STEP = 1024
_INSTRUCTIONS_PER_STEP = 100_000


class StoppedError(Exception):
    """Long work was given up on request."""


class _Replacement(msgspec.Struct):
    """``aside`` names the folder for the present database. ``markers`` is ``None`` for a restore."""

    aside: str
    markers: succession.Markers | None


def copy(source: Path, destination: Path, should_stop: Callable[[], bool] = lambda: False) -> None:
    """Write one moment of a database, which may be in use, as a single file, and check it.

    Raises:
        DamagedStoreError: The source is damaged.
        InputError: The destination exists or cannot be written, or the source is not ours.
        StoppedError: ``should_stop`` returned true.
    """
    if destination.exists():
        raise InputError(f"{destination} exists, and is never overwritten. Name a new file.")
    partial = destination.with_name(f"{destination.name}.partial")
    with open_reader(source, any_format=True) as db:
        try:
            _discard(partial)
            fault = _copy_and_check(db.conn, partial, should_stop)
            if fault and (source_fault := _first_fault(db.conn, should_stop)):
                raise DamagedStoreError(f"{source} is damaged, and was not copied: {source_fault}.")
            if fault:
                raise InputError(
                    f"the copy of {source} came out damaged: {fault}. Check {destination}'s disk."
                )
            durable.publish(partial, destination)
        except (OSError, sqlite3.Error) as error:
            if should_stop():
                raise StoppedError from error
            raise InputError(
                f"{source} was not copied to {destination}: {error}. Check both disks."
            ) from error
        finally:
            with suppress(OSError):
                _discard(partial)


def replace_damaged(database: Path, instruments: Iterable[str]) -> Path:
    """Set a damaged database aside for one that carries on from it, and leave a note to salvage the rest.

    The caller must hold the data folder's lock, with its connections closed.

    Returns:
        Where the damaged database is now.

    Raises:
        InputError: The disk is full or cannot be written. Call this again later.
    """
    if replacement_note(database).exists():
        aside = _complete(database)
        if aside:
            return aside
    with _preparing(database) as incoming, closing(open_writer(incoming)) as new:
        markers = succession.seed(new, database, list(instruments))
    return _commit(database, _Replacement(_aside_name(database, "damaged"), markers)) or database


def restore(database: Path, source: Path, instruments: Iterable[str], who: str) -> Path | None:
    """Put a checked copy of a backup in place of the database, and return where that is now, if there was one.

    The caller must hold the data folder's lock.
    """
    finish_interrupted(database)
    with _preparing(database) as incoming:
        copy(source, incoming)
        with closing(_open_ours(incoming, source)) as new:
            if database.exists():
                succession.carry_over(database, new, list(instruments))
            with new.atomic():
                events.add(new, "", now_ms(), "restore", source.name, who)
    return _commit(database, _Replacement(_aside_name(database, "replaced"), None))


def finish_interrupted(database: Path) -> None:
    """Complete a replacement of the database that a crash cut short. The caller must hold the lock."""
    # Up to format 1, a restore that died left the checked backup under this name.
    left = database.with_suffix(".restored")
    if replacement_note(database).exists():
        _complete(database)
    elif left.exists() and not database.exists():
        with _explained(database):
            with closing(open_writer(left)) as new:
                for replaced in database.parent.glob(f"replaced-*/{database.name}"):
                    succession.carry_over(replaced, new, [])
            durable.publish(left, database)


def _copy_and_check(source: sqlite3.Connection, path: Path, should_stop: Callable[[], bool]) -> str | None:
    def step(*_: int) -> None:
        if should_stop():
            raise StoppedError

    try:
        with closing(sqlite3.connect(path)) as target:
            # Outside a transaction, the copy would start again at each commit of the daemon's.
            source.execute("BEGIN")
            source.execute("SELECT 1 FROM sqlite_master").fetchall()
            source.backup(target, pages=_PAGES_PER_STEP, progress=step)
            source.rollback()
            target.execute("PRAGMA journal_mode = DELETE")
            return _first_fault(target, should_stop)
    except sqlite3.Error as error:
        if is_damage(error):
            return str(error)
        raise


def _first_fault(connection: sqlite3.Connection, should_stop: Callable[[], bool]) -> str | None:
    connection.set_progress_handler(should_stop, _INSTRUCTIONS_PER_STEP)
    try:
        (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.Error as error:
        if is_damage(error):
            return str(error)
        raise
    return None if verdict == "ok" else verdict.splitlines()[-1]


def _open_ours(incoming: Path, source: Path) -> Database:
    """Open a copy in the present format, unless it only looks like a database of ours."""
    with closing(Database(incoming, execute_plugins=False)) as db:
        is_ours = bool(migrations.applied(db))
    if is_ours:
        db = open_writer(incoming)
        if all(tuple(db.table(name).columns_dict) == table.columns for name, table in tables().items()):
            return db
        db.close()
    raise InputError(f"{source} is not a database of ionnose's. Name one that `ionnose backup` wrote.")


def _incoming(database: Path) -> Path:
    return database.with_name("incoming.db")


def _aside_name(database: Path, prefix: str) -> str:
    """Return an unused name for a folder, with the time to the millisecond."""
    time_ms = now_ms()
    while True:
        name = f"{prefix}-{from_ms(time_ms):%Y%m%dT%H%M%S}.{time_ms % 1000:03}"
        if not database.with_name(name).exists():
            return name
        time_ms += 1


def _discard(path: Path) -> None:
    for suffix in (*_SUFFIXES, "-journal"):
        with suppress(FileNotFoundError):
            path.with_name(path.name + suffix).unlink()


@contextmanager
def _explained(database: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"{database} cannot be replaced: {error}. Check the disk's free space, and who has the file open."
        ) from error


@contextmanager
def _preparing(database: Path) -> Iterator[Path]:
    incoming = _incoming(database)
    with _explained(database):
        _discard(incoming)
        try:
            yield incoming
            # Closing empties the log into the file, but says nothing if that fails.
            if incoming.with_name(f"{incoming.name}-wal").exists():
                raise OSError(f"{incoming} was not written in full")
        except BaseException:
            _discard(incoming)
            raise


def _commit(database: Path, replacement: _Replacement) -> Path | None:
    with _explained(database):
        durable.write(replacement_note(database), msgspec.json.encode(replacement))
    return _complete(database)


def _complete(database: Path) -> Path | None:
    """Make the moves of a committed replacement. Each step is idempotent."""
    with _explained(database):
        replacement = msgspec.json.decode(replacement_note(database).read_bytes(), type=_Replacement)
        aside = database.with_name(replacement.aside) / database.name
        if _incoming(database).exists():
            # If both exist, an older ionnose has begun a database since the crash.
            is_taken = aside.exists() and database.exists()
            folder = _aside_name(database, "replaced") if is_taken else replacement.aside
            _move_into(database.with_name(folder), database)
            durable.move(_incoming(database), database)
        _update_notes(database, replacement)
        durable.remove(replacement_note(database))
    return aside if aside.exists() else None


def _move_into(folder: Path, database: Path) -> None:
    for suffix in _SUFFIXES:
        path = database.with_name(database.name + suffix)
        if path.exists():
            folder.mkdir(exist_ok=True)
            durable.move(path, folder / path.name)


def _update_notes(database: Path, replacement: _Replacement) -> None:
    """What an unfinished salvage had copied may be lost again, so it starts anew. A restore calls it off."""
    salvage_notes.clear_damage(database)
    for note in salvage_notes.pending(database):
        if replacement.markers is None:
            note.finish(salvage_notes.Progress(error="a backup was restored meanwhile. Salvage again."))
        else:
            note.forget_progress()
    if replacement.markers is not None:
        request = salvage_notes.Request(f"{replacement.aside}/{database.name}", replacement.markers)
        salvage_notes.Note(database, replacement.aside).write(request)
