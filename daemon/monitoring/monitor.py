"""All that is added to one instrument's results beyond its models' predictions."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from msgspec import UNSET

from ...drivers.base import Memory
from ...models.trajectory.model import Position, Trajectory
from ...spectra.scan import Scan
from ..config.monitoring import Monitoring
from ..protocol.messages import AlarmMessage, LabelMessage
from ..store.batches import Batch
from .alarm_rules import Condition, rule_conditions
from .alarms import AlarmKey, AlarmTracker
from .debounce import SteadyState
from .readings import Readings
from .reference import Reference
from .streams import Streams

_MS_PER_HOUR = 3_600_000


class BatchContext:
    """What operators have set up: the batches, in the order of their start, and the reference trajectory."""

    def __init__(self, batches: Iterable[Batch], trajectory: Trajectory | None) -> None:
        self.trajectory = trajectory
        self._by_stream: dict[str | None, list[Batch]] = {}
        for batch in batches:
            self._by_stream.setdefault(batch.stream, []).append(batch)

    def running(self, stream: str | None) -> Batch | None:
        batches = self._by_stream.get(stream)
        return batches[-1] if batches and batches[-1].stop_ms is None else None

    def batch_at(self, stream: str | None, time_ms: int) -> Batch | None:
        batches = self._by_stream.get(stream, [])
        index = bisect_right(batches, time_ms, key=lambda batch: batch.start_ms) - 1
        return batches[index] if index >= 0 and batches[index].holds(stream, time_ms) else None


class Monitor:
    """Runs in the instrument's thread. Any thread may set ``batch_context``."""

    def __init__(
        self,
        instrument: str,
        settings: Monitoring,
        memory: Memory,
        active_alarms: Iterable[AlarmKey],
        batch_context: BatchContext,
    ) -> None:
        self.batch_context = batch_context
        self.streams = Streams(settings.streams, memory) if settings.streams else None
        self.reference = (
            Reference(settings.reference, settings.offgas, memory) if settings.reference else None
        )
        self._settings = settings
        self._alarms = AlarmTracker(instrument, active_alarms)
        self._states: defaultdict[str | None, SteadyState] = defaultdict(
            lambda: SteadyState(settings.steady_scans)
        )
        self._context_in_use = batch_context
        self._locators: dict[str | None, Callable[[Scan, float], Position | None]] = {}

    def assign(self, scan: Scan, time_ms: int) -> Scan | None:
        """Return the scan with its stream and its drift correction, or ``None`` if the line was being flushed."""
        if self.streams is None:
            return scan
        stream, is_flushing = self.streams.of(scan, time_ms)
        if is_flushing and not scan.fault:
            return None
        fault = scan.fault
        if not fault and not stream:
            fault = self.streams.why_unassigned(scan)
        scan = replace(scan, stream=stream, fault=fault or None)
        return self.reference.with_correction(scan) if self.reference else scan

    def observe(
        self, scan: Scan, time_ms: int, message: LabelMessage, readings: Readings
    ) -> list[AlarmMessage]:
        """Fill in the monitoring fields of a scan's result, and return the alarms that it raises or clears."""
        conditions = [Condition("invalid", message.reason if message.status == "invalid" else None)]
        if self.reference and scan.stream == self.reference.settings.stream:
            conditions += _track_drift(self.reference, scan, message, readings)
        else:
            if self.reference:
                message.offgas = self.reference.offgas(scan) or UNSET
            conditions += self._track_state(message)
            conditions += self._track_batch(scan, time_ms, message)
            conditions += rule_conditions(self._settings.alarms, message, readings.channel)
        steady_scans = self._settings.steady_scans
        events = []
        for alarm, detail, is_debounced in conditions:
            debounce = 1 if is_debounced else steady_scans
            events += self._alarms.update(alarm, scan.stream, detail, message.time, debounce)
        if scan.stream is not None and message.status != "invalid":
            # Scans that failed before their stream was known raised their alarm on no stream.
            events += self._alarms.update("invalid", None, None, message.time, steady_scans)
        return events

    def _track_state(self, message: LabelMessage) -> list[Condition]:
        steady = self._states[message.stream]
        if message.status == "ok":
            steady.update(message.label or "")
        elif message.status == "unknown":
            steady.update("unknown")
        message.state = steady.state or UNSET
        if steady.state is None or message.status == "invalid":
            return []
        reason = message.reason or "unknown scans"
        return [Condition("unknown", reason if steady.state == "unknown" else None, is_debounced=True)]

    def _track_batch(self, scan: Scan, time_ms: int, message: LabelMessage) -> list[Condition]:
        batch_context = self.batch_context
        if batch_context is not self._context_in_use:
            self._context_in_use = batch_context
            self._locators = {}
        if "file" in scan.conditions:
            # A file may arrive after its batch has ended.
            measured_in = batch_context.batch_at(scan.stream, time_ms)
            if measured_in:
                message.batch = measured_in.name
        batch = batch_context.running(scan.stream)
        if batch and time_ms < batch.start_ms:
            return []
        if batch:
            message.batch = batch.name
        if batch is None or batch_context.trajectory is None:
            return [Condition("deviation", None, is_debounced=True)]
        if scan.stream not in self._locators:
            self._locators[scan.stream] = batch_context.trajectory.follow()
        age_h = (time_ms - batch.start_ms) / _MS_PER_HOUR
        position = self._locators[scan.stream](scan, age_h)
        if position is None:
            return []
        message.progress = position.progress
        message.deviation = position.deviation
        detail = f"batch {batch.name} has left the normal course, most at {position.channel}"
        # The deviation is in units of its own limit.
        return [Condition("deviation", detail if position.deviation > 1 else None)]


def _track_drift(
    reference: Reference, scan: Scan, message: LabelMessage, readings: Readings
) -> list[Condition]:
    drift = reference.update(scan, readings)
    if drift is None:
        return []
    message.drift = drift
    is_beyond_limit = drift > reference.settings.drift_limit
    return [Condition("drift", f"the response has drifted by {drift:.0%}" if is_beyond_limit else None)]
