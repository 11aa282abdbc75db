"""Following one batch, row by row. Live scans and the rows of a table both come here."""

from typing import NamedTuple

import msgspec
import numpy as np

from ...spectra.channels import channel_mz
from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .charts import FINISHED, SLOW_SPAN, STALL_PACE, Charts, Covariance, Scores
from .limits import Limits
from .stages import Stages
from .ticks import Ticker, Ticking

# The alarm rises at a deviation of 1 and clears below this, so that it does not flap. A judgement.
CLEARS_BELOW = 0.8
# An alarm names up to so many channels, each at least this fraction as far off as the worst. Judgements.
_MAX_NAMED_CHANNELS = 3
_MIN_NAMED_FRACTION = 0.5
# A batch is overdue once its last stages have taken this fraction of a usual batch longer than a slow one needs.
# One that has reached the very end may be waiting to be emptied, and gets longer. Both are judgements.
_GRACE = 0.25
_GRACE_AT_THE_END = 1.0


class Position(NamedTuple):
    """Where a batch stands after a row.

    Attributes:
        progress: From 0 to 1. It never falls, and is held while the alarm stands.
        deviation: The worst of the tests, in units of its limit. ``None`` for a row without any value.
        alarm: Whether the alarm stands. It rises at a deviation of 1, and clears below 0.8.
        reason: While it stands: which channels are off, which way and since when, or that the batch has stalled
            or is overdue.
        remaining_h: The expected hours to the end. ``None`` where the good batches are no guide: while the alarm
            stands, for a row without any value, and for a batch that lingers just short of its end.
        remaining_range_h: Their 90 % prediction interval.
    """

    progress: float
    deviation: float | None
    alarm: bool
    reason: str | None
    remaining_h: float | None
    remaining_range_h: tuple[float, float] | None


class Reference(Stored, frozen=True):
    """All that following a batch needs. ``remaining_h`` has three rows by stage: expected, least and most."""

    channels: tuple[str, ...]
    ticking: Ticking
    stages: Stages
    covariance: Covariance
    limits: Limits
    remaining_h: Floats

    def __post_init__(self) -> None:
        widths = {self.stages.centre.shape[1], self.covariance.components.shape[1], len(self.limits.gross)}
        require(widths == {len(self.channels)}, "bad channels")
        require(self.remaining_h.shape == (3, self.stages.last + 1), "bad times to the end")


class _State(msgspec.Struct):
    channels: tuple[str, ...]
    charts: Charts
    deviation: float = 0.0
    reason: str | None = None
    held_until_h: float | None = None
    """An alarm that the charts cannot know of stands at least so long."""
    held_progress: float | None = None
    """The progress before the standing alarm rose. A batch that is off its trajectory cannot be placed on it."""
    finishing_since_h: float | None = None
    """When the batch entered its last stages."""


class Follower:
    """Follows one batch.

    Args:
        reference: What the batch is compared with.
        saved: What ``save`` returned earlier in this batch, on this reference or on another.

    Raises:
        ValueError: ``saved`` is damaged.
    """

    def __init__(self, reference: Reference, saved: str | None = None) -> None:
        self._reference = reference
        channel_count = len(reference.channels)
        if saved is None:
            self._state = _State(reference.channels, Charts.start(reference.stages))
            self._ticker = Ticker(reference.ticking, channel_count)
        else:
            state = msgspec.json.decode(
                saved, type=_State, dec_hook=lambda _, values: np.array(values, float)
            )
            self._state = _carried_over(state, reference)
            self._ticker = Ticker(reference.ticking, channel_count, state.charts.hours)
        self.tick_count = 0
        """How often the figures have been worked out anew. Between ticks they stand."""

    def add(self, hours: float, row: Floats) -> Position:
        """Take the next row, with a value or NaN for each channel, ``hours`` after the batch began."""
        reference = self._reference
        state = self._state
        next_stage = min(state.charts.stage + 1, reference.stages.last)
        tick = self._ticker.add(hours, row, reference.stages.centre[next_stage])
        if tick is not None:
            progress_before = self._progress
            self._judge(state.charts.update(reference.stages, reference.covariance, tick))
            state.held_progress = progress_before if state.reason else None
            self.tick_count += 1
        progress = self._progress
        deviation = None if np.isnan(row).all() else state.deviation
        if state.reason:
            return Position(progress, deviation, True, state.reason, None, None)
        is_lingering = progress < 1 and self._finishing_h > self._slow_finish_h
        if deviation is None or is_lingering:
            return Position(progress, deviation, False, None, None, None)
        expected_h, least_h, most_h = self._remaining_h(progress)
        return Position(progress, deviation, False, None, expected_h, (least_h, most_h))

    def save(self) -> str:
        """Return the state after the last tick, as JSON."""
        return msgspec.json.encode(self._state, enc_hook=lambda array: array.tolist()).decode()

    @property
    def _progress(self) -> float:
        state = self._state
        return state.charts.progress if state.held_progress is None else state.held_progress

    @property
    def _finishing_h(self) -> float:
        """The hours that the batch has spent in its last stages."""
        state = self._state
        return 0.0 if state.finishing_since_h is None else state.charts.hours - state.finishing_since_h

    @property
    def _slow_finish_h(self) -> float:
        """The hours that the last stages may take at the slowest healthy pace."""
        *_, most_h = self._remaining_h(FINISHED)
        return most_h / STALL_PACE

    def _remaining_h(self, progress: float) -> list[float]:
        reference = self._reference
        return list(reference.remaining_h[:, round(progress * reference.stages.last)].tolist())

    def _overdue_ratio(self) -> float:
        grace = _GRACE if self._state.charts.progress < 1 else _GRACE_AT_THE_END
        return self._finishing_h / (self._slow_finish_h + grace * self._reference.stages.duration_h)

    def _judge(self, scores: Scores) -> None:
        state = self._state
        if state.finishing_since_h is None and state.charts.progress >= FINISHED:
            state.finishing_since_h = state.charts.hours
        ratios = self._reference.limits.ratios(scores) | {"overdue": self._overdue_ratio()}
        state.deviation = max(ratios.values())
        if state.deviation >= (CLEARS_BELOW if state.reason else 1):
            state.reason = self._explain(ratios)
        elif state.held_until_h is None or state.charts.hours >= state.held_until_h:
            state.reason = None

    def _explain(self, ratios: dict[str, float]) -> str:
        charts = self._state.charts
        findings = []
        if ratios["stall"] >= CLEARS_BELOW:
            findings.append(f"stalled since hour {charts.losing_since_h:.3g}")
        if ratios["overdue"] >= CLEARS_BELOW:
            expected_h, *_ = self._remaining_h(FINISHED)
            findings.append(f"overdue since hour {charts.hours - self._finishing_h + expected_h:.3g}")
        chart = max(("shift", "lone", "sudden"), key=ratios.__getitem__)
        # The averages tell more: a gross residual may be no more than a main gas that others have diluted.
        if ratios[chart] < min(ratios["gross"], 1):
            chart = "gross"
        if ratios[chart] >= CLEARS_BELOW:
            findings.append(self._name_channels(self._evidence(chart)))
        return "; ".join(findings)

    def _evidence(self, chart: str) -> Floats:
        """Return each channel's signed part in a chart's reading."""
        charts = self._state.charts
        if chart == "gross":
            return charts.gross / self._reference.limits.gross
        if chart == "sudden":
            return charts.fast
        # A channel that reads as usual is not named just because it failed to follow another.
        unexplained = self._reference.covariance.unexplained(charts.slow)
        return np.asarray(np.sign(charts.slow) * np.sqrt(np.abs(charts.slow * unexplained)))

    def _name_channels(self, evidence: Floats) -> str:
        size = np.abs(evidence)
        worst = np.argsort(-size, kind="stable")[:_MAX_NAMED_CHANNELS]
        named = worst[size[worst] >= _MIN_NAMED_FRACTION * size.max()]
        parts = [
            f"{_spoken(self._reference.channels[at])} {'high' if evidence[at] > 0 else 'low'}" for at in named
        ]
        return f"{', '.join(parts)} since hour {self._state.charts.off_since_h[named[0]]:.3g}"


def _spoken(channel: str) -> str:
    return channel if np.isnan(channel_mz(channel)) else f"channel {channel}"


def _carried_over(state: _State, reference: Reference) -> _State:
    """Suit a state to a reference, which retraining may have replaced since the state was saved."""
    stages = reference.stages
    charts = state.charts
    if state.channels != reference.channels:
        state.channels = reference.channels
        state.charts = msgspec.structs.replace(
            Charts.start(stages),
            hours=charts.hours,
            costs=charts.costs,
            progress=charts.progress,
            lost_h=charts.lost_h,
            losing_since_h=charts.losing_since_h,
        )
        if state.reason:
            state.held_until_h = charts.hours + SLOW_SPAN * stages.duration_h
    if len(charts.costs) != stages.last + 1:
        fraction = charts.stage / (len(charts.costs) - 1)
        state.charts.costs = stages.costs_at(round(fraction * stages.last))
    return state
