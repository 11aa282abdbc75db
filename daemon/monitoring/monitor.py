"""All that is added to one instrument's results beyond its models' predictions."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from msgspec import UNSET

from ...drivers.base import Memory
from ...spectra.scan import Scan
from ..config.monitoring import Monitoring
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
        self._batches = BatchTracker(memory)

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

    def observe(
        self, scan: Scan, time_ms: int, message: LabelMessage, readings: Readings
    ) -> list[AlarmMessage]:
        """Fill in the monitoring fields of a scan's result, and return the alarms that it raises or clears."""
        conditions = [Condition("invalid", message.reason if message.status == "invalid" else None)]
        if self.reference and scan.stream == self.reference.settings.stream:
            conditions += _track_drift(self.reference, scan, message, readings)
        else:
            conditions += self._track_state(message)
            conditions += self._batches.track(self.batch_context, scan, time_ms, message, readings)
            conditions += self._judges[scan.stream].conditions(
                message,
                readings.channel,
                self._alarms.active_on(scan.stream),
                self._states[scan.stream].is_steady,
            )
        steady_scans = self._settings.steady_scans
        events = []
        for alarm, detail, is_debounced in conditions:
            debounce = 1 if is_debounced else steady_scans
            events += self._alarms.update(alarm, scan.stream, detail, message.time, debounce, time_ms)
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


def _track_drift(
    reference: Reference, scan: Scan, message: LabelMessage, readings: Readings
) -> list[Condition]:
    drift = reference.update(scan, readings)
    if drift is None:
        return []
    message.drift = drift
    is_beyond_limit = drift > reference.settings.drift_limit
    return [Condition("drift", f"the response has drifted by {drift:.0%}" if is_beyond_limit else None)]
