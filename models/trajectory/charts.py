"""The control charts that a batch's residuals feed, one for each kind of fault.

The constants are judgements, tried on the data of ``benchmarks/trajectory.py``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .stages import Stages
from .ticks import Tick, Ticks

# The time constants of the two moving averages, as fractions of a usual batch.
SLOW_SPAN = 0.3
_FAST_SPAN = 0.03
# After a gap, one tick is still only so many stages' worth of evidence.
_MAX_STAGES_PER_TICK = 3
# Residuals beyond this many standard deviations are compressed, so that one spike does not fill an average.
_COMPRESSION_SDS = 2.5
# A batch loses time only while it runs at less than this fraction of the usual pace.
STALL_PACE = 0.5
# Good batches end at slightly different stages, so from this progress on waiting is no stall.
FINISHED = 0.95
# The gross chart takes the median of so many ticks, which ignores a single wild one.
_GROSS_TICKS = 3
# A contaminant shows in a few channels, and a mean over all would dilute it.
_SUDDEN_CHANNELS = 2
# A channel is said to be off from when its fast average last passed so many standard deviations.
_OFF_SDS = 1.0
# The covariance is shrunk towards a sphere by this fraction, plus one batch's share: few batches tell little of it.
_SHRINKAGE = 0.05
# Bounds the size of a trajectory with thousands of channels.
_MAX_COMPONENTS = 30
# Keeps the covariance of identical batches invertible, in squared standard deviations.
_MIN_VARIANCE = 0.01
# Warping hides the variance along the course itself, yet the clock pulls a slow or fast batch about one standard
# deviation that way. So the channels share at least this much variance, which matters only if they are few.
_MIN_TOTAL_VARIANCE = 0.06


class Scores(NamedTuple):
    """What the charts read after a tick. ``gross`` has a value for each channel."""

    shift: float
    """The Mahalanobis distance of the slow averages: a small lasting shift."""
    lone: float
    """The slow average that the other channels explain least: one sensor that leaves the rest."""
    sudden: float
    """The worst fast averages."""
    stall: float
    """The time lost, as a fraction of a usual batch."""
    gross: Floats
    """The size of the uncompressed residuals: a brief, large fault."""


class Covariance(Stored, frozen=True):
    """How the slow averages of good batches vary together: ``variances`` along ``components``, plus a sphere."""

    components: Floats
    variances: Floats
    sphere: float

    def __post_init__(self) -> None:
        require(
            self.components.ndim == 2 and self.variances.shape == self.components.shape[:1], "bad covariance"
        )
        require(self.sphere > 0 and (self.variances >= 0).all(), "bad variances")

    @classmethod
    def fit(cls, stages: Stages, batches: Sequence[Ticks], residuals: Sequence[Floats]) -> Self:
        averages = []
        for batch, rows in zip(batches, residuals, strict=True):
            slow = np.zeros(rows.shape[1])
            intervals_h = np.diff(batch.hours, prepend=batch.hours[0])
            for tick, elapsed_h, row in zip(batch.each(), intervals_h, rows, strict=True):
                slow = _averaged(slow, row, _worth(stages, tick, elapsed_h), SLOW_SPAN * stages.last)
                averages.append(slow)
        _, singular_values, components = np.linalg.svd(np.array(averages), full_matrices=False)
        variances = np.square(singular_values) / len(averages)
        shrinkage = _SHRINKAGE + 1 / len(batches)
        unexplained = shrinkage * variances.sum() + variances[_MAX_COMPONENTS:].sum()
        channel_count = components.shape[1]
        floor = max(_MIN_VARIANCE, _MIN_TOTAL_VARIANCE / channel_count)
        sphere = float(unexplained / channel_count + floor)
        return cls(components[:_MAX_COMPONENTS], (1 - shrinkage) * variances[:_MAX_COMPONENTS], sphere)

    def distance(self, slow: Floats) -> float:
        """Return the Mahalanobis distance from zero."""
        return float(np.sqrt(max(float(slow @ self._solve(slow)), 0)))

    def unexplained(self, slow: Floats) -> Floats:
        """Return how many standard deviations each channel lies above what the others predict."""
        return np.asarray(self._solve(slow) / np.sqrt(self._precision_diagonal))

    def _solve(self, slow: Floats) -> Floats:
        return np.asarray(slow - (self._explained * (self.components @ slow)) @ self.components) / self.sphere

    @cached_property
    def _explained(self) -> Floats:
        return self.variances / (self.variances + self.sphere)

    @cached_property
    def _precision_diagonal(self) -> Floats:
        return np.asarray(1 - self._explained @ np.square(self.components)) / self.sphere


class Charts(msgspec.Struct):
    """All that is remembered of one batch. Arrays have a value for each channel, unless it says otherwise."""

    hours: float
    """When the last tick ended."""
    costs: Floats
    """For each stage, the cost of the cheapest path to it."""
    progress: float
    slow: Floats
    fast: Floats
    recent: Floats
    """The last few residuals, ticks × channels."""
    off_since_h: Floats
    lost_h: float
    losing_since_h: float

    @classmethod
    def start(cls, stages: Stages) -> Self:
        channel_count = stages.centre.shape[1]
        return cls(
            hours=stages.start_h,
            costs=stages.costs_at(0),
            progress=0.0,
            slow=np.zeros(channel_count),
            fast=np.zeros(channel_count),
            recent=np.zeros((_GROSS_TICKS, channel_count)),
            off_since_h=np.full(channel_count, stages.start_h),
            lost_h=0.0,
            losing_since_h=stages.start_h,
        )

    @property
    def stage(self) -> int:
        """Where the batch fits best. Unlike the progress, it may fall."""
        return int(self.costs.argmin())

    @property
    def gross(self) -> Floats:
        """The median of the last few residuals."""
        return np.asarray(np.sort(self.recent, axis=0)[_GROSS_TICKS // 2])

    def update(self, stages: Stages, covariance: Covariance, tick: Tick) -> Scores:
        """Place a tick and enter its residuals. A channel without a value keeps its figures."""
        elapsed_h = max(tick.hours - self.hours, 0)
        self.costs, _ = stages.advance(self.costs, self.hours, tick.hours, tick.values)
        self.hours = tick.hours
        stage = self.stage
        self._keep_pace(stages, stage, elapsed_h)
        self._enter(stages, stages.residuals(tick.values, stage), _worth(stages, tick, elapsed_h))
        worst_fast = np.sort(np.square(self.fast))[-_SUDDEN_CHANNELS:]
        return Scores(
            shift=covariance.distance(self.slow),
            lone=float(np.abs(covariance.unexplained(self.slow)).max()),
            sudden=float(np.sqrt(worst_fast.mean())),
            stall=self.lost_h / stages.duration_h,
            gross=np.abs(self.gross),
        )

    def _keep_pace(self, stages: Stages, stage: int, elapsed_h: float) -> None:
        progress = max(self.progress, stage / stages.last)
        gained_h = (progress - self.progress) * stages.duration_h
        self.progress = progress
        due_h = STALL_PACE * elapsed_h if progress < FINISHED else 0.0
        self.lost_h = max(self.lost_h + due_h - gained_h, 0.0)
        if not self.lost_h:
            self.losing_since_h = self.hours

    def _enter(self, stages: Stages, residuals: Floats, worth: float) -> None:
        fast = _averaged(self.fast, residuals, worth, _FAST_SPAN * stages.last)
        stays_off = (np.abs(self.fast) > _OFF_SDS) & (fast * self.fast > 0)
        self.off_since_h = np.where(stays_off, self.off_since_h, self.hours)
        self.fast = fast
        self.slow = _averaged(self.slow, residuals, worth, SLOW_SPAN * stages.last)
        self.recent = np.where(np.isnan(residuals), self.recent, np.vstack([self.recent[1:], residuals]))


def _worth(stages: Stages, tick: Tick, elapsed_h: float) -> float:
    """Return how many stages' worth of evidence a tick is. One of fewer rows is noisier, and counts for less."""
    return min(
        max(elapsed_h / stages.stage_h, 1), tick.row_count / stages.rows_per_stage, _MAX_STAGES_PER_TICK
    )


def _averaged(average: Floats, residuals: Floats, worth: float, span_stages: float) -> Floats:
    """Return an exponentially weighted moving average after one more tick."""
    weight = -np.expm1(-worth / span_stages)
    compressed = _COMPRESSION_SDS * np.arcsinh(residuals / _COMPRESSION_SDS)
    return np.where(np.isnan(residuals), average, average + weight * (compressed - average))
