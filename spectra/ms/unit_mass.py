"""Analog quadrupole scans: calibrate the mass axis on the scan's own peaks, and read it at whole masses.

Thresholds for which no source is given are empirical.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InvalidScanError
from ..numerics.peaks import MAD_TO_SIGMA
from ..recipe import MsRecipe
from ..scan import Axis, Floats, Scan

# Only peaks this far above the noise calibrate the axis.
_MIN_PEAK_SNR = 20.0
# Beyond half a mass, a peak cannot be told from its neighbour.
_MAX_SHIFT_AMU = 0.5
# Peaks must spread over about this many masses before the slope that they suggest is believed.
_SLOPE_PRIOR_AMU = 3.0
# With fewer than two points a mass, a peak can fall between them.
_MAX_STEP_AMU = 0.5
# The signal is read at this many places around each mass: every 0.1 amu in the default window.
_WINDOW_POINTS = 7


def to_unit_masses(scan: Scan, recipe: MsRecipe) -> Scan:
    """Reduce an analog scan to one value a mass: the highest reading near it, as a head's own histogram does."""
    mz = scan.axes[0].values
    signal = scan.values.astype(np.float64)
    if len(mz) < 3 or not (
        np.isfinite(signal).all() and 0 < np.diff(mz).min() <= np.diff(mz).max() <= _MAX_STEP_AMU
    ):
        raise InvalidScanError("an analog scan needs a number at every point, and two or more points a mass")
    masses = unit_axis(scan.axes[0])
    shift = mass_shift(mz, signal, masses.values) if recipe.calibrate else np.zeros(len(masses))
    window = np.linspace(-recipe.window_amu, recipe.window_amu, _WINDOW_POINTS)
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
    middle = weights @ centres
    offset = weights @ shifts
    lever = centres - middle
    slope = (weights * lever) @ (shifts - offset) / (weights @ lever**2 + _SLOPE_PRIOR_AMU**2)
    line = offset + slope * (masses - middle)
    return np.asarray(np.clip(line, -_MAX_SHIFT_AMU, _MAX_SHIFT_AMU))


def _strong_peaks(mz: Floats, signal: Floats) -> tuple[Floats, Floats]:
    half_window = max(1, round(0.5 / float(np.median(np.diff(mz)))))
    if len(mz) <= 2 * half_window:
        return np.empty(0), np.empty(0)
    above = signal - np.median(signal)
    noise = MAD_TO_SIGMA * np.median(np.abs(np.diff(signal))) / np.sqrt(2)
    windows = sliding_window_view(above, 2 * half_window + 1)
    is_maximum = windows.argmax(axis=1) == half_window
    apexes = np.flatnonzero(is_maximum & (windows[:, half_window] > _MIN_PEAK_SNR * noise))
    heights = windows[apexes, half_window]
    upper_half = np.maximum(windows[apexes] - heights[:, None] / 2, 0)
    positions = sliding_window_view(mz, 2 * half_window + 1)[apexes]
    return (upper_half * positions).sum(axis=1) / upper_half.sum(axis=1), heights
