"""Analog quadrupole scans: calibrate the mass axis on the scan's own peaks, and read it at whole masses."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InvalidScanError
from ..recipe import MsRecipe
from ..scan import Axis, Floats, Scan

_PEAK_IN_NOISES = 20.0
# Beyond half a mass, a peak cannot be told from its neighbour.
_LARGEST_SHIFT_AMU = 0.5
# Peaks must spread over about this many masses before the tilt that they suggest is believed.
_TILT_PRIOR_AMU = 3.0


def to_unit_masses(scan: Scan, recipe: MsRecipe) -> Scan:
    """Reduce an analog scan to one value a mass: the highest reading near it, as a head's own histogram does."""
    mz, signal = scan.axes[0].values, scan.values.astype(np.float64)
    if len(mz) < 3 or not (np.isfinite(signal).all() and 0 < np.diff(mz).min() <= np.diff(mz).max() <= 0.5):
        raise InvalidScanError("an analog scan needs a number at every point, and two or more points a mass")
    masses = unit_axis(scan.axes[0])
    shift = mass_shift(mz, signal, masses.values) if recipe.calibrate else np.zeros(len(masses))
    window = np.linspace(-recipe.window_amu, recipe.window_amu, 7)
    values = np.interp((masses.values + shift)[:, None] + window, mz, signal).max(axis=1)
    return replace(scan, values=values, axes=(masses,))


@lru_cache(maxsize=32)
def unit_axis(analog: Axis) -> Axis:
    """Return the whole masses that an analog axis covers."""
    first, last = np.round(analog.values[[0, -1]], 6)
    return Axis.of_channels(range(int(np.ceil(first)), int(last) + 1))


def mass_shift(mz: Floats, signal: Floats, masses: Floats) -> Floats:
    """Estimate how far above each whole mass its peak lies, as a straight line through the strong peaks."""
    centres, heights = _strong_peaks(mz, signal)
    if not len(centres):
        return np.zeros(len(masses))
    weights = np.sqrt(heights) / np.sqrt(heights).sum()
    # Shifts are only known modulo one mass, so their mean is taken on a circle.
    typical = np.angle(weights @ np.exp(2j * np.pi * centres)) / (2 * np.pi)
    shifts = centres - np.round(centres - typical)
    middle, offset = weights @ centres, weights @ shifts
    lever = centres - middle
    tilt = (weights * lever) @ (shifts - offset) / (weights @ lever**2 + _TILT_PRIOR_AMU**2)
    line: Floats = np.clip(offset + tilt * (masses - middle), -_LARGEST_SHIFT_AMU, _LARGEST_SHIFT_AMU)
    return line


def _strong_peaks(mz: Floats, signal: Floats) -> tuple[Floats, Floats]:
    reach = max(1, round(0.5 / float(np.median(np.diff(mz)))))
    if len(mz) <= 2 * reach:
        return np.empty(0), np.empty(0)
    above = signal - np.median(signal)
    noise = 1.4826 * np.median(np.abs(np.diff(signal))) / np.sqrt(2)
    windows = sliding_window_view(above, 2 * reach + 1)
    tops = np.flatnonzero((windows.argmax(axis=1) == reach) & (windows[:, reach] > _PEAK_IN_NOISES * noise))
    heights = windows[tops, reach]
    upper_half = np.maximum(windows[tops] - heights[:, None] / 2, 0)
    positions = sliding_window_view(mz, 2 * reach + 1)[tops]
    return (upper_half * positions).sum(axis=1) / upper_half.sum(axis=1), heights
