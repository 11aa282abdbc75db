"""The data folder: the database, the writer's lock, the token, and where the running daemon listens."""

import hashlib
import os
import secrets
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path

import filelock
import msgspec
from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..protocol.endpoints import Endpoints
from . import durable
from .connection import open_reader

# 256 bits, which is what the ``secrets`` module takes by default.
_TOKEN_BYTES = 32


def database_path(config: Config) -> Path:
    return DataFolder(config.data_dir).database


def open_store(config: Config) -> AbstractContextManager[Database]:
    """Open an installation's database read-only. Raises ``InputError`` if nothing is recorded yet."""
    return open_reader(database_path(config))


class DataFolder:
    """Whoever holds the lock is the one writer: the daemon while it runs, and otherwise a command."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = path / "ionnose.db"
        self.envelopes = path / "envelopes.cache"
        self._token = path / "token"
        self._endpoints = path / "endpoints.json"
        self._lock = filelock.FileLock(path / "lock", thread_local=False)

    @cached_property
    def installation(self) -> str:
        """What tells this folder's daemon from another on the same ports. A copy of the folder has its own."""
        return hashlib.sha256(os.fsencode(os.path.normcase(self.path.resolve()))).hexdigest()[:12]

    def try_lock(self, wait_s: float = 0) -> bool:
        """Become the writer, creating the folder if need be. The system frees the lock of a process that dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=wait_s)
        except filelock.Timeout:
            return False
        except OSError as error:
            raise InputError(
                f"the data folder {self.path} cannot be written: {error.strerror}. "
                "Change data_dir, or run as the user who owns it."
            ) from error
        self._endpoints.unlink(missing_ok=True)
        return True

    def unlock(self) -> None:
        self._endpoints.unlink(missing_ok=True)
        self._lock.release()

    def announce(self, endpoints: Endpoints) -> None:
        durable.write(self._endpoints, msgspec.json.encode(endpoints), sync=False)

    def endpoints(self) -> Endpoints | None:
        """Return what the daemon announced. After a crash this is stale until the lock is next taken."""
        try:
            return msgspec.json.decode(self._endpoints.read_bytes(), type=Endpoints)
        except (OSError, msgspec.DecodeError):
            return None

    def ensure_token(self) -> str:
        """Return the token that commands must carry, making one the first time."""
        if not self._token.exists() or not self.token():
            descriptor = os.open(self._token, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(secrets.token_urlsafe(_TOKEN_BYTES))
        return self.token()

    def token(self) -> str:
        try:
            return self._token.read_text(encoding="ascii").strip()
        except OSError as error:
            raise InputError(
                f"{self._token} cannot be read: {error.strerror}. Run this as the user who runs the daemon."
            ) from error

    def staged(self, model_id: str) -> Path:
        """Return the place where a bundle waits for the writer. It is too large to go in a request."""
        return self.path / f"staged-{model_id}.model"

    def report(self, model_id: str) -> Path:
        return self.path / "reports" / f"{model_id}.html"

    def save_report(self, model_id: str, page: str) -> None:
        self.report(model_id).parent.mkdir(exist_ok=True)
        self.report(model_id).write_text(page, encoding="utf-8")
