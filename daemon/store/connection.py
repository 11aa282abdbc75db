"""Opening the database. One connection writes and checkpoints; all others are read-only.

SQLite before 3.51.3 can corrupt a write-ahead log that two connections write or checkpoint at once.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from ...spectra.errors import InputError, TransientError
from .schema import FORMAT, migrations

# Labels wait while the writer does, so it gives up soon on a lock that another program holds.
_WRITER_TIMEOUT_S = 0.25
# Four times the size at which SQLite empties the log, so it is truncated only after it has grown unusually.
_WAL_KEPT_BYTES = 16 * 2**20
# A replacement is a few renames, each synced to the disk. One that takes longer has probably crashed.
_REPLACEMENT_TIMEOUT_S = 5.0
_REPLACEMENT_POLL_S = 0.02
_LOCKED = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
_FAILING_DISK = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOMEM)


class DamagedStoreError(InputError):
    """SQLite finds the file corrupt."""


class BusyStoreError(TransientError):
    """Another program or command holds the database."""


def is_damage(error: sqlite3.Error) -> bool:
    return _primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _primary_code(error: sqlite3.Error) -> int:
    """An extended result code has the primary one in its low byte."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def open_writer(path: Path) -> Database:
    """Open the database, creating or migrating it. The caller must hold the data folder's lock."""
    with explained(path):
        connection = sqlite3.connect(path, timeout=_WRITER_TIMEOUT_S, check_same_thread=False)
        try:
            db = _checked(connection, path)
            db.enable_wal()
            db.execute("PRAGMA synchronous = FULL")
            db.execute(f"PRAGMA journal_size_limit = {_WAL_KEPT_BYTES}")
            migrations.apply(db)
        except BaseException:
            connection.close()
            raise
    return db


@contextmanager
def open_reader(path: Path, any_format: bool = False) -> Iterator[Database]:
    """Open the database read-only. Fetch in pages: an open cursor keeps the log from being emptied."""
    nothing_recorded = InputError(
        f"nothing is recorded in {path.parent} yet. Start the daemon with `ionnose run`."
    )
    if not _exists_or_arrives(path):
        raise nothing_recorded
    with explained(path):
        uri = f"{path.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as connection:
            db = _checked(connection, path)
            if any_format and not db.table("results").exists():
                raise InputError(
                    f"{path} is not a database of ionnose's. Name one that `ionnose backup` wrote."
                )
            if not any_format and not connection.execute("PRAGMA user_version").fetchone()[0]:
                raise nothing_recorded
            yield db


def replacement_note(database: Path) -> Path:
    """Return the file that exists while one database is being put in place of another."""
    return database.with_name("replacing.json")


def _exists_or_arrives(path: Path) -> bool:
    """Wait out the moment in a replacement when neither database has the name."""
    deadline = time.monotonic() + _REPLACEMENT_TIMEOUT_S
    while not path.exists():
        if not replacement_note(path).exists() or time.monotonic() > deadline:
            return path.exists()
        time.sleep(_REPLACEMENT_POLL_S)
    return True


def _checked(connection: sqlite3.Connection, path: Path) -> Database:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this ionnose reads up to {FORMAT}. Upgrade ionnose."
        )
    return Database(connection, execute_plugins=False)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file and the cure."""
    try:
        yield
    except UnicodeDecodeError as error:
        # SQLite quotes a garbled schema in its message, which Python then fails to decode.
        if b"malformed database schema" not in error.object:
            raise
        raise DamagedStoreError(
            f"{path} is damaged: its schema is garbled. The daemon sets such a file aside."
        ) from error
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            raise DamagedStoreError(
                f"{path} is damaged: {error}. The daemon sets such a file aside."
            ) from error
        if _primary_code(error) in _LOCKED:
            raise BusyStoreError(f"{path} is locked by another program. Close that, or try again.") from error
        if _primary_code(error) in _FAILING_DISK:
            raise TransientError(f"{path} cannot be used: {error}. Check the disk, and try again.") from error
        raise InputError(
            f"{path} cannot be used: {error}. Check its permissions, the disk, and who has it open."
        ) from error
