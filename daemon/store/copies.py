"""Whole databases: backing one up, restoring one, and setting a damaged one aside. None is ever overwritten."""

import logging
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from sqlite_utils import Database

from ...drivers import filament
from ...spectra.errors import InputError
from ..times import from_ms, now_ms
from . import driver_memory, sequences
from .connection import open_reader, open_writer

log = logging.getLogger(__name__)

# What the daemon needs in order to carry on as it was. The tables of one line go together or not at all.
_SALVAGED = (("models", "model_history"), ("driver_memory",), ("batches",), ("trajectories",))


def copy(source: Path, destination: Path) -> None:
    """Write one moment of a database, which may be in use, as a single file, and check it."""
    if destination.exists():
        raise InputError(f"{destination} exists, and is never overwritten. Give the name of a new file.")
    partial = destination.with_name(f"{destination.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with open_reader(source, any_format=True) as db:
            try:
                with closing(sqlite3.connect(partial)) as target:
                    db.conn.backup(target)
                    target.execute("PRAGMA journal_mode = DELETE")
                    (verdict,) = target.execute("PRAGMA quick_check(1)").fetchone()
            except sqlite3.Error as error:
                raise InputError(
                    f"{source} was not copied to {destination}: {error}. Check both disks."
                ) from error
        if verdict != "ok":
            raise InputError(f"{source} is damaged, and was not copied: {verdict}")
        partial.rename(destination)
    finally:
        with suppress(OSError):
            partial.unlink()


def set_aside(database: Path, why: str) -> Path:
    """Move a database, with its log, into a folder of its own. The caller must hold the data folder's lock."""
    folder = database.with_name(f"{why}-{from_ms(now_ms()):%Y%m%dT%H%M%S.%f}"[:-3])
    folder.mkdir()
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            database.with_name(database.name + suffix).rename(folder / (database.name + suffix))
    return folder / database.name


def carry_over(replaced: Path, new: Database, instruments: Iterable[str]) -> None:
    """Take from a replaced database what is true of the world and not of the data: each ``seq``, and the filaments."""
    for name in instruments:
        with suppress(InputError), open_reader(replaced) as old:
            sequences.carry_over(old, new, name)
            memory = driver_memory.load(old, name)
            driver_memory.apply(new, name, {key: memory.get(key) for key in filament.MEMORY_KEYS})


def replace_damaged(database: Path, instruments: Iterable[str]) -> Path:
    """Start a new database with whatever can be read of the models and the drivers' memory. Gives the old one."""
    damaged = set_aside(database, "damaged")
    with closing(open_writer(database)) as new:
        for tables in _SALVAGED:
            try:
                with open_reader(damaged) as old, new.atomic():
                    for table in tables:
                        new.table(table).insert_all(old.table(table).rows)
            except (InputError, sqlite3.Error):
                log.error("The table %s could not be salvaged.", tables[0])
        with new.atomic():
            carry_over(damaged, new, instruments)
    return damaged


def finish_interrupted(database: Path) -> None:
    """Complete a replacement of the database that a crash cut short. The caller must hold the lock."""
    incoming = database.with_suffix(".restored")
    if incoming.exists() and not database.exists():
        incoming.rename(database)
