"""Measuring peaks and noise in a sampled signal. Positions and widths are in points."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scan import Floats, Indices

FWHM_IN_SIGMAS = 2.3548200450309493


class Peak(NamedTuple):
    """A peak: the centroid of its upper half, its height above zero, and its full width at half of that."""

    position: float
    height: float
    width: float


def robust_sd(values: NDArray[Any], axis: int | None = None) -> Any:
    """Estimate the standard deviation of the noise from the median deviation, which ignores peaks."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=axis, keepdims=True)), axis=axis)


def maxima(signal: Floats) -> Indices:
    """Find the local maxima. The ends never count, and a plateau counts once."""
    return np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:])) + 1


def measure_peak(signal: NDArray[Any], top: int) -> Peak:
    """Measure the peak whose maximum is at ``top``. A side that runs into a neighbour mirrors the other."""
    height = float(signal[top])
    left, right = _reach(signal[top::-1], height / 2), _reach(signal[top:], height / 2)
    if max(left, right) > 1.5 * min(left, right):
        left = right = min(left, right)
    first, last = max(0, top - int(left)), top + int(right)
    upper = np.maximum(signal[first : last + 1] - height / 2, 0)
    offset = float(upper @ np.arange(len(upper)) / upper.sum()) if upper.any() else top - first
    return Peak(first + offset, height, max(left + right, 1.0))


def _reach(slope: NDArray[Any], level: float) -> float:
    end = int((slope < level).argmax())
    if not end:
        return float(len(slope))
    return end - float((level - slope[end]) / (slope[end - 1] - slope[end]))
