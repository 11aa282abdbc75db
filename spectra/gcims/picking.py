"""The peaks of one run.

Thresholds for which no source is given are empirical.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ..ims.mobility import mobility_constant
from ..numerics.peaks import measure_image_peaks, robust_sd
from ..recipe import GcImsRecipe
from ..scan import Floats, Indices, Scan
from .flattening import SMOOTHING_S, flattened
from .persistence import persistence
from .resampling import Image, Upright, upright

# What remains of the RIP after subtraction lies within this many of its widths.
_RIP_CLEARANCE_WIDTHS = 1.5
# A digitiser's steps and the tails of strong peaks leave ripples of about this fraction of the tallest signal.
_MIN_NOISE_FRACTION = 2e-4
# Only a safeguard: the iteration stops when the level repeats.
_MAX_THRESHOLD_ITERATIONS = 100
# Noise is estimated on about this many rows, for speed.
_NOISE_ROWS = 400
# Differences this many smoothing lengths apart see all of the noise, and little of the peaks.
_NOISE_LAG = 4
# A median this many peak widths wide keeps a column full of peaks from counting as noise.
_NOISE_WINDOW_WIDTHS = 8


@dataclass(frozen=True)
class Peaks:
    """A column each, the most persistent peak first. Widths are at half height."""

    retention_s: Floats
    drift_ms: Floats
    width_s: Floats
    width_ms: Floats
    height: Floats
    persistence: Floats

    def __len__(self) -> int:
        return len(self.height)


@dataclass(frozen=True)
class Run:
    """A run's peaks, and the flattened image in which they were found. K0 is the constant over drift time."""

    image: Image
    retention_s: Floats
    drift_ms: Floats
    rip_ms: float | None
    rip_height: float | None
    mobility_constant: float | None
    peaks: Peaks


def analyse(scan: Scan, recipe: GcImsRecipe) -> Run:
    """Go from a raw run to its peaks. Raises ``InvalidScanError`` for one that cannot be a run."""
    run = upright(scan, recipe)
    image = flattened(run, recipe)
    constant = mobility_constant(scan.conditions, run.rip_ms)
    return Run(
        image, run.retention_s, run.drift_ms, run.rip_ms, run.rip_height, constant, _pick(image, run, recipe)
    )


def quadrant_threshold(image: NDArray[Any]) -> float:
    """Xu's threshold: the mean over four quadrants of the level midway between the means above and below it."""
    levels = []
    for quadrant in (part for half in np.array_split(image, 2) for part in np.array_split(half, 2, axis=1)):
        level = (float(quadrant.min()) + float(quadrant.max())) / 2
        for _ in range(_MAX_THRESHOLD_ITERATIONS):
            above = quadrant > level
            if not above.any():
                break
            previous = level
            level = (float(quadrant[above].mean()) + float(quadrant[~above].mean())) / 2
            if level == previous:
                break
        levels.append(level)
    return float(np.mean(levels))


def _pick(image: Image, run: Upright, recipe: GcImsRecipe) -> Peaks:
    window = round(_NOISE_WINDOW_WIDTHS * run.peak_width_ms / (run.drift_ms[1] - run.drift_ms[0]))
    noise, local_noise = _noise_levels(image, run, window)
    # Only the region above this level is searched.
    floor = quadrant_threshold(image) if recipe.threshold == "quadrants" else noise
    rows, columns, persistences = persistence(image, floor)
    # The highest of n values of Gaussian noise is about √(2 ln n) standard deviations.
    cut_off = (np.sqrt(2 * np.log(image.size)) + 1) * local_noise[columns]
    is_peak = (persistences > cut_off) & (_rise_along_drift(image, rows, columns, window // 4) > cut_off)
    # A maximum on the border is the flank of something outside the run.
    is_peak &= (rows > 0) & (rows < len(image) - 1) & (columns > 0) & (columns < image.shape[1] - 1)
    if run.rip_height and run.rip_ms:
        is_peak &= np.abs(run.drift_ms[columns] - run.rip_ms) > _RIP_CLEARANCE_WIDTHS * run.peak_width_ms
    rows, columns, persistences = (
        column[is_peak][: recipe.most_peaks] for column in (rows, columns, persistences)
    )

    along, across = measure_image_peaks(image, rows, columns)
    row_s = run.retention_s[1] - run.retention_s[0]
    column_ms = run.drift_ms[1] - run.drift_ms[0]
    return Peaks(
        retention_s=run.retention_s[0] + along[:, 0] * row_s,
        drift_ms=run.drift_ms[0] + across[:, 0] * column_ms,
        width_s=along[:, 2] * row_s,
        width_ms=across[:, 2] * column_ms,
        height=along[:, 1],
        persistence=persistences,
    )


def _noise_levels(image: Image, run: Upright, window: int) -> tuple[float, Floats]:
    """Return the noise of the whole image, and that of each column, since the RIP's tail is noisier."""
    row_s = run.retention_s[1] - run.retention_s[0]
    lag = min(max(1, round(_NOISE_LAG * SMOOTHING_S / row_s)), len(image) // 2)
    stride = max(1, len(image) // _NOISE_ROWS)
    by_column = robust_sd(image[lag::stride] - image[:-lag:stride], axis=0) / np.sqrt(2)
    tallest = max(float(image.max()), run.rip_height or 0)
    noise = max(float(np.median(by_column)), _MIN_NOISE_FRACTION * tallest)
    return noise, np.maximum(median_filter(by_column, window | 1, mode="reflect"), noise)


def _rise_along_drift(image: Image, rows: Indices, columns: Indices, window: int) -> Image:
    """An ion arrives at one drift time. The top of a band that lifts a whole row is no ion."""
    steps = np.arange(1, max(window, 1) + 1)
    sides = (np.clip(columns[:, None] + side * steps, 0, image.shape[1] - 1) for side in (-1, 1))
    left_valley, right_valley = (image[rows[:, None], side].min(axis=1) for side in sides)
    return np.asarray(image[rows, columns] - np.maximum(left_valley, right_valley))
