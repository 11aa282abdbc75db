"""Noticing that a running batch gets no usable results, whatever the cause."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..config.monitoring import Monitoring
from ..protocol.messages import LabelMessage
from ..store.batches import Batch
from ..times import format_ms

# All are judgements. A vessel may miss one turn of the valve, or wait three times as long as it lately has.
_MAX_ROUNDS = 2
_MAX_GAPS = 3
# Stands for a round of the valve where the config does not tell how long one takes.
_ASSUMED_ROUND_S = 1800.0
# The longest gap is forgotten when none of half its length has come for ten times its length.
_SIMILAR_GAP_FRACTION = 0.5
_GAP_MEMORY_IN_GAPS = 10


@dataclass
class _Vessel:
    """Times are monotonic, in seconds."""

    batch: Batch | None = None
    waiting_since: float = 0.0
    """When the batch was first seen, or last got a result."""
    has_results: bool = False
    """Whether the batch has had a result since it was first seen, or was last found overdue."""
    last_result_at: float | None = None
    longest_gap_s: float = 0.0
    longest_gap_at: float = 0.0
    limit_s: float = 0.0

    def note_result(self, now: float) -> None:
        if self.last_result_at is not None:
            # An outage must not pass for the usual rhythm.
            gap_s = min(now - self.last_result_at, self.limit_s)
            is_forgotten = now - self.longest_gap_at > _GAP_MEMORY_IN_GAPS * self.longest_gap_s
            if is_forgotten or gap_s > self.longest_gap_s:
                self.longest_gap_s = gap_s
            if gap_s >= _SIMILAR_GAP_FRACTION * self.longest_gap_s:
                self.longest_gap_at = now
        self.last_result_at = now


class SilenceWatch:
    """Any thread may call it. ``now`` is monotonic, in seconds, so no instrument's clock can hide a silence.

    Args:
        settings: The instrument's.
        valve_round_s: How long the driver takes to visit all positions of its valve, if it has one.
    """

    def __init__(self, settings: Monitoring, valve_round_s: float | None = None) -> None:
        self._settings = settings
        self._round_s = _round_s(settings, valve_round_s)
        self._configured = settings.streams.names if settings.streams else (None,)
        self._vessels: defaultdict[str | None, _Vessel] = defaultdict(_Vessel)
        self._lock = threading.Lock()

    def follow(self, running: Mapping[str | None, Batch], now: float) -> None:
        """Take in the running batches, by their stream."""
        with self._lock:
            for stream in {*running, *self._vessels}:
                vessel = self._vessels[stream]
                batch = running.get(stream)
                if batch and (vessel.batch is None or vessel.batch.name != batch.name):
                    vessel.waiting_since = now
                    vessel.has_results = False
                vessel.batch = batch

    def note_results(self, results: Iterable[LabelMessage], now: float) -> None:
        """An invalid result is of no use to a batch, and nor is one that was measured before it began."""
        with self._lock:
            for result in results:
                if result.status == "invalid":
                    continue
                vessel = self._vessels[result.stream]
                vessel.note_result(now)
                if vessel.batch and result.time >= format_ms(vessel.batch.start_ms):
                    vessel.waiting_since = now
                    vessel.has_results = True

    def problems(self, now: float, max_pause_s: float, is_finished: bool) -> dict[str | None, str | None]:
        """Return what is wrong for each running batch's stream, or ``None`` if it gets results.

        A batch that is still within its wait for a result is left out, so that only a result clears an alarm.
        ``max_pause_s`` is how long the instrument as a whole may go without a scan.
        """
        problems: dict[str | None, str | None] = {}
        with self._lock:
            for stream, vessel in self._vessels.items():
                usual_s = max(max_pause_s + _MAX_ROUNDS * self._round_s, _MAX_GAPS * vessel.longest_gap_s)
                vessel.limit_s = self._settings.no_results_s or usual_s
                if vessel.batch is None:
                    continue
                if cause := self._cause(stream, now, is_finished):
                    vessel.has_results = False
                    problems[stream] = f"batch {vessel.batch.name} is not being watched: {cause}"
                elif vessel.has_results:
                    problems[stream] = None
        return problems

    def has_batch(self, stream: str | None) -> bool:
        with self._lock:
            return self._vessels[stream].batch is not None

    def _cause(self, stream: str | None, now: float, is_finished: bool) -> str | None:
        vessel = self._vessels[stream]
        waited_s = now - vessel.waiting_since
        if stream not in self._configured:
            return "its stream is not in the config. Put it back, or stop the batch"
        if is_finished:
            return "the source has no more scans"
        if waited_s > vessel.limit_s:
            return f"it has had no usable result for {waited_s:.0f} s"
        return None


def _round_s(settings: Monitoring, valve_round_s: float | None) -> float:
    """Return how long it takes for every stream to have its turn."""
    streams = settings.streams
    if streams is None:
        return 0.0
    if len(streams.names) == 1:
        return streams.flush_s
    if streams.by == "schedule" and streams.dwell_s:
        return len(streams.names) * streams.dwell_s
    if streams.by == "valve" and valve_round_s:
        return valve_round_s
    if settings.silent_s:
        return len(streams.names) * max(settings.silent_s / _MAX_ROUNDS, streams.flush_s)
    return _ASSUMED_ROUND_S
