"""The charts' limits, set on good batches that were each followed while left out of the fit.

The constants are judgements, tried on the data of ``benchmarks/trajectory.py``.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .alignment import MAD_TO_SIGMA, Alignment, largest_shared
from .charts import Charts, Covariance, Scores
from .stages import Stages
from .ticks import Ticks

# More folds than this change the limits little, and each costs a fit.
_MAX_FOLDS = 10
# A limit lies so many robust standard deviations above the median of the logarithms of the batches' peaks.
_LIMIT_SDS = 3.0
# Few batches can be alike by chance, so that deviation is pulled towards a usual one, worth so many batches.
_USUAL_LOG_SD = 0.2
_USUAL_WEIGHT = 4
# The bounds of the margin above the median, as logarithms.
_MIN_LOG_MARGIN = 0.3
_MAX_LOG_MARGIN = 1.0
# A limit also lies this factor above any peak that several good batches reached.
_SHARED_FACTOR = 1.3
# The peaks of a fast average have a long tail, and the slow charts find whatever lasts.
_SUDDEN_FACTOR = 1.3
# Batches that are all but identical must not make a trifle a fault. In the charts' standard deviations.
_MIN_SHIFT = 6.0
_MIN_LONE = 5.0
_MIN_SUDDEN = 2.0
# A gross fault is past both so many standard deviations, and a multiple of the channel's usual peak.
_MIN_GROSS_SDS = 15.0
_GROSS_FACTOR = 4.0
# Or past this multiple of what several good batches reached in that channel.
_SHARED_GROSS_FACTOR = 2.0
# A batch may always lose this fraction of the usual duration: a late start is no stall.
_MIN_STALL = 0.08
# Good batches end at different stages, so one may always end this fraction of the course early.
_MIN_SHORTFALL = 0.15
# Most batches lose no time at all, and zero has no logarithm.
_MIN_PEAK = 0.01


class Trial(NamedTuple):
    """A left-out batch: each chart's peak, its last progress, and the hours from reaching each stage to the end."""

    peaks: Scores
    progress: float
    remaining_h: Floats


class Limits(Stored, frozen=True):
    """The limit of each of the ``Scores``."""

    shift: float
    lone: float
    sudden: float
    stall: float
    gross: Floats

    def __post_init__(self) -> None:
        require(min(self.shift, self.lone, self.sudden, self.stall, *self.gross) > 0, "bad limits")

    @classmethod
    def fit(cls, peaks: Sequence[Scores]) -> Self:
        """Set the limits by medians, never by the maximum, which one odd batch would decide."""
        gross_peaks = np.array([peak.gross for peak in peaks])
        usual_gross = np.maximum(
            _GROSS_FACTOR * np.median(gross_peaks, axis=0), _SHARED_GROSS_FACTOR * largest_shared(gross_peaks)
        )
        return cls(
            shift=max(_limit([peak.shift for peak in peaks]), _MIN_SHIFT),
            lone=max(_limit([peak.lone for peak in peaks]), _MIN_LONE),
            sudden=max(_SUDDEN_FACTOR * _limit([peak.sudden for peak in peaks]), _MIN_SUDDEN),
            stall=max(_limit([peak.stall for peak in peaks]), _MIN_STALL),
            gross=np.maximum(usual_gross, _MIN_GROSS_SDS),
        )

    def ratios(self, scores: Scores) -> dict[str, float]:
        """Return each chart's reading in units of its limit."""
        return {
            "shift": scores.shift / self.shift,
            "lone": scores.lone / self.lone,
            "sudden": scores.sudden / self.sudden,
            "stall": scores.stall / self.stall,
            "gross": float((scores.gross / self.gross).max()),
        }


def fit_charts(alignment: Alignment, batches: Sequence[int]) -> tuple[Stages, Covariance]:
    """Fit what the charts need to the batches at these positions."""
    stages = alignment.stages(batches)
    ticks = [alignment.ticks[at] for at in batches]
    residuals = [stages.residuals(alignment.ticks[at].values, alignment.paths[at]) for at in batches]
    return stages, Covariance.fit(stages, ticks, residuals)


def leave_out(alignment: Alignment) -> list[Trial]:
    """Follow each batch, tick by tick as in live use, on a fit to the other folds."""
    positions = range(len(alignment.ticks))
    fold_count = min(len(positions), _MAX_FOLDS)
    trials = {}
    for fold in range(fold_count):
        stages, covariance = fit_charts(alignment, [at for at in positions if at % fold_count != fold])
        for at in positions[fold::fold_count]:
            trials[at] = _trial(stages, covariance, alignment.ticks[at])
    return [trials[at] for at in positions]


def shortfall_ratios(trials: Sequence[Trial]) -> list[float]:
    """Return how far short of the end each batch stopped, in units of a limit. From 1 on, it was cut off."""
    shortfalls = [1 - trial.progress for trial in trials]
    limit = max(_limit(shortfalls), _MIN_SHORTFALL)
    return [shortfall / limit for shortfall in shortfalls]


def _trial(stages: Stages, covariance: Covariance, ticks: Ticks) -> Trial:
    hours = ticks.hours
    charts = Charts.start(stages)
    scores = []
    progress = []
    for tick in ticks.each():
        scores.append(charts.update(stages, covariance, tick))
        progress.append(charts.progress)
    peaks = Scores(*(np.max(chart, axis=0) for chart in zip(*scores, strict=True)))
    reached = np.searchsorted(progress, np.arange(stages.last + 1) / stages.last)
    return Trial(peaks, charts.progress, hours[-1] - hours[np.minimum(reached, len(hours) - 1)])


def _limit(peaks: Sequence[float]) -> float:
    logs = np.log(np.maximum(peaks, _MIN_PEAK))
    median = np.median(logs)
    robust_sd = MAD_TO_SIGMA * np.median(np.abs(logs - median))
    variance = np.average([robust_sd**2, _USUAL_LOG_SD**2], weights=[len(peaks) - 1, _USUAL_WEIGHT])
    margin = np.clip(_LIMIT_SDS * np.sqrt(variance), _MIN_LOG_MARGIN, _MAX_LOG_MARGIN)
    return float(max(np.exp(median + margin), _SHARED_FACTOR * largest_shared(np.array(peaks))))
