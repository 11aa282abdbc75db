"""One instrument's thread: connect, read, hand over, and reconnect after any failure."""

import logging
import math
import threading
import time

from sqlite_utils import Database

from ...drivers.base import LATCH, Context, InstrumentError, Memory, NoMoreScans
from ...spectra.errors import InputError
from ...spectra.scan import Scan
from ..config.loader import InstrumentConfig
from ..config.monitoring import BACKGROUND_ALARMS, BUILT_IN_ALARMS
from ..labelling.pipeline import Pipeline
from ..monitoring.alarms import Alarms
from ..monitoring.monitor import BatchContext, Monitor
from ..protocol.messages import State, StatusMessage
from ..protocol.requests import AnyCommand, Reset, SetStream, StartBatch, StopBatch, SubmitTrajectory
from ..publishing.downsampling import spectrum_message
from ..recording import backlog
from ..recording.recorder import Recorder
from ..recording.records import Record
from ..recording.write_queue import LIVE_QUOTA_BYTES, WAITING_QUOTA_BYTES
from ..store import alarms, batches, driver_memory, events, models
from ..times import format_ms, now_ms, steady_clock

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.25
MAX_RETRY_S = 10.0
# Longer than any one call of a driver, including an instrument's self-calibration.
HUNG_AFTER_S = 180.0
_SPECTRUM_EVERY_S = 1.0
_MAX_AT_ONCE = 64
_LARGEST_GATHERED = 4096
_MIN_SILENCE_S = 60.0


class Supervisor:
    """Keeps one instrument scanning. ``health``, ``beat`` and ``heed`` may be called from other threads."""

    def __init__(self, config: InstrumentConfig, db: Database, recorder: Recorder) -> None:
        """Take up from what is stored. The connection is not kept."""
        self.name = config.name
        context = Context(steady_clock, Memory(driver_memory.load(db, self.name)))
        self.stop = context.stop
        standing = [
            (alarm["alarm"], alarm["stream"])
            for alarm in alarms.needing_attention(db, self.name)
            if alarm["standing"]
        ]
        self.monitor = Monitor(
            self.name, config.monitoring, context.memory, standing, _situation(db, self.name)
        )
        if self.monitor.streams:
            self.monitor.streams.add_requests(events.stream_requests(db, self.name))
        self.pipeline = Pipeline(
            self.name, models.active_bundles(db, self.name), self.monitor, config.raw_average
        )
        self._health_alarms = Alarms(self.name, standing)
        rules, streams = config.monitoring.alarms, config.monitoring.streams
        if gone := self._health_alarms.clear_obsolete(
            [*BUILT_IN_ALARMS, *BACKGROUND_ALARMS, *rules],
            streams.names if streams else (),
            format_ms(now_ms()),
        ):
            recorder.note(Record(self.name, now_ms(), alarms=gone), self.name)
        self.refusal: InputError | None = None
        """Why the instrument rejects its settings, if it has never accepted them."""
        self.has_tried = threading.Event()
        self._config = config
        self._context = context
        self._driver = config.make_driver(context)
        self._recorder = recorder
        self._state: tuple[State, str | None] = ("connecting", None)
        self._reset = threading.Event()
        self._ever_opened = False
        self._unsafe: str | None = None
        self._retry_s = FIRST_RETRY_S
        self._turned_at = time.monotonic()
        self._spectrum_due = 0.0
        self._last_scan: str | None = None
        self._scans = self._invalid = self._dropped = self._flushed = 0
        self._scanned_at, self._longest_pause_s = time.monotonic(), 0.0

    def health(self) -> StatusMessage:
        state, detail = self._state
        silent_s = time.monotonic() - self._turned_at
        if silent_s > HUNG_AFTER_S and state not in ("finished", "stopped"):
            state, detail = "hung", f"the driver has not returned for {silent_s:.0f} s. Restart the daemon."
        bundle = next(iter(self.pipeline.bundles.values()), None)
        return StatusMessage(
            time=format_ms(now_ms()),
            instrument=self.name,
            driver=self._config.driver,
            state=state,
            detail=detail,
            model=bundle.id if bundle else None,
            last_scan=self._last_scan,
            scans=self._scans,
            invalid=self._invalid,
            dropped=self._dropped,
            flushed=self._flushed,
        )

    def beat(self) -> StatusMessage:
        """Publish the health, and any alarm that it calls for."""
        health, silent_s = self.health(), time.monotonic() - self._scanned_at
        # Files come when they come. A live instrument is silent after ten times its longest pause.
        usual_s = (
            math.inf
            if self._driver.can_wait
            else max(_MIN_SILENCE_S, 10 * (self._longest_pause_s or _MIN_SILENCE_S))
        )
        is_silent = silent_s > (self._config.monitoring.silent_s or usual_s)
        found = self._health_alarms.of_health(
            self._recorder.complete(health), silent_s if is_silent else None
        )
        found += self._health_alarms.of_background_work(self._recorder.problems.copy(), health.time)
        if found:
            self._recorder.note(Record(self.name, now_ms(), alarms=found), self.name)
        self._recorder.note(health, self.name)
        return health

    def apply(self, change: AnyCommand, db: Database) -> None:
        """Bring the running instrument in line with a change that has been committed."""
        monitor = self.monitor
        if isinstance(change, Reset) and change.drift and monitor.reference:
            monitor.reference.reset()
        elif isinstance(change, Reset) and not change.drift and self._context.memory.get(LATCH):
            self._reset.set()
        elif isinstance(change, SetStream) and monitor.streams:
            monitor.streams.add_requests(events.stream_requests(db, self.name, newest=1))
        elif isinstance(change, StartBatch | StopBatch | SubmitTrajectory):
            monitor.situation = _situation(db, self.name)
        else:
            self.follow_models(db)

    def follow_models(self, db: Database) -> None:
        if models.active_ids(db, self.name) != {
            quantity: b.id for quantity, b in self.pipeline.bundles.items()
        }:
            self.pipeline.bundles = bundles = models.active_bundles(db, self.name)
            log.info("%s: now using %s", self.name, ", ".join(b.id for b in bundles.values()) or "no model")

    def run(self) -> None:
        while not self._context.stop.is_set():
            try:
                self._session()
            except NoMoreScans:
                self._enter("finished", "the source has no more scans")
                return
            except InputError as error:
                problem = InputError(f"{self._config.place}.{error}")
                self.refusal = None if self._ever_opened else problem
                self._back_off(str(problem))
            except InstrumentError as error:
                self._back_off(str(error))
            except Exception as error:
                if self._retry_s == FIRST_RETRY_S:
                    log.exception("%s: the driver failed", self.name)
                self._back_off(f"the driver failed: {error!r}")
        self._enter("stopped", self._unsafe)

    def _session(self) -> None:
        if self._reset.is_set():
            self._reset.clear()
            self._context.memory.set(LATCH, None)
        try:
            self._driver.open()
            self._ever_opened, self.refusal, self._unsafe = True, None, None
            if self._state[0] == "connecting":
                self._enter("running", self._context.memory.get(LATCH))
            while not self._context.stop.is_set() and not self._reset.is_set():
                self._turned_at = time.monotonic()
                if self._must_wait_for_store():
                    self._context.stop.wait(FIRST_RETRY_S)
                    continue
                self._read()
                self._save_memory()
                self._enter("running", self._context.memory.get(LATCH))
        finally:
            self._close()
            if (held := self.pipeline.interrupt()).scans:
                self._queue([held])

    def _must_wait_for_store(self) -> bool:
        """A source that can wait leaves the backlog to those that cannot. A replay plays on for a while."""
        allowed_bytes = 0 if self._driver.keeps_place else backlog.MAX_BYTES // 2
        return self._driver.can_wait and self._recorder.backlog.size_bytes > allowed_bytes

    def _close(self) -> None:
        try:
            self._driver.close()
        except InstrumentError as error:
            self._unsafe = str(error)
            log.warning("%s: %s", self.name, error)
        finally:
            self._save_memory()

    def _read(self) -> None:
        """Small scans that are already waiting are labelled together, which costs far less for each."""
        scans: list[Scan] = []
        try:
            while scan := self._driver.read():
                scans.append(scan)
                if (
                    len(scans) == _MAX_AT_ONCE
                    or scan.values.size > _LARGEST_GATHERED
                    or not self._driver.has_more()
                ):
                    break
        finally:
            if scans:
                self._hand_over(scans)
                self._retry_s = FIRST_RETRY_S

    def _hand_over(self, scans: list[Scan]) -> None:
        pause_s, self._scanned_at = time.monotonic() - self._scanned_at, time.monotonic()
        self._longest_pause_s = max(pause_s, 0.9 * self._longest_pause_s)
        entries = self.pipeline.process(scans)
        self._flushed += len(scans) - len(entries)
        if not entries:
            return
        if changes := self._context.memory.take_changes():
            entries[-1] = entries[-1]._replace(memory=changes)
        messages = [entry.result.message for entry in entries if entry.result]
        self._scans += len(messages)
        self._invalid += sum(message.status == "invalid" for message in messages)
        self._last_scan = messages[-1].time
        if not self._queue(entries):
            self._drop(entries)
        if scans[-1].values.size and time.monotonic() >= self._spectrum_due:
            self._spectrum_due = time.monotonic() + _SPECTRUM_EVERY_S
            self._recorder.note(spectrum_message(scans[-1], messages[-1]), self.name)

    def _queue(self, entries: list[Record]) -> bool:
        write_queue, size_bytes = self._recorder.write_queue, sum(entry.size_bytes for entry in entries)
        if self._driver.keeps_place:
            entries = [entry._replace(waits_for_store=True) for entry in entries]
        while self._driver.can_wait and not self._context.stop.is_set():
            if write_queue.offer(entries, self.name, size_bytes, WAITING_QUOTA_BYTES, wait_s=1.0):
                return True
        return write_queue.offer(entries, self.name, size_bytes, LIVE_QUOTA_BYTES)

    def _drop(self, entries: list[Record]) -> None:
        if not self._dropped:
            log.error("%s: the store cannot keep up, and scans are being dropped.", self.name)
        self._dropped += len(entries)
        for entry in entries:
            if (entry.memory or entry.alarms) and not self._driver.can_wait:
                self._recorder.note(entry._replace(scans=(), result=None), self.name)

    def _save_memory(self) -> None:
        if changes := self._context.memory.take_changes():
            self._recorder.note(Record(self.name, now_ms(), memory=changes), self.name)

    def _back_off(self, reason: str) -> None:
        if self._context.stop.is_set():
            return
        self._enter("retrying", reason)
        self._turned_at = time.monotonic()
        self._context.stop.wait(self._retry_s)
        self._retry_s = min(2 * self._retry_s, MAX_RETRY_S)

    def _enter(self, state: State, detail: str | None) -> None:
        self.has_tried.set()
        if (state, detail) == self._state:
            return
        self._state = (state, detail)
        troubled = detail is not None and state != "finished"
        if self.refusal is None:
            log.log(
                logging.WARNING if troubled else logging.INFO,
                "%s: %s",
                self.name,
                ": ".join(filter(None, self._state)),
            )
        self._recorder.note(Record(self.name, now_ms(), event=self._state), self.name)
        self._recorder.note(self.health(), self.name)


def _situation(db: Database, instrument: str) -> BatchContext:
    return BatchContext(batches.all_of(db, instrument), batches.trajectory(db, instrument))
