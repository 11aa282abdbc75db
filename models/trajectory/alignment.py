"""Warping good batches onto common stages, and their centre and spread there, which one odd batch hardly moves.

The constants are judgements, tried on the data of ``benchmarks/trajectory.py``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...spectra.scan import Floats, Indices
from .stages import Stages
from .ticks import Ticks

_ALIGNMENT_ROUNDS = 3
# Half of Gaussian noise lies within 0.6745 standard deviations of its median.
MAD_TO_SIGMA = 1.4826
# A batch further than so many robust standard deviations from a stage's median is pulled in to there.
_OUTLIER_SDS = 3.5
# What so many batches do, and such a fraction of them, is no outlier: a process may have two ways of running.
_MIN_SHARING_BATCHES = 3
_MIN_SHARING_FRACTION = 0.05
# A variance needs more values than a mean, so it is averaged over about this fraction of the stages.
_VARIANCE_BANDWIDTH = 0.03
# Added to each stage's variance, so that none is narrow by chance: a part of the channel's mean variance,
# and the squares of a part of its range, of its change per stage, and of the step in which it is read.
_POOLED_FRACTION = 0.1
_RANGE_FRACTION = 0.01
_SLOPE_FRACTION = 1.0
_RESOLUTION_FRACTION = 0.5
# The spread of a channel that was always zero.
_MIN_SPREAD = 1e-30


class Alignment(NamedTuple):
    """Batches on common stages. ``profiles`` is batches × stages × channels."""

    start_h: float
    stage_h: float
    ticks: Sequence[Ticks]
    paths: Sequence[Indices]
    profiles: Floats
    resolution: Floats

    def stages(self, batches: Sequence[int]) -> Stages:
        """Return the centre and spread of the batches at these positions."""
        centre, spread = centre_and_spread(self.profiles[list(batches)], self.resolution)
        rows_per_stage = float(np.median([batch.row_counts.mean() for batch in self.ticks]))
        return Stages(self.start_h, self.stage_h, rows_per_stage, centre, spread)


def align(batches: Sequence[Ticks], resolution: Floats) -> Alignment:
    """Start from an even pace, then warp each batch onto the centre of all, several times."""
    start_h = float(np.median([batch.hours[0] for batch in batches]))
    duration_h = float(np.median([batch.hours[-1] for batch in batches])) - start_h
    tick_h = float(np.median([np.diff(batch.hours).mean() for batch in batches]))
    last = max(round(duration_h / tick_h), 1)

    def along(paths: Sequence[Indices]) -> Alignment:
        found = profiles([batch.values for batch in batches], paths, last + 1)
        return Alignment(start_h, duration_h / last, batches, paths, found, resolution)

    fractions = [np.interp(batch.hours, (start_h, batch.hours[-1]), (0, 1)) for batch in batches]
    alignment = along([(last * fraction).round().astype(np.intp) for fraction in fractions])
    for _ in range(_ALIGNMENT_ROUNDS):
        stages = alignment.stages(range(len(batches)))
        alignment = along([stages.warp(batch.hours, batch.values) for batch in batches])
    return alignment


def profiles(batches: Sequence[Floats], paths: Sequence[Indices], stage_count: int) -> Floats:
    """Return each batch's mean at each stage, interpolated where it has none.

    A channel that a batch lacks altogether takes the median of the other batches.
    """
    stages = np.arange(stage_count)
    found = np.full((len(batches), stage_count, batches[0].shape[1]), np.nan)
    for profile, values, path in zip(found, batches, paths, strict=True):
        is_at_stage = (stages[:, None] == path).astype(float)
        sums = is_at_stage @ np.nan_to_num(values)
        counts = is_at_stage @ ~np.isnan(values)
        for channel in np.flatnonzero(counts.any(axis=0)):
            seen = np.flatnonzero(counts[:, channel])
            profile[:, channel] = np.interp(stages, seen, sums[seen, channel] / counts[seen, channel])
    is_lacking = np.isnan(found)
    return np.where(is_lacking, np.nanmedian(found, axis=0), found) if is_lacking.any() else found


def centre_and_spread(profiles: Floats, resolution: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation over batches, each stages × channels."""
    median = np.median(profiles, axis=0)
    channel_range = np.ptp(median, axis=0)
    # Of a constant channel, only its size tells what a small change is.
    size = np.where(channel_range > 0, channel_range, np.abs(median[0]))
    floor = (
        np.square(_RANGE_FRACTION * size)
        + np.square(_SLOPE_FRACTION * np.gradient(median, axis=0))
        + np.square(_RESOLUTION_FRACTION * resolution)
        + _MIN_SPREAD**2
    )
    distances = np.abs(profiles - median)
    mad = np.median(distances, axis=0)
    reach = _OUTLIER_SDS * np.sqrt(_smoothed(np.square(MAD_TO_SIGMA * mad)) + floor)
    reach = np.maximum(reach, largest_shared(distances))
    pulled_in = np.clip(profiles, median - reach, median + reach)
    variance = _smoothed(pulled_in.var(axis=0, ddof=1))
    return pulled_in.mean(axis=0), np.sqrt(variance + _POOLED_FRACTION * variance.mean(axis=0) + floor)


def largest_shared(by_batch: Floats) -> Floats:
    """Return the largest value that several batches reach: a habit of the process, and not an accident."""
    rank = max(_MIN_SHARING_BATCHES, round(_MIN_SHARING_FRACTION * len(by_batch)))
    return np.asarray(np.sort(by_batch, axis=0)[-min(rank, len(by_batch))])


def resolution_of(rows: Floats) -> Floats:
    """Return the smallest step between each channel's values, or 0 if it has only one."""
    steps = np.diff(np.sort(rows, axis=0), axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    return np.where(np.isfinite(smallest), smallest, 0.0)


def _smoothed(by_stage: Floats) -> Floats:
    position = np.linspace(0, 1, len(by_stage))
    weights = np.exp(-np.square((position[:, None] - position) / _VARIANCE_BANDWIDTH) / 2)
    return np.asarray(weights @ by_stage / weights.sum(axis=1, keepdims=True))
