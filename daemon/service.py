"""The daemon: its parts put together, run, and taken down in an order that loses nothing."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import Self

from ..spectra.errors import InputError
from .children import DashboardProcess, Retrainer
from .config import Config
from .control import Control
from .data_folder import DataFolder, Endpoints
from .forwarding import Forwarder
from .housekeeping import Housekeeper
from .instruments import Instruments, load_models
from .messages import AlarmMessage, State
from .notify import notify
from .recorder import Recorder
from .sockets import Socket, listening
from .store import alarms, copies, events, sequences
from .store.connection import DamagedStoreError, explained, open_reader, open_writer
from .times import format_ms, now_ms, steady_clock

log = logging.getLogger(__name__)

_HEARTBEAT_S = 1.0
_POLL_MS = 250
_WRITER_STALLED_S = 30.0
# A command that holds the lock lets go within this time; another daemon does not.
_LOCK_PATIENCE_S = 2.0


class Daemon:
    """Runs a config's instruments in background threads, from entering a ``with`` block until leaving it.

    The constructor checks the models against the instruments, and changes nothing.
    """

    endpoints: Endpoints
    _instruments: Instruments

    def __init__(self, config: Config) -> None:
        self.config = config
        self.has_started = False
        self._configured = load_models(config)
        self._stop = threading.Event()
        self._failure: BaseException | None = None
        self._teardown = ExitStack()
        self._forwarder = Forwarder(config.mqtt, config.data_dir) if config.mqtt else None
        self._dashboard: DashboardProcess | None = None

    @property
    def dashboard_url(self) -> str | None:
        return self._dashboard.url if self._dashboard else None

    def __enter__(self) -> Self:
        """A store that is damaged, or was found so while this daemon last ran, is set aside for a new one."""
        damage, self._failure, self.has_started = self._failure, None, False
        folder = DataFolder(self.config.data_dir)
        if not folder.try_lock(_LOCK_PATIENCE_S):
            raise InputError(f"another ionnose is running on {folder.path}. Stop it, or change data_dir.")
        with ExitStack() as stack:
            stack.callback(folder.unlock)
            if not isinstance(damage, DamagedStoreError):
                try:
                    stack.enter_context(self._start(folder))
                except DamagedStoreError as error:
                    damage = error
            if isinstance(damage, DamagedStoreError):
                _replace_store(folder, self.config, damage)
                stack.enter_context(self._start(folder))
            self._teardown, self.has_started = stack.pop_all(), True
        notify("READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        self._teardown.close()

    def stop(self) -> None:
        """Make ``wait`` return. Any thread may call this."""
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait, and tell whether the daemon has stopped. Raises what stopped it, if that was a failure."""
        stopped = self._stop.wait(timeout_s)
        if self._failure:
            raise self._failure
        return stopped

    def reload(self, config: Config) -> bool:
        """Take over a config's instruments and storage. Gives false, and does nothing, if anything else differs."""
        if any(
            getattr(config, key) != getattr(self.config, key)
            for key in ("data_dir", "publish", "dashboard", "mqtt")
        ):
            return False
        with explained(DataFolder(config.data_dir).database):
            self._configured = self._instruments.follow(config)
        self.config = config
        return True

    def _start(self, folder: DataFolder) -> ExitStack:
        config = self.config
        self._stop.clear()
        with explained(folder.database), ExitStack() as stack:
            publisher, router, self.endpoints = stack.enter_context(listening(config))
            db = stack.enter_context(closing(open_writer(folder.database)))
            reader = stack.enter_context(open_reader(folder.database))
            steady_clock.resume(events.last_time_ms(db))
            recorder = Recorder(db, publisher)
            instruments = self._instruments = Instruments(config, self._configured, db, recorder, self._spawn)
            control = Control(
                instruments, reader, recorder, stack.enter_context(closing(Retrainer(config.path)))
            )
            last_seqs = {
                kind: {name: sequences.last(db, table, name) for name in config.instruments}
                for kind, table in sequences.TABLES.items()
            }
            if config.dashboard:
                self._dashboard = stack.enter_context(
                    closing(DashboardProcess(self.endpoints, config.dashboard))
                )
                log.info("The dashboard is at %s", self.dashboard_url)
            folder.announce(self.endpoints)
            log.info("Publishing on %s, control on %s", self.endpoints.events, self.endpoints.control)

            # Undone in reverse: the instruments stop and are made safe, and then the recorder drains.
            stack.callback(self._spawn("recorder", recorder.run).join)
            stack.callback(recorder.inbox.close)
            housekeeper = Housekeeper(lambda: instruments.config, recorder)
            stack.callback(self._spawn("housekeeping", lambda: housekeeper.run(self._stop)).join)
            stack.callback(self._spawn("control", lambda: self._serve(router, control, recorder)).join)
            if forwarder := self._forwarder:
                stack.callback(
                    self._spawn("mqtt", lambda: forwarder.run(self.endpoints, last_seqs, self._stop)).join
                )
            instruments.start()
            stack.callback(instruments.stop)
            stack.callback(self.stop)
            return stack.pop_all()

    def _spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:  # noqa: BLE001 - raised again by ``wait``
                self._failure = self._failure or error
                self._stop.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def _serve(self, router: Socket, control: Control, recorder: Recorder) -> None:
        heartbeat_due = 0.0
        while not self._stop.is_set():
            if time.monotonic() >= heartbeat_due:
                heartbeat_due = time.monotonic() + _HEARTBEAT_S
                self._beat(recorder)
            if router.poll(_POLL_MS):
                *envelope, request = router.recv_multipart()
                router.send_multipart([*envelope, control.answer(request)])

    def _beat(self, recorder: Recorder) -> None:
        if recorder.damage:
            raise DamagedStoreError(recorder.damage)
        health = self._instruments.beat()
        if making_progress([status.state for status in health], time.monotonic() - recorder.turned_at):
            notify(
                "WATCHDOG=1\nSTATUS=" + ", ".join(f"{status.instrument} {status.state}" for status in health)
            )
        if self._dashboard:
            self._dashboard.revive()


def _replace_store(folder: DataFolder, config: Config, damage: DamagedStoreError) -> None:
    aside = copies.replace_damaged(folder.database, config.instruments)
    detail = f"the database was damaged, and is set aside as {aside}"
    log.error("%s Recording goes on in a new one: %s.", damage, detail)
    with closing(open_writer(folder.database)) as db, db.atomic():
        for name in config.instruments:
            time = format_ms(now_ms())
            alarms.add(
                db,
                AlarmMessage(
                    time=time, instrument=name, stream=None, alarm="store", event="raised", detail=detail
                ),
            )


def making_progress(states: Iterable[State], writer_idle_s: float) -> bool:
    """A restart interrupts every instrument, so one hung driver among working ones does not earn it."""
    return writer_idle_s < _WRITER_STALLED_S and set(states) - {"finished"} != {"hung"}
