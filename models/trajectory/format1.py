"""The trajectory as format 1 stored it. It is still followed, until retraining replaces it, but no longer fitted."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.errors import InvalidScanError
from ...spectra.scan import Floats, Scan
from ...spectra.stored import Stored, require
from ..inference.model import MAX_SCALED

# A contaminant shows in a few channels, and a mean over all would dilute it. The number is a judgement.
_WORST_CHANNELS = 3
# The newest scan's weight in the moving average that places a batch, so one scan cannot move it far. A judgement.
_SMOOTHING = 0.3
# A channel counts as at most ten standard deviations off, so that a faulty one does not decide the stage.
_MAX_SQUARED_RESIDUAL = 100


class Format1Position(NamedTuple):
    """``progress`` runs from 0 to 1. A ``deviation`` above 1 is past the limit, most of all at ``channel``."""

    progress: float
    deviation: float
    channel: str


class Format1Trajectory(Stored, frozen=True):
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

    def follow(self) -> Callable[[Scan, float], Format1Position | None]:
        """Start on a batch.

        The function returned takes each scan and the batch's age in hours. It returns ``None`` for an invalid scan.
        """
        read = self.chain.follow()
        # For each stage, a moving average of −2 log likelihood.
        deviance = np.zeros(len(self.hours))

        def locate(scan: Scan, hours: float) -> Format1Position | None:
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
            return Format1Position(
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


def _distances(row: Floats, centre: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the distance to each stage in its worst channels, and the squared residuals (stages × channels)."""
    squared_residuals = np.square((row - centre) / spread)
    count = min(_WORST_CHANNELS, len(row))
    worst = np.partition(squared_residuals, -count, axis=1)[:, -count:]
    return np.sqrt(worst.mean(axis=1)), squared_residuals
