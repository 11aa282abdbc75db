"""The normal course of a batch, as a path through the channels. A scan is judged by where on it it lies, not when."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.errors import InvalidScanError
from ...spectra.scan import Floats, Indices, Scan
from ...spectra.stored import Stored, require
from ..inference.model import MAX_SCALED

MIN_BATCHES = 3

_STAGES = 80
_NEIGHBOUR_STAGES = 3
_WORST_CHANNELS = 3
# The limit lies this far above the worst that any good batch did while it was left out.
_MARGIN = 1.5
# Training sees thinned batches, so two of its scans span as long as the several in a row that raise an alarm.
_SUSTAINED_SCANS = 2
_BAND_SDS = 3.0
_SMOOTHING = 0.3


class GoodBatch(NamedTuple):
    """A good batch: the hour of each of some scans, their scaled features, and other figures to draw bands for."""

    hours: Floats
    rows: Floats
    figures: Mapping[str, Floats]


class Position(NamedTuple):
    """``progress`` runs from 0 to 1. A ``deviation`` above 1 is past the limit, most of all at ``channel``."""

    progress: float
    deviation: float
    channel: str


class Trajectory(Stored, frozen=True):
    """``centre`` and ``spread`` are stages × channels. Each band has its lower and its upper edge by stage."""

    chain: Chain
    hours: Floats
    centre: Floats
    spread: Floats
    limit: float
    bands: dict[str, Floats]

    def __post_init__(self) -> None:
        require(
            self.centre.shape == self.spread.shape == (len(self.hours), len(self.chain.channels)),
            "bad stages",
        )
        require(len(self.hours) > 1 and self.limit > 0 and (self.spread > 0).all(), "bad limits")

    @classmethod
    def fit(cls, chain: Chain, courses: Sequence[GoodBatch]) -> Self:
        """Warp the batches onto each other, and set the limit on each in turn while it is left out."""
        stages = _aligned(courses)
        rows = [course.rows for course in courses]
        worst = []
        for out in range(len(courses)):
            centre, spread = _by_stage(rows[:out] + rows[out + 1 :], stages[:out] + stages[out + 1 :])
            found = np.array([_distances(row, centre, spread)[0].min() for row in rows[out]])
            window = min(_SUSTAINED_SCANS, len(found))
            worst.append(np.lib.stride_tricks.sliding_window_view(found, window).min(axis=1).max())
        bands = {}
        for name in courses[0].figures:
            middle, width = _by_stage([course.figures[name][:, None] for course in courses], stages)
            bands[name] = np.hstack([middle - _BAND_SDS * width, middle + _BAND_SDS * width]).T
        hours = _by_stage([course.hours[:, None] for course in courses], stages)[0][:, 0]
        return cls(chain, hours, *_by_stage(rows, stages), _MARGIN * float(max(worst)) + 1e-9, bands)

    def follow(self) -> Callable[[Scan, float], Position | None]:
        """Start on a batch. The function given takes each scan and the batch's age in hours."""
        read, recent = self.chain.follow(), np.zeros(len(self.hours))

        def locate(scan: Scan, hours: float) -> Position | None:
            try:
                row = self.chain.levels.scaled(self.chain.levels.normalised(read(scan).values))
            except InvalidScanError:
                return None
            if not (np.abs(row) < MAX_SCALED).all():
                return None
            distances, misses = _distances(row, self.centre, self.spread)
            recent[:] += _SMOOTHING * (np.minimum(misses, 100).sum(axis=1) + self._log_spreads - recent)
            # While nothing changes, as in the lag, many stages fit alike, and only the clock can tell them apart.
            alike = np.flatnonzero(recent <= recent.min() + np.sqrt(2 * len(row)))
            stage, nearest = alike[np.abs(self.hours[alike] - hours).argmin()], distances.argmin()
            channel = self.chain.channels[int(misses[nearest].argmax())]
            return Position(
                float(stage / (len(self.hours) - 1)), float(distances[nearest] / self.limit), channel
            )

        return locate

    @cached_property
    def _log_spreads(self) -> Floats:
        return np.asarray(2 * np.log(self.spread).sum(axis=1))


def _distances(row: Floats, centre: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """A contaminant shows in a few channels, so the distance to each stage is that of the worst few."""
    misses, count = np.square((row - centre) / spread), min(_WORST_CHANNELS, len(row))
    return np.sqrt(np.partition(misses, -count, axis=1)[:, -count:].mean(axis=1)), misses


def _by_stage(rows: Sequence[Floats], stages: Sequence[Indices]) -> tuple[Floats, Floats]:
    """Return the mean and the spread of the rows at each stage, with neighbouring stages lending some of theirs."""
    values, stage = np.vstack(rows), np.concatenate(stages)
    away = np.abs(np.arange(_STAGES)[:, None] - stage)

    def mean(of: Floats, reach: float) -> Floats:
        weights = np.exp(-(away - away.min(axis=1, keepdims=True)) / reach)
        return np.asarray(weights @ of / weights.sum(axis=1, keepdims=True))

    centre = mean(values, 0.5)
    squares = np.square(values - centre[stage])
    variance = mean(squares, _NEIGHBOUR_STAGES) + 0.02 * squares.mean(axis=0)
    # Warping hides that one batch rises higher than another, by passing it off as being further along.
    risen = np.abs(centre - centre[0])
    heights = np.std([np.abs(own - centre[0]).max(axis=0) for own in rows], axis=0)
    variance += np.square(heights * risen / (risen.max(axis=0) + np.sqrt(squares.mean(axis=0)) + 1e-300))
    return centre, np.sqrt(variance + 1e-12 * np.abs(values).max() ** 2 + 1e-300)


def _aligned(courses: Sequence[GoodBatch]) -> list[Indices]:
    """Start from equal shares of each batch's length, and warp each onto the mean of all, a few times."""
    stages = [np.linspace(0, _STAGES - 1, len(course.rows)).round().astype(np.intp) for course in courses]
    for _ in range(3):
        centre, spread = _by_stage([course.rows for course in courses], stages)
        scale = np.sqrt(np.square(spread).mean(axis=0))
        stages = [_warp(course.rows / scale, centre / scale) for course in courses]
    return stages


def _warp(rows: Floats, centre: Floats) -> Indices:
    """Dynamic time warping: the cheapest path from the first stage that never goes back, nor skips more than two."""
    cost = np.square(centre).sum(axis=1) - 2 * rows @ centre.T
    total, steps = np.where(np.arange(_STAGES) < 3, cost[0], np.inf), np.zeros(cost.shape, np.intp)
    # A small price on leaving the usual pace keeps flat stretches from collapsing onto one stage.
    prices = np.sqrt(rows.shape[1]) * np.square(np.arange(4) - _STAGES / len(rows))
    for at in range(1, len(rows)):
        options = (
            np.array([np.r_[np.full(step, np.inf), total[: _STAGES - step]] for step in range(4)])
            + prices[:, None]
        )
        steps[at], total = options.argmin(axis=0), options.min(axis=0) + cost[at]
    path = [int(total.argmin())]
    for at in range(len(rows) - 1, 0, -1):
        path.append(path[-1] - int(steps[at, path[-1]]))
    return np.array(path[::-1], dtype=np.intp)
