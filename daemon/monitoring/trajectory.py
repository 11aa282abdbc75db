"""Following each vessel's running batch along its reference trajectory."""

from bisect import bisect_right
from collections.abc import Callable, Iterable

from ...drivers.base import Memory
from ...models.trajectory.model import Position, Trajectory
from ...spectra.scan import Scan
from ..protocol.messages import LabelMessage
from ..store.batches import Batch
from .alarm_rules import Condition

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


class BatchTracker:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._context_in_use: BatchContext | None = None
        self._locators: dict[str | None, Callable[[Scan, float], Position | None]] = {}

    def track(
        self, batch_context: BatchContext, scan: Scan, time_ms: int, message: LabelMessage
    ) -> list[Condition]:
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
