"""The daemon's whole life: it is started anew for a config that needs that, and after its store is found damaged."""

import logging
from collections.abc import Callable
from os import PathLike

from ..spectra.errors import InputError
from .config import load_config
from .notify import notify
from .service import Daemon
from .store.connection import DamagedStoreError

log = logging.getLogger(__name__)

_POLL_S = 0.25


def serve(
    path: str | PathLike[str], stop_requested: Callable[[], bool], reload_requested: Callable[[], bool]
) -> None:
    daemon: Daemon | None = Daemon(load_config(path))
    fallback = None
    while daemon:
        try:
            with daemon:
                successor = _until_replaced(daemon, stop_requested, reload_requested)
            daemon, fallback = successor, daemon
        except DamagedStoreError:
            if not daemon or not daemon.has_started:
                raise
        except InputError as error:
            if fallback is None:
                raise
            log.error("The new config is not used: %s", error)
            daemon, fallback = fallback, None


def _until_replaced(
    daemon: Daemon, stop_requested: Callable[[], bool], reload_requested: Callable[[], bool]
) -> Daemon | None:
    while not stop_requested() and not daemon.wait(_POLL_S):
        if reload_requested():
            try:
                config = load_config(daemon.config.path)
                if not daemon.reload(config):
                    successor = Daemon(config)
                    log.info("Starting anew with the new config.")
                    return successor
                log.info("The new config is in force.")
            except InputError as error:
                log.error("The new config is not used: %s", error)
    notify("STOPPING=1")
    return None
