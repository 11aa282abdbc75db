"""The peaks of one run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ..ims.mobility import mobility_constant
from ..numerics.peaks import measure_peak, robust_sd
from ..recipe import GcImsRecipe
from ..scan import Floats, Indices, Scan
from .flattening import SMOOTHING_S, flattened
from .persistence import persistence
from .resampling import Image, Upright, upright

# What remains of the RIP after subtraction lies within this many of its widths.
_RIP_CLEARANCE = 1.5
# A digitiser's steps and the tails of strong peaks leave ripples of about this share of the tallest signal.
_MIN_NOISE_SHARE = 2e-4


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
        for _ in range(100):
            above = quadrant > level
            if not above.any():
                break
            level, previous = (float(quadrant[above].mean()) + float(quadrant[~above].mean())) / 2, level
            if level == previous:
                break
        levels.append(level)
    return float(np.mean(levels))


def _pick(image: Image, run: Upright, recipe: GcImsRecipe) -> Peaks:
    # Differences across the reach of the smoothing see all of the noise, and little of the peaks.
    lag = min(max(1, round(4 * SMOOTHING_S / (run.retention_s[1] - run.retention_s[0]))), len(image) // 2)
    every = max(1, len(image) // 400)
    by_column = robust_sd(image[lag::every] - image[:-lag:every], axis=0) / np.sqrt(2)
    noise = max(float(np.median(by_column)), _MIN_NOISE_SHARE * max(float(image.max()), run.rip_height or 0))
    # The RIP's tail is noisier than the rest. The wide median keeps a column full of peaks from counting as noise.
    reach = round(8 * run.peak_width_ms / (run.drift_ms[1] - run.drift_ms[0]))
    local_noise = np.maximum(median_filter(by_column, reach | 1, mode="reflect"), noise)
    # Only the region above this level is searched.
    floor = quadrant_threshold(image) if recipe.threshold == "quadrants" else noise
    rows, columns, standing = persistence(image, floor)
    # The highest of n values of Gaussian noise is about √(2 ln n) standard deviations.
    cut_off = (np.sqrt(2 * np.log(image.size)) + 1) * local_noise[columns]
    real = (standing > cut_off) & (_rise_along_drift(image, rows, columns, reach // 4) > cut_off)
    # A summit on the border is the flank of something outside the run.
    real &= (rows > 0) & (rows < len(image) - 1) & (columns > 0) & (columns < image.shape[1] - 1)
    if run.rip_height and run.rip_ms:
        real &= np.abs(run.drift_ms[columns] - run.rip_ms) > _RIP_CLEARANCE * run.peak_width_ms
    rows, columns, standing = (column[real][: recipe.most_peaks] for column in (rows, columns, standing))

    along = np.array([measure_peak(image[:, c], r) for r, c in zip(rows, columns, strict=True)]).reshape(
        -1, 3
    )
    across = np.array([measure_peak(image[r], c) for r, c in zip(rows, columns, strict=True)]).reshape(-1, 3)
    row_s, column_ms = run.retention_s[1] - run.retention_s[0], run.drift_ms[1] - run.drift_ms[0]
    return Peaks(
        retention_s=run.retention_s[0] + along[:, 0] * row_s,
        drift_ms=run.drift_ms[0] + across[:, 0] * column_ms,
        width_s=along[:, 2] * row_s,
        width_ms=across[:, 2] * column_ms,
        height=along[:, 1],
        persistence=standing,
    )


def _rise_along_drift(image: Image, rows: Indices, columns: Indices, reach: int) -> Image:
    """An ion arrives at one drift time. The top of a band that lifts a whole row is no ion."""
    steps = np.arange(1, max(reach, 1) + 1)
    sides = (np.clip(columns[:, None] + side * steps, 0, image.shape[1] - 1) for side in (-1, 1))
    return np.asarray(
        image[rows, columns] - np.maximum(*(image[rows[:, None], side].min(axis=1) for side in sides))
    )
