"""All that is added to one instrument's results beyond what its models say."""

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
from .alarms import Alarms, Key, rule_conditions
from .debounce import SteadyState
from .readings import Readings
from .reference import Reference
from .streams import Streams


class BatchContext:
    """What operators have set up: the batches, in the order of their start, and the reference trajectory."""

    def __init__(self, batches: Iterable[Batch], trajectory: Trajectory | None) -> None:
        self.trajectory = trajectory
        self._by_stream: dict[str | None, list[Batch]] = {}
        for batch in batches:
            self._by_stream.setdefault(batch.stream, []).append(batch)

    def running(self, stream: str | None) -> Batch | None:
        own = self._by_stream.get(stream)
        return own[-1] if own and own[-1].stop_ms is None else None

    def batch_at(self, stream: str | None, time_ms: int) -> Batch | None:
        own = self._by_stream.get(stream, [])
        at = bisect_right(own, time_ms, key=lambda batch: batch.start_ms) - 1
        return own[at] if at >= 0 and own[at].holds(stream, time_ms) else None


class Monitor:
    """Runs in the instrument's thread. Any thread may set ``situation``."""

    def __init__(
        self,
        instrument: str,
        settings: Monitoring,
        memory: Memory,
        standing: Iterable[Key],
        situation: BatchContext,
    ) -> None:
        self.situation = situation
        self.streams = Streams(settings.streams, memory) if settings.streams else None
        self.reference = (
            Reference(settings.reference, settings.offgas, memory) if settings.reference else None
        )
        self._settings = settings
        self._alarms = Alarms(instrument, standing)
        self._states: defaultdict[str | None, SteadyState] = defaultdict(
            lambda: SteadyState(settings.steady_scans)
        )
        self._following = situation
        self._locators: dict[str | None, Callable[[Scan, float], Position | None]] = {}

    def assign(self, scan: Scan, time_ms: int) -> Scan | None:
        """Return a scan its stream and its correction for drift, or ``None`` if the line was being flushed."""
        if self.streams is None:
            return scan
        stream, is_flushing = self.streams.of(scan, time_ms)
        if is_flushing and not scan.fault:
            return None
        valve = scan.conditions.get("valve", "not reported")
        lost = (
            None
            if stream
            else "it was measured on a stream that streams.names no longer has"
            if self._settings.streams and self._settings.streams.by == "request"
            else f"the valve's position is {valve}, which is none of the streams. Check streams.by"
        )
        scan = replace(scan, stream=stream, fault=scan.fault or lost)
        return self.reference.with_correction(scan) if self.reference else scan

    def observe(
        self, scan: Scan, time_ms: int, message: LabelMessage, readings: Readings
    ) -> list[AlarmMessage]:
        """Add to a scan's result, and give the alarms that it raises or clears."""
        conditions = [("invalid", message.reason if message.status == "invalid" else None, False)]
        if self.reference and scan.stream == self.reference.settings.stream:
            if (drift := self.reference.update(scan, readings)) is not None:
                message.drift, is_out = drift, drift > self.reference.settings.drift_limit
                conditions.append(
                    ("drift", f"the response has drifted by {drift:.0%}" if is_out else None, False)
                )
        else:
            message.offgas = (self.reference and self.reference.offgas(scan)) or UNSET
            conditions += [*self._state(message), *self._course(scan, time_ms, message)]
            conditions += rule_conditions(self._settings.alarms, message, readings.channel)
        lasting, found = self._settings.steady_scans, []
        for name, detail, is_steady in conditions:
            found += self._alarms.update(name, scan.stream, detail, message.time, 1 if is_steady else lasting)
        if scan.stream is not None and message.status != "invalid":
            # Scans that failed before their stream was known raised theirs on none.
            found += self._alarms.update("invalid", None, None, message.time, lasting)
        return found

    def _state(self, message: LabelMessage) -> list[tuple[str, str | None, bool]]:
        steady = self._states[message.stream]
        if message.status in ("ok", "unknown"):
            steady.update("unknown" if message.status == "unknown" else message.label or "")
        message.state = steady.state or UNSET
        if steady.state is None or message.status == "invalid":
            return []
        return [("unknown", message.reason or "unknown scans" if steady.state == "unknown" else None, True)]

    def _course(self, scan: Scan, time_ms: int, message: LabelMessage) -> list[tuple[str, str | None, bool]]:
        if (situation := self.situation) is not self._following:
            self._following, self._locators = situation, {}
        if "file" in scan.conditions and (own := situation.batch_at(scan.stream, time_ms)):
            # A file may arrive after its batch has ended.
            message.batch = own.name
        batch = situation.running(scan.stream)
        if batch and time_ms < batch.start_ms:
            return []
        if batch:
            message.batch = batch.name
        if batch is None or situation.trajectory is None:
            return [("deviation", None, True)]
        if scan.stream not in self._locators:
            self._locators[scan.stream] = situation.trajectory.follow()
        if (position := self._locators[scan.stream](scan, (time_ms - batch.start_ms) / 3.6e6)) is None:
            return []
        message.progress, message.deviation = position.progress, position.deviation
        detail = f"batch {batch.name} has left the normal course, most at {position.channel}"
        return [("deviation", detail if position.deviation > 1 else None, False)]
