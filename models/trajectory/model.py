"""The reference trajectory: a path through the channels. A scan is judged by where on it it lies, not when."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.errors import InvalidScanError
from ...spectra.scan import Floats, Indices, Scan
from ...spectra.stored import Stored, require
from ..inference.model import MAX_SCALED
from .alignment import align, stage_statistics

# With one left out to set the limit, two remain to give a spread.
MIN_BATCHES = 3

# A contaminant shows in a few channels, and a mean over all would dilute it. The number is a judgement.
_WORST_CHANNELS = 3
# The limit is this multiple of the worst that any good batch did while it was left out. A judgement.
_LIMIT_FACTOR = 1.5
# Keeps the limit above zero for identical batches.
_LIMIT_OFFSET = 1e-9
# Training sees thinned batches, so two of its scans span as long as the several in a row that raise an alarm.
_SUSTAINED_SCANS = 2
# The usual width of a control chart's band.
_BAND_SDS = 3.0
# The newest scan's weight in the moving average that places a batch, so one scan cannot move it far. A judgement.
_SMOOTHING = 0.3
# A channel counts as at most ten standard deviations off, so that a faulty one does not decide the stage.
_MAX_SQUARED_RESIDUAL = 100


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
    def fit(cls, chain: Chain, batches: Sequence[GoodBatch]) -> Self:
        """Align the batches, and set the limit on each in turn while it is left out."""
        rows = [batch.rows for batch in batches]
        stages = align(rows)
        worst = max(_worst_held_out_distance(rows, stages, left_out) for left_out in range(len(batches)))
        bands = {}
        for name in batches[0].figures:
            mean, sd = stage_statistics([batch.figures[name][:, None] for batch in batches], stages)
            bands[name] = np.hstack([mean - _BAND_SDS * sd, mean + _BAND_SDS * sd]).T
        mean_hours, _ = stage_statistics([batch.hours[:, None] for batch in batches], stages)
        centre, spread = stage_statistics(rows, stages)
        return cls(chain, mean_hours[:, 0], centre, spread, _LIMIT_FACTOR * worst + _LIMIT_OFFSET, bands)

    def follow(self) -> Callable[[Scan, float], Position | None]:
        """Start on a batch.

        The function returned takes each scan and the batch's age in hours. It returns ``None`` for an invalid scan.
        """
        read = self.chain.follow()
        # For each stage, a moving average of −2 log likelihood.
        deviance = np.zeros(len(self.hours))

        def locate(scan: Scan, hours: float) -> Position | None:
            try:
                row = self.chain.levels.scaled(self.chain.levels.normalised(read(scan).values))
            except InvalidScanError:
                return None
            if not (np.abs(row) < MAX_SCALED).all():
                return None
            distances, squared_residuals = _distances(row, self.centre, self.spread)
            capped = np.minimum(squared_residuals, _MAX_SQUARED_RESIDUAL)
            deviance[:] += _SMOOTHING * (capped.sum(axis=1) + self._log_determinants - deviance)
            nearest = distances.argmin()
            return Position(
                progress=self._progress(deviance, hours),
                deviation=float(distances[nearest] / self.limit),
                channel=self.chain.channels[int(squared_residuals[nearest].argmax())],
            )

        return locate

    def _progress(self, deviance: Floats, hours: float) -> float:
        """While nothing changes, as in the lag, many stages fit alike, and only the clock can tell them apart."""
        chi_squared_sd = np.sqrt(2 * self.centre.shape[1])
        candidates = np.flatnonzero(deviance <= deviance.min() + chi_squared_sd)
        stage = candidates[np.abs(self.hours[candidates] - hours).argmin()]
        return float(stage / (len(self.hours) - 1))

    @cached_property
    def _log_determinants(self) -> Floats:
        return np.asarray(2 * np.log(self.spread).sum(axis=1))


def _worst_held_out_distance(batches: list[Floats], stages: list[Indices], left_out: int) -> float:
    """Return the largest sustained distance of one batch from the trajectory of the others."""
    centre, spread = stage_statistics(
        batches[:left_out] + batches[left_out + 1 :], stages[:left_out] + stages[left_out + 1 :]
    )
    distances = np.array([_distances(row, centre, spread)[0].min() for row in batches[left_out]])
    windows = np.lib.stride_tricks.sliding_window_view(distances, min(_SUSTAINED_SCANS, len(distances)))
    return float(windows.min(axis=1).max())


def _distances(row: Floats, centre: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the distance to each stage in its worst channels, and the squared residuals (stages × channels)."""
    squared_residuals = np.square((row - centre) / spread)
    count = min(_WORST_CHANNELS, len(row))
    worst = np.partition(squared_residuals, -count, axis=1)[:, -count:]
    return np.sqrt(worst.mean(axis=1)), squared_residuals
