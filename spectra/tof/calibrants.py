"""Finding calibrants in a spectrum whose axis is only roughly right, and calibrating on those that agree.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.peaks import FWHM_IN_SIGMAS, TINY, maxima, measure_peak
from ..scan import Floats, Indices
from .centroids import FLOOR_SIGMAS, MAX_MOVE_SIGMAS, fit_gaussians
from .counting import signal_per_ion
from .flight_axis import FlightAxis
from .laws import Law, best_law
from .resolution import Resolution

# How far off the file's own axis may be.
_SEARCH_PPM = 900.0
# How far off a calibrant may lie from the law through the others.
_AGREE_PPM = 40.0
# A weaker peak is too noisy to calibrate on.
_MIN_IONS = 25.0
# Lines are tried through pairs of this many of the most precise matches, which bounds the cost.
_HYPOTHESIS_PEAKS = 40
# However many ions a peak has, its shape and hidden neighbours leave its position this uncertain.
_MIN_UNCERTAINTY_PPM = 2.5
# Saturation flattens or sharpens a peak, and a neighbour widens it.
_WIDTH_TOLERANCE = 0.18
# A calibrant is dropped if it is this many standard uncertainties off the law.
_OUTLIER_SIGMAS = 3.0
# The centroid of n ions is good to σ / √n at best. This is 1.3 times that, in ppm.
_CENTROID_ERROR_PPM = 1.3e6
# The first guess of the peak width is the median of this many tall peaks.
_WIDTH_PEAKS = 7
_MIN_SIGMA_POINTS = 0.7
# Smoothing narrower than a peak keeps its neighbours apart.
_SMOOTHING_SIGMAS = 0.6


@dataclass(frozen=True)
class Calibration:
    """The law, and the exact m/z and measured flight of each calibrant that it rests on."""

    law: Law
    mz: Floats
    flight: Floats
    resolution: Resolution

    @property
    def error_ppm(self) -> float | None:
        """The median error of a calibrant that is left out. Two calibrants cannot tell it."""
        return float(np.median(np.abs(self.law.errors_ppm))) if len(self.law.errors_ppm) else None


class StrongPeaks(NamedTuple):
    """Strong peaks near the masses that were sought. Widths are in Th."""

    flight: Floats
    width: Floats
    ions: Floats


def calibrate(
    axis: FlightAxis, values: Floats, wanted: Sequence[float], min_calibrants: int
) -> Calibration | None:
    """Calibrate on ``min_calibrants`` or more of the wanted ions, or return ``None``."""
    exact = np.unique(wanted)
    found = strong_peaks(axis, values, exact[axis.covers(np.sqrt(exact))])
    if len(found.flight) < min_calibrants:
        return None
    mz = found.flight**2
    resolution = Resolution.fit(mz, found.width, found.ions)
    well_shaped = np.abs(found.width / resolution.width(mz) - 1) < _WIDTH_TOLERANCE + 2 / np.sqrt(found.ions)
    uncertainty_ppm = np.hypot(
        _CENTROID_ERROR_PPM * found.width / mz / FWHM_IN_SIGMAS / np.sqrt(found.ions), _MIN_UNCERTAINTY_PPM
    )
    peak, ion = np.nonzero((np.abs(mz[:, None] / exact - 1) < _SEARCH_PPM * 1e-6) & well_shaped[:, None])
    flight = found.flight[peak]
    exact = exact[ion]
    uncertainty_ppm = uncertainty_ppm[peak]

    kept = _largest_consensus(flight, exact, uncertainty_ppm, found.ions[peak])
    if len(kept) < min_calibrants:
        return None
    # The first line may miss the ends of a curved axis, which the fitted law can then take in.
    law, kept = _without_outliers(flight, exact, uncertainty_ppm, kept, min_calibrants)
    close = np.abs(law.mz_at(flight) / exact - 1) < _AGREE_PPM * 1e-6
    law, kept = _without_outliers(
        flight, exact, uncertainty_ppm, np.union1d(kept, np.flatnonzero(close)), min_calibrants
    )
    return Calibration(law, exact[kept], flight[kept], resolution)


def strong_peaks(axis: FlightAxis, values: Floats, near_mz: Floats) -> StrongPeaks:
    """Measure up to two peaks near each mass."""
    ends = np.round(
        axis.point_at(np.sqrt(np.outer(near_mz, [1 - _SEARCH_PPM * 1e-6, 1 + _SEARCH_PPM * 1e-6])))
    )
    windows = [(int(first), values[int(first) : int(last) + 1]) for first, last in ends if last - first > 4]
    windows = [(first, window) for first, window in windows if window.max() > 0]
    if not windows:
        return StrongPeaks(np.empty(0), np.empty(0), np.empty(0))
    centres, sigmas = _initial_guesses(windows)

    peaks = fit_gaussians(values, centres, sigmas, iterations=10, widths=True)

    per_ion = signal_per_ion(axis.mz, values, block=max(4, int(np.median(sigmas)) if len(sigmas) else 0))
    area = np.maximum(peaks.area, TINY)
    # Ions of the floor under a peak add noise to it, and so count against it.
    ions = area / per_ion / (1 + FLOOR_SIGMAS * peaks.sigma * np.abs(peaks.floor) / area)
    good = np.flatnonzero((ions > _MIN_IONS) & (np.abs(peaks.centre - centres) < MAX_MOVE_SIGMAS * sigmas))
    good = good[np.diff(peaks.centre[good], prepend=-np.inf) > peaks.sigma[good]]
    flight = axis.flight_at(peaks.centre[good])
    return StrongPeaks(flight, 2 * flight * axis.step * FWHM_IN_SIGMAS * peaks.sigma[good], ions[good])


def _initial_guesses(windows: list[tuple[int, Floats]]) -> tuple[Floats, Floats]:
    """Return the centre and sigma, in points, of the two tallest maxima in each (start, signal) window."""
    # A peak's width in points grows with its flight, as the windows do.
    tallest = sorted((window for _, window in windows), key=lambda window: -window.max())[:_WIDTH_PEAKS]
    relative_widths = [measure_peak(window, int(window.argmax())).width / len(window) for window in tallest]
    relative_width = float(np.median(relative_widths))
    guesses: dict[int, float] = {}
    for first, window in windows:
        sigma = max(relative_width * len(window) / FWHM_IN_SIGMAS, _MIN_SIGMA_POINTS)
        half_window = int(2 * sigma) + 1
        offsets = np.arange(-half_window, half_window + 1)
        kernel = np.exp(-0.5 * (offsets / (_SMOOTHING_SIGMAS * sigma)) ** 2)
        smooth = np.convolve(window, kernel)[half_window:][: len(window)]
        apexes = maxima(smooth)
        two_tallest = apexes[np.argsort(-smooth[apexes])[:2]]
        guesses |= {first + apex: sigma for apex in two_tallest.tolist()}
    centres, sigmas = np.array(sorted(guesses.items())).reshape(-1, 2).T
    return centres, sigmas


def _largest_consensus(flight: Floats, exact: Floats, uncertainty_ppm: Floats, ions: Floats) -> Indices:
    """Try the line through each pair of matches, and keep the matches on the line that most lie on."""
    best = np.argsort(uncertainty_ppm, kind="stable")[:_HYPOTHESIS_PEAKS]
    a, b = (best[side] for side in np.triu_indices(len(best), 1))
    differ_in_mass = np.abs(exact[a] - exact[b]) > 0.5
    a = a[differ_in_mass]
    b = b[differ_in_mass]
    if not len(a):
        return np.empty(0, np.intp)
    root = np.sqrt(exact)
    slope = (root[b] - root[a]) / (flight[b] - flight[a])
    lines = root[a, None] + slope[:, None] * (flight - flight[a, None])
    residuals = 2e6 * np.abs(lines / root - 1) / np.maximum(_AGREE_PPM, 3 * uncertainty_ppm)
    # Of equally good lines, the one that moves the file's own axis the least.
    moved = np.abs(lines / flight - 1).max(axis=1) * 2e6 / _SEARCH_PPM
    # CH4 and O differ by 36 mTh, so a line that far off also finds matches. It leaves the strongest peaks out.
    support = np.maximum(1 - residuals**2, 0) @ np.log10(ions / _MIN_IONS * 2) - moved / 2
    return np.flatnonzero(residuals[support.argmax()] < 1)


def _without_outliers(
    flight: Floats, exact: Floats, uncertainty_ppm: Floats, kept: Indices, min_calibrants: int
) -> tuple[Law, Indices]:
    while True:
        law = best_law(flight[kept], exact[kept], uncertainty_ppm[kept])
        if len(kept) <= max(min_calibrants, 3):
            return law, kept
        residual_ppm = 1e6 * (law.mz_at(flight[kept]) / exact[kept] - 1)
        # The geometric mean of the two residuals is the studentised one, which is fair to the ends.
        studentised = np.sqrt(np.abs(residual_ppm * law.errors_ppm)) / uncertainty_ppm[kept]
        if studentised.max() < _OUTLIER_SIGMAS * max(1.0, 0.8 * float(np.median(studentised))):
            return law, kept
        kept = np.delete(kept, studentised.argmax())
