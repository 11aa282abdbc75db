"""The daemon: its parts put together, run, and taken down in an order that loses nothing."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial
from typing import Self

from ...spectra.errors import InputError
from ..acquisition.manager import InstrumentManager, load_models
from ..argument_checks import check_timeout
from ..config.loader import Config
from ..config.monitoring import MQTT_ALARM, NOTIFY_ALARM
from ..control.server import Control
from ..control.subprocesses import DashboardProcess, Retrainer
from ..keys import read_key
from ..maintenance import integrity
from ..maintenance.housekeeping import Housekeeper
from ..protocol.endpoints import Endpoints
from ..protocol.messages import State
from ..publishing.mqtt import Forwarder
from ..publishing.notifications.notifier import Notifier, load_receivers
from ..publishing.sockets import Socket, listening
from ..recording.recorder import Recorder
from ..store import clock, copies
from ..store.connection import BusyStoreError, DamagedStoreError, explained
from ..store.data_folder import DataFolder
from ..store.recovery import replace_store
from ..times import steady_clock
from .mounts import require_mounted
from .systemd import notify

log = logging.getLogger(__name__)

# Subscribers notice missed messages by the heartbeat, and alarms on health are debounced in heartbeats.
_HEARTBEAT_S = 1.0
# How soon the control thread notices a stop.
_POLL_MS = 250
# Heartbeats pass through the writer, so one that is idle this long is stuck. The time is a judgement.
_WRITER_STALLED_S = 30.0
# Most commands that hold the lock let go within this time.
_LOCK_TIMEOUT_S = 2.0


class Daemon:
    """Runs a config's instruments in background threads, from entering a ``with`` block until leaving it.

    The constructor checks the models against the instruments, and changes nothing. Entering the block
    raises ``InputError`` if the data folder or an address is in use, and ``TransientError`` if a later
    attempt may succeed.

    Args:
        config: What ``load_config`` returns.

    Attributes:
        config: The active config.
        endpoints: The addresses at which the daemon listens, once it has started.

    Raises:
        InputError: ``config`` is not a config, or a model, key, password or URL that it names cannot be used.
    """

    endpoints: Endpoints
    _instruments: InstrumentManager
    _control: Control
    _notifier: Notifier

    def __init__(self, config: Config) -> None:
        _check_config(config)
        self.config = config
        self._secret_key = _secret_key(config)
        self._configured_models = load_models(config)
        self._stop = threading.Event()
        self._failure: BaseException | None = None
        self._teardown = ExitStack()
        self._is_running = False
        self._forwarder = Forwarder(config.mqtt, config.data_dir) if config.mqtt else None
        self._receivers = load_receivers(config)
        self._dashboard: DashboardProcess | None = None

    @property
    def dashboard_url(self) -> str | None:
        """The dashboard's address, or ``None`` before the start or if the config has no dashboard."""
        return self._dashboard.url if self._dashboard else None

    def __enter__(self) -> Self:
        """Start. A database that is damaged is set aside, and what can be read of it is carried over."""
        self._failure = None
        folder = DataFolder(self.config.data_dir)
        _lock(folder)
        with ExitStack() as stack:
            stack.callback(folder.unlock)
            with explained(folder.database):
                copies.finish_interrupted(folder.database)
            try:
                stack.enter_context(self._start(folder))
            except DamagedStoreError as damage:
                with explained(folder.database):
                    replace_store(folder.database, self.config.instruments, str(damage))
                stack.enter_context(self._start(folder))
            self._teardown = stack.pop_all()
        self._is_running = True
        notify("READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        self._is_running = False
        self._teardown.close()

    def stop(self) -> None:
        """Make ``wait`` return. Any thread may call this."""
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until the daemon stops.

        Args:
            timeout_s: The longest wait, in seconds. ``None`` waits for ever.

        Returns:
            Whether the daemon has stopped.

        Raises:
            InputError: ``timeout_s`` is not a number, or every instrument rejects its settings.
            Exception: Whatever else ended one of the daemon's threads.
        """
        if timeout_s is not None:
            check_timeout(timeout_s)
        stopped = self._stop.wait(timeout_s)
        if self._failure:
            raise self._failure
        return stopped

    def reload(self, config: Config) -> bool:
        """Take over a config's instruments, storage, backups and notifications, and read the secrets again.

        Args:
            config: What ``load_config`` returns.

        Returns:
            Whether the config was taken over. If anything else differs, or the daemon's own key has
            changed, nothing is done, and a new daemon is needed.

        Raises:
            InputError: The daemon is not running, or the config cannot be used. The old one stays active.
        """
        _check_config(config)
        fixed_keys = ("data_dir", "publish", "dashboard", "mqtt")
        if any(getattr(config, key) != getattr(self.config, key) for key in fixed_keys):
            return False
        if _secret_key(config) != self._secret_key:
            return False
        if not self._is_running:
            raise InputError(
                "the daemon is not running. Call reload inside `with Daemon(config) as daemon:`."
            )
        receivers = load_receivers(config)
        if self._forwarder:
            self._forwarder.reload_password()
        self._control.reload_token()
        with explained(DataFolder(config.data_dir).database):
            self._configured_models = self._instruments.reconfigure(config)
        self.config = config
        self._receivers = receivers
        self._notifier.configure(config, receivers)
        return True

    def _start(self, folder: DataFolder) -> ExitStack:
        config = self.config
        self._stop.clear()
        with explained(folder.database), ExitStack() as stack:
            publisher, router, self.endpoints = stack.enter_context(listening(config))
            recorder = stack.enter_context(closing(Recorder(folder, publisher)))
            steady_clock.resume(clock.last_stamp_ms(recorder.db))
            report = partial(recorder.problems.__setitem__, NOTIFY_ALARM)
            self._notifier = Notifier(folder, lambda: recorder.backlog.alarms, report)
            stack.callback(self._notifier.close)
            self._notifier.configure(config, self._receivers)
            instruments = InstrumentManager(
                config, self._configured_models, recorder.db, recorder, self._spawn
            )
            retrainer = stack.enter_context(closing(Retrainer(config.path)))
            control = Control(instruments, recorder, retrainer)
            self._instruments = instruments
            self._control = control
            workers = self._workers(recorder)
            if config.dashboard:
                self._dashboard = stack.enter_context(closing(DashboardProcess(self.endpoints, config)))
                log.info("The dashboard is at %s", self.dashboard_url)
            folder.announce(self.endpoints)
            log.info("Publishing on %s, control on %s", self.endpoints.events, self.endpoints.control)

            # Undone in reverse: the instruments stop and are made safe, and then the recorder drains.
            stack.callback(self._spawn("recorder", recorder.run).join)
            stack.callback(recorder.write_queue.close)
            stack.callback(self._spawn("control", lambda: self._serve(router, control, recorder)).join)
            for name, work in workers.items():
                stack.callback(self._spawn(name, partial(work, self._stop)).join)
            instruments.start()
            stack.callback(instruments.stop)
            stack.callback(self.stop)
            return stack.pop_all()

    def _workers(self, recorder: Recorder) -> dict[str, Callable[[threading.Event], None]]:
        """Set up the background work, by the name of its thread."""

        def config() -> Config:
            return self._instruments.config

        workers = {"housekeeping": Housekeeper(config, recorder).run, **integrity.workers(config, recorder)}
        report = partial(recorder.problems.__setitem__, MQTT_ALARM)
        if self._forwarder:
            self._forwarder.resume(recorder.db)
            workers["mqtt"] = partial(self._forwarder.run, self.endpoints, report)
        else:
            report(None)
        return workers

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
                self._heartbeat(recorder)
            if router.poll(_POLL_MS):
                *envelope, request = router.recv_multipart()
                router.send_multipart([*envelope, control.reply_to(request)])

    def _heartbeat(self, recorder: Recorder) -> None:
        health = self._instruments.heartbeat()
        writer_idle_s = time.monotonic() - recorder.last_round_at
        is_making_progress = making_progress([status.state for status in health], writer_idle_s)
        self._notifier.tick(is_making_progress)
        if is_making_progress:
            summary = ", ".join(f"{status.instrument} {status.state}" for status in health)
            notify(f"WATCHDOG=1\nSTATUS={summary}")
        if self._dashboard:
            self._dashboard.restart_if_ended()


def _check_config(config: object) -> None:
    if not isinstance(config, Config):
        raise InputError(
            f'config must be a Config, not {type(config).__name__}. Pass load_config("ionnose.toml").'
        )


def _lock(folder: DataFolder) -> None:
    require_mounted(folder.path)
    if folder.try_lock(_LOCK_TIMEOUT_S):
        return
    # Whoever takes the lock removes the last announcement, and only a daemon makes a new one.
    if folder.endpoints():
        raise InputError(f"another ionnose is running on {folder.path}. Stop it, or change data_dir.")
    raise BusyStoreError(f"a command is changing {folder.path}. Start again when it has ended.")


def _secret_key(config: Config) -> tuple[bytes, bytes] | None:
    return read_key(config.publish.secret_key, secret=True) if config.publish.secret_key else None


def making_progress(states: Iterable[State], writer_idle_s: float) -> bool:
    """Tell whether to feed systemd's watchdog, which otherwise restarts the daemon.

    A restart interrupts every instrument, so one hung driver among working ones does not call for it.
    """
    all_are_hung = set(states) - {"finished"} == {"hung"}
    return writer_idle_s < _WRITER_STALLED_S and not all_are_hung
