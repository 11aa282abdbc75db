"""Aligning batches onto common stages by dynamic time warping, and their mean and spread at each stage.

The constants are judgements, not derived values.
"""

from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Indices

# Resolves a batch's progress to a little over 1 %.
STAGES = 80

_ALIGNMENT_ROUNDS = 3
# From one row to the next a batch stays at its stage, or advances by up to this many.
_MAX_STEP = 3
_STARTING_STAGES = 3
# A row's weight falls by a factor e over so many stages. A variance needs more rows than a mean does.
_MEAN_BANDWIDTH_STAGES = 0.5
_VARIANCE_BANDWIDTH_STAGES = 3
# This fraction of the variance over all stages is added to each, so that none is narrow by chance.
_POOLED_VARIANCE_FRACTION = 0.02
# These two keep the spread of a constant channel above zero.
_MIN_RELATIVE_VARIANCE = 1e-12
_TINY = 1e-300


def align(batches: Sequence[Floats]) -> list[Indices]:
    """Return the stage of each row of each batch. Starts from an even pace, then warps each onto the mean."""
    stages = [np.linspace(0, STAGES - 1, len(rows)).round().astype(np.intp) for rows in batches]
    for _ in range(_ALIGNMENT_ROUNDS):
        centre, spread = stage_statistics(batches, stages)
        scale = np.sqrt(np.square(spread).mean(axis=0))
        stages = [_warp(rows / scale, centre / scale) for rows in batches]
    return stages


def stage_statistics(batches: Sequence[Floats], stages: Sequence[Indices]) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation, each stages × columns and smoothed over nearby stages."""
    values = np.vstack(batches)
    stage_of_row = np.concatenate(stages)
    stages_apart = np.abs(np.arange(STAGES)[:, None] - stage_of_row)

    def smoothed(columns: Floats, bandwidth_stages: float) -> Floats:
        weights = np.exp(-(stages_apart - stages_apart.min(axis=1, keepdims=True)) / bandwidth_stages)
        return np.asarray(weights @ columns / weights.sum(axis=1, keepdims=True))

    centre = smoothed(values, _MEAN_BANDWIDTH_STAGES)
    squared_residuals = np.square(values - centre[stage_of_row])
    pooled_variance = squared_residuals.mean(axis=0)
    variance = smoothed(squared_residuals, _VARIANCE_BANDWIDTH_STAGES)
    variance += _POOLED_VARIANCE_FRACTION * pooled_variance
    variance += _amplitude_variance(batches, centre, pooled_variance)
    return centre, np.sqrt(variance + _MIN_RELATIVE_VARIANCE * np.abs(values).max() ** 2 + _TINY)


def _amplitude_variance(batches: Sequence[Floats], centre: Floats, pooled_variance: Floats) -> Floats:
    """Restore what warping hides: a batch that rises higher than another passes for being further along."""
    rise = np.abs(centre - centre[0])
    amplitude_sd = np.std([np.abs(rows - centre[0]).max(axis=0) for rows in batches], axis=0)
    full_rise = rise.max(axis=0) + np.sqrt(pooled_variance) + _TINY
    return np.asarray(np.square(amplitude_sd * rise / full_rise))


def _warp(rows: Floats, centre: Floats) -> Indices:
    """Return the cheapest path through the stages that begins near the first and never goes back."""
    cost = np.square(centre).sum(axis=1) - 2 * rows @ centre.T
    # A small penalty on leaving the even pace keeps flat stretches from collapsing onto one stage.
    step_penalties = np.sqrt(rows.shape[1]) * np.square(np.arange(_MAX_STEP + 1) - STAGES / len(rows))
    total = np.where(np.arange(STAGES) < _STARTING_STAGES, cost[0], np.inf)
    best_steps = np.zeros(cost.shape, np.intp)
    for row in range(1, len(rows)):
        shifted = [np.r_[np.full(step, np.inf), total[: STAGES - step]] for step in range(_MAX_STEP + 1)]
        total_by_step = np.array(shifted) + step_penalties[:, None]
        best_steps[row] = total_by_step.argmin(axis=0)
        total = total_by_step.min(axis=0) + cost[row]
    path = [int(total.argmin())]
    for row in range(len(rows) - 1, 0, -1):
        path.append(path[-1] - int(best_steps[row, path[-1]]))
    return np.array(path[::-1], dtype=np.intp)
