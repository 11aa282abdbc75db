"""Measuring peaks and noise in a sampled signal. Positions and widths are in points."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scan import Floats, Indices

# The full width at half maximum of a Gaussian: 2 √(2 ln 2).
FWHM_IN_SIGMAS = 2.3548200450309493
# Half of Gaussian noise lies within 0.6745 standard deviations of its median, so the median absolute
# deviation (MAD) times 1 / 0.6745 estimates sigma.
MAD_TO_SIGMA = 1.4826
# Empirical: a side this many times wider than the other is taken to run into a neighbour.
_MAX_ASYMMETRY = 1.5
# The floor of a divisor, which avoids 0 / 0.
TINY = 1e-300


class Peak(NamedTuple):
    """A peak: the centroid of its upper half, its height above zero, and its full width at half of that."""

    position: float
    height: float
    width: float


def robust_sd(values: NDArray[Any], axis: int | None = None) -> Any:
    """Estimate the standard deviation of the noise from the median deviation, which ignores peaks."""
    median = np.median(values, axis=axis, keepdims=True)
    mad = np.median(np.abs(values - median), axis=axis)
    return MAD_TO_SIGMA * mad


def maxima(signal: Floats) -> Indices:
    """Find the local maxima. The ends never count, and a plateau counts once."""
    return np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:])) + 1


def measure_peak(signal: NDArray[Any], top: int) -> Peak:
    """Measure the peak whose maximum is at ``top``. A side that runs into a neighbour mirrors the other."""
    height = float(signal[top])
    left = _distance_to_level(signal[top::-1], height / 2)
    right = _distance_to_level(signal[top:], height / 2)
    if max(left, right) > _MAX_ASYMMETRY * min(left, right):
        left = min(left, right)
        right = left
    first = max(0, top - int(left))
    last = top + int(right)
    upper = np.maximum(signal[first : last + 1] - height / 2, 0)
    offset = float(upper @ np.arange(len(upper)) / upper.sum()) if upper.any() else top - first
    return Peak(first + offset, height, max(left + right, 1.0))


def measure_image_peaks(image: NDArray[Any], rows: Indices, columns: Indices) -> tuple[Floats, Floats]:
    """Measure maxima down their columns, and along their rows. Each result has a ``Peak``'s fields as columns."""
    apexes = list(zip(rows.tolist(), columns.tolist(), strict=True))
    down = [measure_peak(image[:, column], row) for row, column in apexes]
    across = [measure_peak(image[row], column) for row, column in apexes]
    return np.array(down).reshape(-1, 3), np.array(across).reshape(-1, 3)


def _distance_to_level(flank: NDArray[Any], level: float) -> float:
    end = int((flank < level).argmax())
    if not end:
        return float(len(flank))
    return end - float((level - flank[end]) / (flank[end - 1] - flank[end]))
