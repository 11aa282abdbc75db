"""Following each vessel's running batch along the reference trajectory of its process."""

import logging
from bisect import bisect_right
from collections.abc import Container, Iterable, Mapping

import msgspec
import numpy as np

from ...drivers.base import Memory
from ...models.bundle import archive
from ...models.trajectory.follower import Follower
from ...models.trajectory.format1 import Format1Trajectory
from ...models.trajectory.model import AnyTrajectory, Trajectory
from ...spectra.chain.chain import Chain
from ...spectra.errors import InvalidScanError
from ...spectra.front_end import Reader
from ...spectra.scan import Floats, Scan
from ..config.monitoring import NO_TRAJECTORY_ALARM, built_in_name
from ..protocol.messages import LabelMessage
from ..store.batches import Batch
from .alarm_rules import Condition
from .readings import Readings

log = logging.getLogger(__name__)

_ALARM = "deviation"
_MS_PER_HOUR = 3_600_000
# Followed by the stream's name, keys in the driver's memory: a follower's state, and the last batch followed.
_KEY_PREFIX = "trajectory/"
_FOLLOWED_PREFIX = "followed batch/"
# A judgement: a channel may be missing for about a twentieth of a batch, in which a sudden fault would show.
_MAX_MISSING_TICKS = 8


class BatchContext:
    """What operators have set up: the batches, in the order of their start, and each process's trajectory."""

    def __init__(
        self, batches: Iterable[Batch], trajectories: Mapping[str | None, AnyTrajectory] | None
    ) -> None:
        self.trajectories = trajectories or {}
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
    """Adds the batch and its position to results, and judges the ``deviation`` alarm.

    A batch that loses its trajectory keeps that alarm as it is, and gets one that says so. ``rules`` are the
    names of the user's alarms.
    """

    def __init__(self, memory: Memory, rules: Container[str] = ()) -> None:
        self._lost_alarm = built_in_name(NO_TRAJECTORY_ALARM, rules)
        self._memory = memory
        self._watches: dict[str | None, _Watch | _Format1Watch] = {}

    def track(
        self, batch_context: BatchContext, scan: Scan, time_ms: int, message: LabelMessage, readings: Readings
    ) -> list[Condition]:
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
        trajectory = batch_context.trajectories.get(batch.process) if batch else None
        not_lost = Condition(self._lost_alarm, None, is_debounced=True)
        if batch is None or trajectory is None:
            self._watches.pop(scan.stream, None)
            if batch and self._memory.get(_FOLLOWED_PREFIX + (batch.stream or "")) == batch.name:
                detail = f"batch {batch.name} is no longer compared: its process now has no trajectory"
                return [not_lost._replace(detail=detail)]
            return [Condition(_ALARM, None, is_debounced=True), not_lost]
        age_h = (time_ms - batch.start_ms) / _MS_PER_HOUR
        return [*self._watch(batch, trajectory).judge(scan, age_h, message, readings), not_lost]

    def _watch(self, batch: Batch, trajectory: AnyTrajectory) -> "_Watch | _Format1Watch":
        watch = self._watches.get(batch.stream)
        if watch is None or watch.trajectory is not trajectory or watch.run != _Run.of(batch):
            if isinstance(trajectory, Trajectory):
                watch = _Watch(batch, trajectory, self._memory)
            else:
                watch = _Format1Watch(batch, trajectory)
            self._watches[batch.stream] = watch
            self._memory.set(_FOLLOWED_PREFIX + (batch.stream or ""), batch.name)
        return watch


class _Run(msgspec.Struct, frozen=True):
    """What a saved state belongs to."""

    batch: str
    start_ms: int
    process: str | None

    @staticmethod
    def of(batch: Batch) -> "_Run":
        return _Run(batch.name, batch.start_ms, batch.process)


class _Saved(msgspec.Struct):
    run: _Run
    follower: str
    missing_since_h: dict[str, float] = {}


class _Watch:
    """One batch on one trajectory. Its state is committed with the scan that ends each tick."""

    def __init__(self, batch: Batch, trajectory: Trajectory, memory: Memory) -> None:
        self.run = _Run.of(batch)
        self.trajectory = trajectory
        self._memory = memory
        self._key = _KEY_PREFIX + (batch.stream or "")
        self._rows = _RowReader(trajectory)
        self._missing_since_h: dict[str, float] = {}
        self._follower = self._resume()

    def judge(self, scan: Scan, age_h: float, message: LabelMessage, readings: Readings) -> list[Condition]:
        if message.status == "invalid":
            return []
        try:
            row = self._rows.read(scan, readings)
        except InvalidScanError as error:
            return [
                Condition(_ALARM, f"batch {self.run.batch} cannot be compared with its trajectory: {error}")
            ]
        tick_count = self._follower.tick_count
        position = self._follower.add(age_h, row)
        missing = [self.trajectory.channels[column] for column in np.flatnonzero(np.isnan(row))]
        self._missing_since_h = {name: self._missing_since_h.get(name, age_h) for name in missing}
        if self._follower.tick_count != tick_count:
            saved = _Saved(self.run, self._follower.save(), self._missing_since_h)
            self._memory.set(self._key, msgspec.json.encode(saved).decode())
        message.progress = position.progress
        if position.deviation is not None:
            message.deviation = position.deviation
        if position.remaining_h is not None and position.remaining_range_h is not None:
            message.remaining_h = position.remaining_h
            message.remaining_range_h = position.remaining_range_h
        if not position.alarm:
            return [Condition(_ALARM, self._long_missing(age_h), is_debounced=True)]
        note = " (the limits are provisional)" if self.trajectory.is_provisional else ""
        return [Condition(_ALARM, f"batch {self.run.batch}: {position.reason}{note}", is_debounced=True)]

    def _long_missing(self, age_h: float) -> str | None:
        """Say which channel has been missing for too long, if any. Its frozen figures would hide a fault."""
        limit_h = _MAX_MISSING_TICKS * self.trajectory.reference.ticking.min_tick_h
        for name, since_h in self._missing_since_h.items():
            if age_h - since_h > limit_h:
                return f"batch {self.run.batch}: channel {name} has had no value since hour {since_h:.3g}"
        return None

    def _resume(self) -> Follower:
        reference = self.trajectory.reference
        if text := self._memory.get(self._key):
            try:
                saved = msgspec.json.decode(text, type=_Saved)
                if saved.run == self.run:
                    self._missing_since_h = saved.missing_since_h
                    return Follower(reference, saved.follower)
            except (ValueError, msgspec.MsgspecError) as error:
                log.warning(
                    "batch %s is followed afresh: its saved state is damaged (%s)", self.run.batch, error
                )
        return Follower(reference)


class _RowReader:
    """Turns scans into a trajectory's channels, with the first model's reading if its chain is the same."""

    def __init__(self, trajectory: Trajectory) -> None:
        if trajectory.chain is None:
            raise ValueError("a trajectory that was learned from a table cannot read scans")
        self._chain = trajectory.chain
        column_of = {name: column for column, name in enumerate(self._chain.channels)}
        self._columns = [column_of[name] for name in trajectory.channels]
        self._own_reader: Reader | None = None
        self._model_chain: Chain | None = None
        self._is_same = False

    def read(self, scan: Scan, readings: Readings) -> Floats:
        """Raises ``InvalidScanError`` for a scan that gives no value."""
        chain, reading = readings.by_chain[0] if readings.by_chain else (None, None)
        if chain is not self._model_chain:
            self._model_chain = chain
            self._is_same = chain is not None and _reading_steps(chain) == _reading_steps(self._chain)
        if reading is None or not self._is_same:
            self._own_reader = self._own_reader or self._chain.follow()
            reading = self._own_reader(scan)
        row = self._chain.levels.normalised(reading.values)[self._columns]
        if np.isnan(row).all():
            raise InvalidScanError("the scan has no signal, or lacks a channel")
        return row


def _reading_steps(chain: Chain) -> bytes:
    """The background is subtracted after the reading, and a trajectory's recipe never names one."""
    return archive.pack((chain.front_end, msgspec.structs.replace(chain.recipe, background=None)))


class _Format1Watch:
    """One batch on a trajectory of format 1, which judges each scan by itself."""

    def __init__(self, batch: Batch, trajectory: Format1Trajectory) -> None:
        self.run = _Run.of(batch)
        self.trajectory = trajectory
        self._locate = trajectory.follow()

    def judge(self, scan: Scan, age_h: float, message: LabelMessage, _readings: Readings) -> list[Condition]:
        position = self._locate(scan, age_h)
        if position is None:
            return []
        message.progress = position.progress
        message.deviation = position.deviation
        detail = f"batch {self.run.batch} has left the normal course, most at {position.channel}"
        return [Condition(_ALARM, detail if position.deviation > 1 else None)]
