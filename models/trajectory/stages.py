"""What good batches read at each stage, and the time warping that places a batch among the stages.

The constants are judgements, tried on the data of ``benchmarks/trajectory.py``.
"""

from functools import cached_property, lru_cache

import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

# A batch may run up to this many times as fast as usual.
_MAX_PACE = 3
# The cost of gaining or losing one stage on the clock, for each square root of the number of channels,
# which is how the noise in a tick's misfit grows. Where the readings are flat, it lets the clock decide.
_PACE_COST = 2.0
# In placing a batch, a channel counts as at most so many standard deviations off, so a bad sensor cannot steer.
_MAX_SAY_SDS = 3.0
# Far beyond every limit. It keeps the figures finite for a channel that never varied.
_MAX_RESIDUAL_SDS = 1e6
# The cost of a stage that cannot be reached. It is finite so that it can be stored as JSON.
_UNREACHABLE = 1e30


class Stages(Stored, frozen=True):
    """Stages lie ``stage_h`` apart in a usual batch, from ``start_h``, and span ``rows_per_stage`` of its rows.

    The arrays are stages × channels.
    """

    start_h: float
    stage_h: float
    rows_per_stage: float
    centre: Floats
    spread: Floats

    def __post_init__(self) -> None:
        require(self.centre.ndim == 2 and self.centre.shape == self.spread.shape, "bad stages")
        require(
            self.last > 0 and min(self.stage_h, self.rows_per_stage) > 0 and (self.spread > 0).all(),
            "bad spread",
        )

    @property
    def last(self) -> int:
        return len(self.centre) - 1

    @property
    def duration_h(self) -> float:
        return self.last * self.stage_h

    def residuals(self, ticks: Floats, stage: int | Indices) -> Floats:
        """Return how many standard deviations each channel lies above its centre."""
        residuals = (ticks - self.centre[stage]) / self.spread[stage]
        return np.asarray(np.clip(residuals, -_MAX_RESIDUAL_SDS, _MAX_RESIDUAL_SDS))

    def costs_at(self, stage: int) -> Floats:
        """Return the costs of a batch that is known to be at one stage."""
        return np.where(np.arange(self.last + 1) == stage, 0.0, _UNREACHABLE)

    def advance(self, costs: Floats, from_h: float, to_h: float, tick: Floats) -> tuple[Floats, Indices]:
        """Extend the cheapest path to each stage by a tick. Return the new costs, and where each path came from."""
        usual_step = min(max(self._clock_stage(to_h) - self._clock_stage(from_h), 0), self.last)
        step_costs = np.sqrt(len(tick)) * _step_costs(self.last, usual_step)
        by_origin = costs + step_costs
        origins = by_origin.argmin(axis=1)
        costs = by_origin[np.arange(len(costs)), origins] + self._misfit(tick)
        return np.minimum(costs - costs.min(), _UNREACHABLE), origins

    def warp(self, hours: Floats, ticks: Floats) -> Indices:
        """Return the stage of each tick of a whole batch, with hindsight."""
        costs = self.costs_at(0)
        origins = []
        for from_h, to_h, tick in zip([self.start_h, *hours[:-1]], hours, ticks, strict=True):
            costs, origin = self.advance(costs, from_h, to_h, tick)
            origins.append(origin)
        path = [int(costs.argmin())]
        for origin in origins[:0:-1]:
            path.append(int(origin[path[-1]]))
        return np.array(path[::-1], dtype=np.intp)

    def _clock_stage(self, hours: float) -> int:
        return round((hours - self.start_h) / self.stage_h)

    def _misfit(self, tick: Floats) -> Floats:
        """Return −2 log likelihood at each stage, with each channel's say capped."""
        squared = np.square((tick - self.centre) / self.spread)
        misfits = np.minimum(squared + self._log_variance, self._max_misfit)
        return np.asarray(misfits[:, ~np.isnan(tick)].sum(axis=1))

    @cached_property
    def _log_variance(self) -> Floats:
        return 2 * np.log(self.spread)

    @cached_property
    def _max_misfit(self) -> Floats:
        """The same at all stages, so that a channel that fits none favours none."""
        return np.asarray(_MAX_SAY_SDS**2 + self._log_variance.max(axis=0))


@lru_cache(maxsize=32)
def _step_costs(last: int, usual_step: int) -> Floats:
    """Return the cost of a step to each stage (rows) from each (columns), if the clock moves by ``usual_step``."""
    stages = np.arange(last + 1)
    steps = stages[:, None] - stages
    # A batch may stay at the end for nothing.
    usual_steps = np.minimum(usual_step, last - stages)
    scale = max(usual_step, 1)
    costs = _PACE_COST * np.square(steps - usual_steps) / scale
    return np.where((steps >= 0) & (steps <= _MAX_PACE * scale), costs, _UNREACHABLE)
