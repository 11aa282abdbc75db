"""The daemon's whole life: it waits for a locked store, and is started anew for a config that needs that."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike

from ...spectra.errors import InputError, TransientError
from ..config.loader import Config, load_config
from ..store.connection import BusyStoreError
from . import mounts
from .daemon import Daemon
from .systemd import notify

log = logging.getLogger(__name__)

# How soon a signal to stop or reload is noticed.
_POLL_S = 0.25
# Within systemd's 90 s for a start. After it the daemon exits with 1, and is restarted.
_LOCK_TIMEOUT_S = 60.0


def serve(
    path: str | PathLike[str], stop_requested: Callable[[], bool], reload_requested: Callable[[], bool]
) -> None:
    """Run until told to stop. Raises ``TransientError`` if a later start may work with nothing changed."""
    config = load_config(path)
    try:
        _serve(config, stop_requested, reload_requested)
    except InputError as error:
        if mounts.is_transient(error):
            raise TransientError(f"{error} If its disk or share is not mounted yet, start again.") from error
        raise


def _serve(config: Config, stop_requested: Callable[[], bool], reload_requested: Callable[[], bool]) -> None:
    """Run one daemon after another. If one cannot start, go back to the one before it."""
    daemon: Daemon | None = Daemon(config)
    fallback = None
    while daemon:
        try:
            with ExitStack() as stack:
                if not _start(daemon, stack, stop_requested):
                    return
                successor = _until_replaced(daemon, stop_requested, reload_requested)
            fallback = daemon
            daemon = successor
        except InputError as error:
            if fallback is None:
                raise
            log.error("The new config is not used: %s", error)
            daemon = fallback
            fallback = None


def _start(daemon: Daemon, stack: ExitStack, stop_requested: Callable[[], bool]) -> bool:
    """Start the daemon as soon as its store is free. Return false if it was told to stop before that."""
    deadline = None
    while not stop_requested():
        try:
            stack.enter_context(daemon)
        except BusyStoreError as error:
            if deadline is None:
                log.warning("Waiting for the database: %s", error)
                deadline = time.monotonic() + _LOCK_TIMEOUT_S
            if time.monotonic() > deadline:
                raise
            time.sleep(_POLL_S)
        else:
            return True
    return False


def _until_replaced(
    daemon: Daemon, stop_requested: Callable[[], bool], reload_requested: Callable[[], bool]
) -> Daemon | None:
    """Wait for a stop, or for a config that needs a new daemon, and return that daemon."""
    while not stop_requested() and not daemon.wait(_POLL_S):
        if reload_requested():
            try:
                config = load_config(daemon.config.path)
                if not daemon.reload(config):
                    successor = Daemon(config)
                    log.info("Starting anew with the new config.")
                    return successor
                log.info("The new config is active.")
            except InputError as error:
                log.error("The new config is not used: %s", error)
    notify("STOPPING=1")
    return None
