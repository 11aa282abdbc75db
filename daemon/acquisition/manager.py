"""The running instruments, and changing which they are without disturbing the rest."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from sqlite_utils import Database

from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ..config.loader import Config, InstrumentConfig
from ..monitoring import lab_agreement
from ..protocol.messages import StatusMessage
from ..recording.recorder import Recorder
from ..store import audit_log, models
from .supervisor import Supervisor

log = logging.getLogger(__name__)

# For all drivers together to make their instruments safe. A judgement.
_SHUTDOWN_TIMEOUT_S = 30.0
# An instrument checks its settings first thing, so it has long done that when it is still warming up.
_SETTINGS_CHECK_TIMEOUT_S = 10.0

Spawn = Callable[[str, Callable[[], None]], threading.Thread]
ConfiguredModels = Mapping[str, Sequence[Bundle]]
"""The bundles that a config names, by instrument."""


def load_models(config: Config) -> ConfiguredModels:
    return {name: instrument.load_models() for name, instrument in config.instruments.items()}


def _adopt(configured: ConfiguredModels, db: Database) -> None:
    for name, bundles in configured.items():
        for bundle in bundles:
            models.adopt_configured(db, name, bundle)


def _update_lab_alarms(config: Config, db: Database) -> None:
    with db.atomic():
        for instrument in config.instruments.values():
            lab_agreement.update_alarms(db, instrument)


def _settings_errors(supervisors: Iterable[Supervisor]) -> list[str]:
    return [str(supervisor.settings_error) for supervisor in supervisors if supervisor.settings_error]


class InstrumentManager:
    """``config`` and ``supervisors`` are replaced and never altered, so any thread may read them."""

    def __init__(
        self, config: Config, configured: ConfiguredModels, db: Database, recorder: Recorder, spawn: Spawn
    ) -> None:
        self.config = config
        self._recorder = recorder
        self._spawn = spawn
        self._threads: dict[str, threading.Thread] = {}
        self._logged_errors: set[str] = set()
        self._is_first_config = True
        self._register(config, db)
        _adopt(configured, db)
        _update_lab_alarms(config, db)
        self.supervisors: Mapping[str, Supervisor] = {
            name: self._make_supervisor(instrument, db) for name, instrument in config.instruments.items()
        }

    def start(self) -> None:
        for name in self.supervisors.keys() - self._threads.keys():
            self._threads[name] = self._spawn(name, self.supervisors[name].run)

    def stop(self, names: Collection[str] | None = None) -> None:
        names = list(self._threads if names is None else names)
        for name in names:
            self.supervisors[name].stop.set()
        deadline = time.monotonic() + _SHUTDOWN_TIMEOUT_S
        for name in names:
            thread = self._threads.pop(name)
            thread.join(max(0.0, deadline - time.monotonic()))
            if thread.is_alive():
                log.error("%s: the driver did not stop. Check that the instrument is in a safe state.", name)

    def reconfigure(self, config: Config) -> ConfiguredModels:
        """Change to a config, or raise ``InputError`` and keep to the present one."""
        configured = load_models(config)
        previous = self.config
        new = {name: bundles for name, bundles in configured.items() if name not in previous.instruments}
        self._is_first_config = False
        # Trying the store first keeps a failing one from stopping any instrument.
        self._recorder.run_job(lambda db: self._register(config, db))
        self._recorder.run_job(lambda db: _adopt(new, db))
        started = self._change_to(config)
        deadline = time.monotonic() + _SETTINGS_CHECK_TIMEOUT_S
        for supervisor in started:
            supervisor.has_tried.wait(max(0.0, deadline - time.monotonic()))
        if errors := _settings_errors(started):
            self._recorder.run_job(lambda db: self._register(previous, db))
            self._change_to(previous)
            raise InputError("\n".join(errors))

        def adopt(db: Database) -> None:
            _adopt(configured, db)
            _update_lab_alarms(config, db)
            for supervisor in self.supervisors.values():
                supervisor.follow_models(db)

        self._recorder.run_job(adopt, timeout_s=None)
        return configured

    def _change_to(self, config: Config) -> list[Supervisor]:
        """Restart only the instruments whose scanning differs, and return their supervisors."""
        old = self.config.instruments
        new = config.instruments
        kept = {
            name: self.supervisors[name]
            for name in new
            if name in old and old[name].has_same_acquisition(new[name])
        }
        self.stop(old.keys() - kept.keys())

        def replace(db: Database) -> None:
            self.supervisors = {name: kept.get(name) or self._make_supervisor(new[name], db) for name in new}
            self.config = config

        # As a job, it comes after all that the stopped instruments left to be stored.
        self._recorder.run_job(replace, timeout_s=None)
        self.start()
        return [self.supervisors[name] for name in new if name not in kept]

    def heartbeat(self) -> list[StatusMessage]:
        """Publish the health. Raises ``InputError`` if at the start every instrument rejects its settings."""
        supervisors = self.supervisors.values()
        errors = _settings_errors(supervisors)
        if self._is_first_config and len(errors) == len(supervisors):
            raise InputError("\n".join(errors))
        for error in set(errors) - self._logged_errors:
            log.error("%s", error)
        self._logged_errors = set(errors)
        return [supervisor.heartbeat() for supervisor in supervisors]

    def _register(self, config: Config, db: Database) -> None:
        with db.atomic():
            audit_log.note_config(db, config)
            for name in config.instruments:
                self._recorder.register(name)

    def _make_supervisor(self, instrument: InstrumentConfig, db: Database) -> Supervisor:
        supervisor = Supervisor(instrument, db, self._recorder)
        try:
            instrument.check_fit(*supervisor.pipeline.bundles.values())
        except InputError as error:
            # Refusing to start would also stop the recording from which a fitting model could be trained.
            log.error("%s Until then its scans are recorded as invalid.", error)
        return supervisor
