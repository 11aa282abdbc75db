"""All that is added to one instrument's results beyond its models' predictions."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from msgspec import UNSET

from ...drivers.base import Memory
from ...spectra.scan import Scan
from ..config.monitoring import NO_OFFGAS_ALARM, NO_REFERENCE_ALARM, Monitoring, built_in_name
from ..protocol.messages import AlarmMessage, LabelMessage
from .alarm_rules import Condition, RuleJudge
from .alarms import AlarmKey, AlarmTracker
from .debounce import SteadyState
from .readings import Readings
from .reference import Reference
from .streams import Streams
from .trajectory import BatchContext as BatchContext
from .trajectory import BatchTracker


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
        self.reference = Reference(settings.reference, memory) if settings.reference else None
        self._settings = settings
        self._alarms = AlarmTracker(instrument, active_alarms, settings)
        self._judges: defaultdict[str | None, RuleJudge] = defaultdict(lambda: RuleJudge(settings))
        self.flushed_turns = 0
        """How many turns of the valve in a row have had nothing but flushing."""
        self._flushed_stream: str | None = None
        self._states: defaultdict[str | None, SteadyState] = defaultdict(
            lambda: SteadyState(settings.steady_scans)
        )
        self._batches = BatchTracker(memory, settings.alarms)

    def assign(self, scan: Scan, time_ms: int) -> Scan | None:
        """Return the scan with its stream and its drift correction, or ``None`` if the line was being flushed."""
        if self.streams is None:
            return scan
        stream, is_flushing = self.streams.of(scan, time_ms)
        if is_flushing and not scan.fault:
            self.flushed_turns += stream != self._flushed_stream
            self._flushed_stream = stream
            return None
        self.flushed_turns = 0
        fault = scan.fault
        if not fault and not stream:
            fault = self.streams.why_unassigned(scan)
        scan = replace(scan, stream=stream, fault=fault or None)
        return self.reference.with_correction(scan) if self.reference else scan

    def reference_warning(self, time_ms: int) -> str | None:
        """Say why the reference does not vouch for off-gas figures of this time, if it does not."""
        if self.reference is None:
            return None
        if absence := self.reference.absence(time_ms):
            return absence
        if "drift" in self._alarms.active_on(self.reference.settings.stream):
            return "the response has drifted. Run `ionnose offgas calibrate`, then `ionnose reset --drift`"
        return None

    def observe(
        self,
        scan: Scan,
        time_ms: int,
        message: LabelMessage,
        readings: Readings,
        offgas_fault: str | None = None,
    ) -> list[AlarmMessage]:
        """Fill in the monitoring fields of a scan's result, and return the alarms that it raises or clears.

        ``offgas_fault`` says why the scan was of no use to the off-gas figures, if so.
        """
        conditions = [Condition("invalid", message.reason if message.status == "invalid" else None)]
        if self.reference and scan.stream == self.reference.settings.stream:
            conditions += _track_drift(self.reference, scan, message, readings)
            if message.status != "invalid" and offgas_fault is None:
                self.reference.note_usable_scan(time_ms)
        else:
            conditions += self._track_state(message)
            conditions += self._batches.track(self.batch_context, scan, time_ms, message, readings)
            conditions += self._judge_rules(message, readings)
            conditions += self._judge_offgas(message, offgas_fault)
        steady_scans = self._settings.steady_scans
        events = []
        for alarm, detail, is_debounced in conditions:
            debounce = 1 if is_debounced else steady_scans
            events += self._alarms.update(alarm, scan.stream, detail, message.time, debounce, time_ms)
        if scan.stream is not None and message.status != "invalid":
            # Scans that failed before their stream was known raised their alarm on no stream.
            events += self._alarms.update("invalid", None, None, message.time, steady_scans)
        if self.reference:
            name = built_in_name(NO_REFERENCE_ALARM, self._settings.alarms)
            absence = self.reference.absence(time_ms)
            events += self._alarms.update(name, self.reference.settings.stream, absence, message.time)
        return events

    def _judge_rules(self, message: LabelMessage, readings: Readings) -> list[Condition]:
        stream = message.stream
        offgas = self._settings.offgas
        if offgas and stream and stream == offgas.bottle_stream and not self.batch_context.running(stream):
            return [Condition(name, None, is_debounced=True) for name in (*self._settings.alarms, "rule")]
        return self._judges[stream].conditions(
            message, readings.channel, self._alarms.active_on(stream), self._states[stream].is_steady
        )

    def _judge_offgas(self, message: LabelMessage, fault: str | None) -> list[Condition]:
        name = built_in_name(NO_OFFGAS_ALARM, self._settings.alarms)
        batch = self.batch_context.running(message.stream)
        if batch is None:
            return [Condition(name, None, is_debounced=True)]
        if message.status == "invalid":
            # Such scans have an alarm of their own.
            return []
        return [Condition(name, f"batch {batch.name}: {fault}" if fault else None)]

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


def _track_drift(
    reference: Reference, scan: Scan, message: LabelMessage, readings: Readings
) -> list[Condition]:
    drift = reference.update(scan, readings)
    if drift is None:
        return []
    message.drift = drift
    is_beyond_limit = drift > reference.settings.drift_limit
    return [Condition("drift", f"the response has drifted by {drift:.0%}" if is_beyond_limit else None)]
