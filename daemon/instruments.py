"""The running instruments, and changing which they are without disturbing the rest."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from sqlite_utils import Database

from ..models.bundle import Bundle
from ..spectra.errors import InputError
from . import audit
from .config import Config, InstrumentConfig
from .messages import StatusMessage
from .recorder import Recorder
from .store import models
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_SHUTDOWN_PATIENCE_S = 30.0

Spawn = Callable[[str, Callable[[], None]], threading.Thread]
Configured = Mapping[str, Sequence[Bundle]]


def load_models(config: Config) -> Configured:
    return {name: instrument.load_models() for name, instrument in config.instruments.items()}


class Instruments:
    """``config`` and ``supervisors`` are replaced and never altered, so any thread may read them."""

    def __init__(
        self, config: Config, configured: Configured, db: Database, recorder: Recorder, spawn: Spawn
    ) -> None:
        self.config = config
        self._recorder, self._spawn = recorder, spawn
        self._threads: dict[str, threading.Thread] = {}
        self._refusals_logged: set[str] = set()
        self._is_first_config = True
        self._adopt(config, configured, db)
        self.supervisors: Mapping[str, Supervisor] = {
            name: self._supervisor(instrument, db) for name, instrument in config.instruments.items()
        }

    def start(self) -> None:
        for name in self.supervisors.keys() - self._threads.keys():
            self._threads[name] = self._spawn(name, self.supervisors[name].run)

    def stop(self, names: Collection[str] | None = None) -> None:
        names = list(self._threads if names is None else names)
        for name in names:
            self.supervisors[name].stop.set()
        deadline = time.monotonic() + _SHUTDOWN_PATIENCE_S
        for name in names:
            thread = self._threads.pop(name)
            thread.join(max(0.0, deadline - time.monotonic()))
            if thread.is_alive():
                log.error("%s: the driver did not stop. Check that the instrument is in a safe state.", name)

    def follow(self, config: Config) -> Configured:
        """Restart only the instruments whose scanning differs. Raises ``InputError`` before anything is stopped."""
        configured, old, new = load_models(config), self.config.instruments, config.instruments
        self._recorder.run_job(lambda db: self._adopt(config, configured, db))
        self._is_first_config = False
        kept = {name: self.supervisors[name] for name in new if name in old and old[name].scans_as(new[name])}
        self.stop(old.keys() - kept.keys())

        def replace(db: Database) -> None:
            for supervisor in kept.values():
                supervisor.follow_models(db)
            self.supervisors = {name: kept.get(name) or self._supervisor(new[name], db) for name in new}
            self.config = config

        # As a job, it comes after all that the stopped instruments left to be stored.
        self._recorder.run_job(replace, patience_s=None)
        self.start()
        return configured

    def beat(self) -> list[StatusMessage]:
        """Publish the health. Raises ``InputError`` if at the start every instrument rejects its settings."""
        supervisors = self.supervisors.values()
        refusals = [str(supervisor.refusal) for supervisor in supervisors if supervisor.refusal]
        if self._is_first_config and len(refusals) == len(supervisors):
            raise InputError("\n".join(refusals))
        for refusal in set(refusals) - self._refusals_logged:
            log.error("%s", refusal)
        self._refusals_logged = set(refusals)
        return [supervisor.beat() for supervisor in supervisors]

    def _adopt(self, config: Config, configured: Configured, db: Database) -> None:
        with db.atomic():
            audit.note_config(db, config)
            for name, bundles in configured.items():
                self._recorder.enrol(name)
                for bundle in bundles:
                    models.adopt_configured(db, name, bundle)

    def _supervisor(self, instrument: InstrumentConfig, db: Database) -> Supervisor:
        supervisor = Supervisor(instrument, db, self._recorder)
        try:
            instrument.check_fit(*supervisor.pipeline.bundles.values())
        except InputError as error:
            # Refusing to start would also stop the recording from which a fitting model could be trained.
            log.error("%s Until then its scans are recorded as invalid.", error)
        return supervisor
