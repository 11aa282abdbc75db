"""Getting a command to the database's one writer: the daemon while it runs, and otherwise this process."""

import time
from collections.abc import Mapping
from contextlib import closing

import msgspec

from ...spectra.errors import InputError, TransientError
from ..config.loader import Config
from ..protocol.requests import AnyCommand
from ..store import clock, copies
from ..store.connection import BusyStoreError, explained, open_writer
from ..store.data_folder import DataFolder
from ..times import steady_clock
from .commands import Reply, apply_command

# Both are judgements. A command waits behind the scans that are queued, and may have a bundle to load.
_REPLY_TIMEOUT_S = 30.0
_LOCK_WAIT_S = 0.1
_RETRY_S = 0.25
_ERRORS: Mapping[str | None, type[InputError]] = {"locked": BusyStoreError, "transient": TransientError}


def execute(config: Config, folder: DataFolder, command: AnyCommand, timeout_s: float) -> Reply:
    """Have a command applied, trying again for ``timeout_s`` while the database is locked."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            if folder.try_lock(wait_s=_LOCK_WAIT_S):
                return _apply_and_unlock(config, folder, command)
            return _send_to_daemon(folder, command)
        except BusyStoreError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_RETRY_S)


def _apply_and_unlock(config: Config, folder: DataFolder, command: AnyCommand) -> Reply:
    try:
        copies.finish_interrupted(folder.database)
        with explained(folder.database), closing(open_writer(folder.database)) as db:
            steady_clock.resume(clock.last_stamp_ms(db))
            return apply_command(db, config, command)
    finally:
        folder.unlock()


def _send_to_daemon(folder: DataFolder, command: AnyCommand) -> Reply:
    endpoints = folder.endpoints()
    if endpoints is None:
        raise BusyStoreError(f"another command is changing {folder.path}. Try again when it has ended.")
    request = msgspec.json.encode(msgspec.structs.replace(command, token=folder.token()))
    reply = endpoints.ask(request, _REPLY_TIMEOUT_S)
    if reply.pop("ok"):
        return reply
    raise _ERRORS.get(reply.get("cause"), InputError)(reply["error"])
