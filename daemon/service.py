"""The daemon: its parts put together, run, and taken down in an order that loses nothing."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import Self

import zmq

from ..spectra.errors import InputError
from .children import DashboardProcess, Retrainer
from .config import Config
from .control import Control
from .data_folder import DataFolder, Endpoints
from .forwarding import Forwarder
from .messages import State
from .notify import notify
from .recorder import Recorder
from .store import alarms, models, results
from .store.connection import open_reader, open_writer
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_HEARTBEAT_S = 1.0
_POLL_MS = 200
_WRITER_STALLED_S = 30.0
# A command that holds the lock lets go within this time; another daemon does not.
_LOCK_PATIENCE_S = 2.0
_SHUTDOWN_PATIENCE_S = 30.0
_LARGEST_REQUEST_BYTES = 2**20
_QUEUED_A_SUBSCRIBER = 10_000


class Daemon:
    """Runs a config's instruments in background threads, from entering a ``with`` block until leaving it.

    The constructor checks the models against the instruments, and changes nothing.
    """

    endpoints: Endpoints

    def __init__(self, config: Config) -> None:
        self._config = config
        self._configured = {name: instrument.load_models() for name, instrument in config.instruments.items()}
        self._stop = threading.Event()
        self._failure: BaseException | None = None
        self._teardown = ExitStack()
        self._forwarder = Forwarder(config.mqtt, config.data_dir) if config.mqtt else None
        self._dashboard: DashboardProcess | None = None

    @property
    def dashboard_url(self) -> str | None:
        return self._dashboard.url if self._dashboard else None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._start(stack)
            self._teardown = stack.pop_all()
        notify("READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        notify("STOPPING=1")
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

    def _start(self, stack: ExitStack) -> None:
        folder = DataFolder(self._config.data_dir)
        if not folder.try_lock(_LOCK_PATIENCE_S):
            raise InputError(f"another ionnose is running on {folder.path}. Stop it, or change data_dir.")
        stack.callback(folder.unlock)
        context = stack.enter_context(zmq.Context())
        publisher = stack.enter_context(self._listen(context, zmq.PUB, "events"))
        router = stack.enter_context(self._listen(context, zmq.ROUTER, "control"))
        db = open_writer(folder.database)
        stack.callback(db.close)
        reader = stack.enter_context(open_reader(folder.database))

        recorder = Recorder(db, publisher, self._config.instruments)
        supervisors = {}
        for name, instrument in self._config.instruments.items():
            for configured in self._configured[name]:
                models.adopt_configured(db, name, configured)
            supervisors[name] = Supervisor(instrument, db, recorder)
            try:
                instrument.check_fit(*supervisors[name].pipeline.bundles.values())
            except InputError as error:
                # Refusing to start would also stop the recording from which a fitting model could be trained.
                log.error("%s Until then its scans are recorded as invalid.", error)
        control = Control(
            self._config,
            reader,
            recorder,
            supervisors,
            stack.enter_context(closing(Retrainer(self._config.path))),
        )
        last_seqs = {
            kind: {name: table.last_seq(db, name) for name in supervisors}
            for kind, table in (("label", results), ("alarm", alarms))
        }
        self.endpoints = Endpoints(_local_address(publisher), _local_address(router))
        folder.announce(self.endpoints)
        log.info("Publishing on %s, control on %s", self.endpoints.events, self.endpoints.control)
        if self._config.dashboard:
            self._dashboard = stack.enter_context(
                closing(DashboardProcess(self.endpoints, self._config.dashboard))
            )
            log.info("The dashboard is at %s", self.dashboard_url)

        # Undone in reverse: the instruments stop and are made safe, and then the recorder drains.
        stack.callback(self._spawn("recorder", recorder.run).join)
        stack.callback(recorder.inbox.close)
        stack.callback(
            self._spawn("control", lambda: self._serve(router, control, recorder, supervisors)).join
        )
        stack.callback(
            _join_all, [self._spawn(name, supervisor.run) for name, supervisor in supervisors.items()]
        )
        for supervisor in supervisors.values():
            stack.callback(supervisor.stop.set)
        if forwarder := self._forwarder:
            stack.callback(
                self._spawn("mqtt", lambda: forwarder.run(self.endpoints, last_seqs, self._stop)).join
            )
        stack.callback(self.stop)

    def _listen(self, context: zmq.Context[zmq.Socket[bytes]], kind: int, key: str) -> zmq.Socket[bytes]:
        endpoint = getattr(self._config.publish, key)
        socket = context.socket(kind)
        socket.linger = 1000
        socket.maxmsgsize = _LARGEST_REQUEST_BYTES
        socket.sndhwm = _QUEUED_A_SUBSCRIBER if kind == zmq.PUB else 16
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"{self._config.path}: publish.{key}: cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}. "
                "Stop the program that uses it, or choose another address."
            ) from error
        return socket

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

    def _serve(
        self,
        router: zmq.Socket[bytes],
        control: Control,
        recorder: Recorder,
        supervisors: dict[str, Supervisor],
    ) -> None:
        heartbeat_due = 0.0
        while not self._stop.is_set():
            if time.monotonic() >= heartbeat_due:
                heartbeat_due = time.monotonic() + _HEARTBEAT_S
                _beat(recorder, list(supervisors.values()))
                if self._dashboard:
                    self._dashboard.revive()
            if router.poll(_POLL_MS):
                *envelope, request = router.recv_multipart()
                router.send_multipart([*envelope, control.answer(request)])


def _beat(recorder: Recorder, supervisors: list[Supervisor]) -> None:
    refusals = [supervisor.refusal for supervisor in supervisors]
    if all(refusals):
        raise InputError("\n".join(map(str, refusals)))
    health = [supervisor.beat() for supervisor in supervisors]
    if making_progress([status.state for status in health], time.monotonic() - recorder.turned_at):
        notify("WATCHDOG=1\nSTATUS=" + ", ".join(f"{status.instrument} {status.state}" for status in health))


def making_progress(states: Iterable[State], writer_idle_s: float) -> bool:
    """A restart interrupts every instrument, so one hung driver among working ones does not earn it."""
    return writer_idle_s < _WRITER_STALLED_S and set(states) - {"finished"} != {"hung"}


def _join_all(threads: list[threading.Thread]) -> None:
    deadline = time.monotonic() + _SHUTDOWN_PATIENCE_S
    for thread in threads:
        thread.join(max(0.0, deadline - time.monotonic()))
        if thread.is_alive():
            log.error(
                "%s: the driver did not stop. Check that the instrument is in a safe state.", thread.name
            )


def _local_address(socket: zmq.Socket[bytes]) -> str:
    return socket.getsockopt_string(zmq.LAST_ENDPOINT).replace("//0.0.0.0:", "//127.0.0.1:")
