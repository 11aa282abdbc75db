"""One instrument's thread: connect, read, label, queue for the recorder, and reconnect after any failure."""

import logging
import threading
import time

from sqlite_utils import Database

from ...drivers.base import LATCH, Context, InstrumentError, Memory, NoMoreScans
from ...spectra.errors import InputError
from ...spectra.scan import Scan
from ..config.loader import InstrumentConfig
from ..labelling.pipeline import Pipeline
from ..labelling.shadow import Shadow
from ..monitoring.alarms import AlarmKey
from ..monitoring.monitor import BatchContext, Monitor
from ..monitoring.offgas import OffGas
from ..protocol.messages import State, StatusMessage
from ..protocol.requests import (
    AnyCommand,
    Calibrate,
    MarkBatch,
    Reset,
    SetStream,
    Shelve,
    StartBatch,
    StopBatch,
    SubmitTrajectory,
    WithdrawTrajectory,
)
from ..publishing.downsampling import spectrum_message
from ..recording import backlog
from ..recording.recorder import Recorder
from ..recording.records import Record
from ..recording.write_queue import LIVE_QUOTA_BYTES, WAITING_QUOTA_BYTES
from ..store import alarms, batches, driver_memory, events, models, shadows
from ..times import now_ms, steady_clock
from .health import HealthReporter
from .shelf_timer import ShelfTimer

log = logging.getLogger(__name__)

# The wait before a reconnection doubles from the first to the longest. Both are judgements.
FIRST_RETRY_S = 0.25
MAX_RETRY_S = 10.0
# Spectra are published only to be looked at.
_SPECTRUM_INTERVAL_S = 1.0
# Labelling scans together saves overhead, which matters only for small ones. Both limits are judgements.
_MAX_SCANS_PER_READ = 64
_MAX_POINTS_LABELLED_TOGETHER = 4096
# How soon a source that waits for room in the write queue notices a stop.
_QUEUE_POLL_S = 1.0


class Supervisor:
    """Keeps one instrument scanning. Other threads may call all its public methods but ``run``."""

    def __init__(self, config: InstrumentConfig, db: Database, recorder: Recorder) -> None:
        """Resume from what is stored. The connection is not kept."""
        self.name = config.name
        context = Context(steady_clock, Memory(driver_memory.load(db, self.name)))
        self.stop = context.stop
        active_alarms = _active_alarms(db, self.name)
        self.monitor = Monitor(
            self.name, config.monitoring, context.memory, active_alarms, _batch_context(db, self.name)
        )
        if self.monitor.streams:
            self.monitor.streams.add_requests(events.stream_requests(db, self.name))
        offgas = OffGas.resume(db, self.name, config.monitoring, context.memory)
        self.pipeline = Pipeline(
            self.name, models.active_bundles(db, self.name), self.monitor, config.raw_average, offgas
        )
        self._follow_shadows(db)
        self._health = HealthReporter(config, recorder, active_alarms)
        self._health.clear_obsolete_alarms()
        self._health.follow_batches(batches.running(db, self.name))
        self._shelf_timer = ShelfTimer(self.name, db, recorder)
        self.settings_error: InputError | None = None
        """Why the instrument rejects its settings, if it has never accepted them."""
        self.has_tried = threading.Event()
        """Set when the first attempt to connect has ended, either way."""
        self._config = config
        self._context = context
        self._driver = config.make_driver(context)
        self._recorder = recorder
        self._reset = threading.Event()
        self._ever_opened = False
        self._close_error: str | None = None
        self._retry_s = FIRST_RETRY_S
        self._spectrum_due = 0.0

    def health(self) -> StatusMessage:
        first_bundle = next(iter(self.pipeline.bundles.values()), None)
        return self._health.status(first_bundle.id if first_bundle else None)

    def heartbeat(self) -> StatusMessage:
        """Publish and return the health."""
        status = self.health()
        self._health.heartbeat(status, not self._driver.can_wait, self.monitor.flushed_turns)
        # Each attempt on a locked store would hold up the labels.
        if self._recorder.complete(status).store_error is None:
            self._shelf_timer.tick()
        return status

    def apply(self, command: AnyCommand, db: Database) -> None:
        """Bring the running instrument in line with a command that has been committed."""
        monitor = self.monitor
        if isinstance(command, StartBatch | StopBatch):
            self._health.follow_batches(batches.running(db, self.name))
        if self.pipeline.offgas and isinstance(command, Calibrate | StartBatch | StopBatch):
            self.pipeline.offgas.follow(db, self.name)
        if isinstance(command, Reset) and command.drift and monitor.reference:
            monitor.reference.reset()
        elif isinstance(command, Reset) and not command.drift and self._context.memory.get(LATCH):
            self._reset.set()
        elif isinstance(command, Shelve):
            self._shelf_timer.follow(db)
        elif isinstance(command, SetStream) and monitor.streams:
            monitor.streams.add_requests(events.stream_requests(db, self.name, newest=1))
        elif isinstance(command, StartBatch | StopBatch | MarkBatch | SubmitTrajectory | WithdrawTrajectory):
            monitor.batch_context = _batch_context(db, self.name)
        else:
            self.follow_models(db)

    def follow_models(self, db: Database) -> None:
        """Switch to the models that the store has as active, and to its candidates."""
        self._follow_shadows(db)
        ids_in_use = {quantity: bundle.id for quantity, bundle in self.pipeline.bundles.items()}
        if models.active_ids(db, self.name) == ids_in_use:
            return
        bundles = models.active_bundles(db, self.name)
        self.pipeline.bundles = bundles
        ids = ", ".join(bundle.id for bundle in bundles.values())
        log.info("%s: now using %s", self.name, ids or "no model")

    def _follow_shadows(self, db: Database) -> None:
        running = {shadow.bundle.id: shadow for shadow in self.pipeline.shadows}
        wanted = []
        for model_id in shadows.running_ids(db, self.name).values():
            try:
                wanted.append(running.get(model_id) or Shadow(models.load(db, model_id)))
            except InputError as error:
                log.error("%s: the shadow model does not run: %s", self.name, error)
        self.pipeline.shadows = wanted

    def run(self) -> None:
        while not self._context.stop.is_set():
            try:
                self._connect_and_scan()
            except NoMoreScans:
                self._set_state("finished", "the source has no more scans")
                return
            except InputError as error:
                problem = InputError(f"{self._config.place}.{error}")
                self.settings_error = None if self._ever_opened else problem
                self._back_off(str(problem))
            except InstrumentError as error:
                self._back_off(str(error))
            except Exception as error:
                if self._retry_s == FIRST_RETRY_S:
                    log.exception("%s: the driver failed", self.name)
                self._back_off(f"the driver failed: {error!r}")
        self._set_state("stopped", self._close_error)

    def _connect_and_scan(self) -> None:
        if self._reset.is_set():
            self._reset.clear()
            self._context.memory.set(LATCH, None)
        try:
            self._driver.open()
            self._ever_opened = True
            self.settings_error = None
            self._close_error = None
            if self._health.state[0] == "connecting":
                self._set_state("running", self._context.memory.get(LATCH))
            while not self._context.stop.is_set() and not self._reset.is_set():
                self._health.driver_returned()
                if self._must_wait_for_store():
                    self._context.stop.wait(FIRST_RETRY_S)
                    continue
                self._read()
                self._save_memory()
                self._set_state("running", self._context.memory.get(LATCH))
        finally:
            self._close()
            partial_average = self.pipeline.interrupt()
            if partial_average.scans:
                self._queue([partial_average])

    def _must_wait_for_store(self) -> bool:
        """A source that can wait leaves the backlog to those that cannot. A replay plays on for a while."""
        allowed_bytes = 0 if self._driver.keeps_place else backlog.MAX_BYTES // 2
        return self._driver.can_wait and self._recorder.backlog.size_bytes > allowed_bytes

    def _close(self) -> None:
        try:
            self._driver.close()
        except InstrumentError as error:
            self._close_error = str(error)
            log.warning("%s: %s", self.name, error)
        finally:
            self._save_memory()

    def _read(self) -> None:
        """Small scans that are already waiting are labelled together, which costs far less for each."""
        scans: list[Scan] = []
        try:
            while scan := self._driver.read():
                scans.append(scan)
                is_large = scan.values.size > _MAX_POINTS_LABELLED_TOGETHER
                if len(scans) == _MAX_SCANS_PER_READ or is_large or not self._driver.has_more():
                    break
        finally:
            if scans:
                self._label_and_queue(scans)
                self._retry_s = FIRST_RETRY_S

    def _label_and_queue(self, scans: list[Scan]) -> None:
        self._health.scans_arrived()
        records = self.pipeline.process(scans)
        self._health.flushed += len(scans) - len(records)
        if not records:
            return
        if changes := self._context.memory.take_changes():
            records[-1] = records[-1]._replace(memory=changes)
        messages = [record.result.message for record in records if record.result]
        self._health.count_results(messages)
        if not self._queue(records):
            self._drop(records)
        if scans[-1].values.size and time.monotonic() >= self._spectrum_due:
            self._spectrum_due = time.monotonic() + _SPECTRUM_INTERVAL_S
            self._recorder.enqueue(spectrum_message(scans[-1], messages[-1]), self.name)

    def _queue(self, records: list[Record]) -> bool:
        write_queue = self._recorder.write_queue
        size_bytes = sum(record.size_bytes for record in records)
        if self._driver.keeps_place:
            records = [record._replace(waits_for_store=True) for record in records]
        while self._driver.can_wait and not self._context.stop.is_set():
            if write_queue.offer(records, self.name, size_bytes, WAITING_QUOTA_BYTES, wait_s=_QUEUE_POLL_S):
                return True
        return write_queue.offer(records, self.name, size_bytes, LIVE_QUOTA_BYTES)

    def _drop(self, records: list[Record]) -> None:
        if not self._health.dropped:
            log.error("%s: the store cannot keep up, and scans are being dropped.", self.name)
        self._health.dropped += len(records)
        for record in records:
            if (record.memory or record.alarms) and not self._driver.can_wait:
                self._recorder.enqueue(record._replace(scans=(), result=None), self.name)

    def _save_memory(self) -> None:
        if changes := self._context.memory.take_changes():
            self._recorder.enqueue(Record(self.name, now_ms(), memory=changes), self.name)

    def _back_off(self, reason: str) -> None:
        if self._context.stop.is_set():
            return
        self._set_state("retrying", reason)
        self._health.driver_returned()
        self._context.stop.wait(self._retry_s)
        self._retry_s = min(2 * self._retry_s, MAX_RETRY_S)

    def _set_state(self, state: State, detail: str | None) -> None:
        self.has_tried.set()
        if (state, detail) == self._health.state:
            return
        self._health.state = (state, detail)
        if self.settings_error is None:
            is_problem = detail is not None and state != "finished"
            level = logging.WARNING if is_problem else logging.INFO
            log.log(level, "%s: %s", self.name, f"{state}: {detail}" if detail else state)
        self._recorder.enqueue(Record(self.name, now_ms(), event=self._health.state), self.name)
        self._recorder.enqueue(self.health(), self.name)


def _active_alarms(db: Database, instrument: str) -> list[AlarmKey]:
    listed = alarms.needing_attention(db, instrument)
    return [(alarm["alarm"], alarm["stream"]) for alarm in listed if alarm["standing"]]


def _batch_context(db: Database, instrument: str) -> BatchContext:
    return BatchContext(batches.all_of(db, instrument), batches.trajectories(db, instrument))
