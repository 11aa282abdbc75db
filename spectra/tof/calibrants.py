"""Finding calibrants in a spectrum whose axis is only roughly right, and calibrating on those that agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.peaks import FWHM_IN_SIGMAS, maxima, measure_peak
from ..scan import Floats, Indices
from .centroids import fit_gaussians
from .counting import signal_per_ion
from .flight_axis import FlightAxis
from .laws import Law, best_law
from .resolution import Resolution

_SEARCH_PPM = 900.0
_AGREE_PPM = 40.0
_MIN_IONS = 25.0
_HYPOTHESIS_PEAKS = 40
# However many ions a peak has, its shape and hidden neighbours leave its position this uncertain.
_MIN_DOUBT_PPM = 2.5
# Saturation flattens or sharpens a peak, and a neighbour widens it.
_WIDTH_TOLERANCE = 0.18
_OUTLIER_IN_DOUBTS = 3.0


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


class Found(NamedTuple):
    """Strong peaks near the masses that were sought. Widths are in Th."""

    flight: Floats
    width: Floats
    ions: Floats


def calibrate(axis: FlightAxis, values: Floats, wanted: Sequence[float], least: int) -> Calibration | None:
    """Calibrate on at least so many of the wanted ions, or give ``None``."""
    exact = np.unique(wanted)
    found = strong_peaks(axis, values, exact[axis.covers(np.sqrt(exact))])
    if len(found.flight) < least:
        return None
    mz = found.flight**2
    resolution = Resolution.fit(mz, found.width, found.ions)
    well_shaped = np.abs(found.width / resolution.width(mz) - 1) < _WIDTH_TOLERANCE + 2 / np.sqrt(found.ions)
    doubt_ppm = np.hypot(1.3e6 * found.width / mz / FWHM_IN_SIGMAS / np.sqrt(found.ions), _MIN_DOUBT_PPM)
    peak, ion = np.nonzero((np.abs(mz[:, None] / exact - 1) < _SEARCH_PPM * 1e-6) & well_shaped[:, None])
    flight, exact, doubt_ppm = found.flight[peak], exact[ion], doubt_ppm[peak]

    kept = _largest_agreement(flight, exact, doubt_ppm, found.ions[peak])
    if len(kept) < least:
        return None
    # The first line may miss the ends of a curved axis, which the fitted law can then take in.
    law, kept = _without_outliers(flight, exact, doubt_ppm, kept, least)
    close = np.abs(law.mz_at(flight) / exact - 1) < _AGREE_PPM * 1e-6
    law, kept = _without_outliers(flight, exact, doubt_ppm, np.union1d(kept, np.flatnonzero(close)), least)
    return Calibration(law, exact[kept], flight[kept], resolution)


def strong_peaks(axis: FlightAxis, values: Floats, near_mz: Floats) -> Found:
    """Measure up to two peaks near each mass."""
    ends = np.round(
        axis.point_at(np.sqrt(np.outer(near_mz, [1 - _SEARCH_PPM * 1e-6, 1 + _SEARCH_PPM * 1e-6])))
    )
    windows = [(int(first), values[int(first) : int(last) + 1]) for first, last in ends if last - first > 4]
    windows = [(first, window) for first, window in windows if window.max() > 0]
    if not windows:
        return Found(np.empty(0), np.empty(0), np.empty(0))
    # A peak's width in points grows with its flight, as the windows do.
    tallest = sorted(windows, key=lambda item: -item[1].max())[:7]
    share = float(
        np.median([measure_peak(window, int(window.argmax())).width / len(window) for _, window in tallest])
    )
    guesses: dict[int, float] = {}
    for first, window in windows:
        sigma = max(share * len(window) / FWHM_IN_SIGMAS, 0.7)
        kernel = np.exp(-0.5 * (np.arange(-int(2 * sigma) - 1, int(2 * sigma) + 2) / (0.6 * sigma)) ** 2)
        smooth = np.convolve(window, kernel)[len(kernel) // 2 :][: len(window)]
        tops = maxima(smooth)
        guesses |= {first + top: sigma for top in tops[np.argsort(-smooth[tops])[:2]].tolist()}
    centres, sigmas = np.array(sorted(guesses.items())).reshape(-1, 2).T
    peaks = fit_gaussians(values, centres, sigmas, rounds=10, widths=True)

    per_ion = signal_per_ion(axis.mz, values, block=max(4, int(np.median(sigmas)) if len(sigmas) else 0))
    area = np.maximum(peaks.area, 1e-300)
    # Ions of the floor under a peak add noise to it, and so count against it.
    ions = area / per_ion / (1 + 5 * peaks.sigma * np.abs(peaks.floor) / area)
    good = np.flatnonzero((ions > _MIN_IONS) & (np.abs(peaks.centre - centres) < 1.5 * sigmas))
    good = good[np.diff(peaks.centre[good], prepend=-np.inf) > peaks.sigma[good]]
    flight = axis.flight_at(peaks.centre[good])
    return Found(flight, 2 * flight * axis.step * FWHM_IN_SIGMAS * peaks.sigma[good], ions[good])


def _largest_agreement(flight: Floats, exact: Floats, doubt_ppm: Floats, ions: Floats) -> Indices:
    """Try the line through each pair of matches, and keep the matches on the line that most lie on."""
    best = np.argsort(doubt_ppm, kind="stable")[:_HYPOTHESIS_PEAKS]
    a, b = (best[side] for side in np.triu_indices(len(best), 1))
    a, b = (side[np.abs(exact[a] - exact[b]) > 0.5] for side in (a, b))
    if not len(a):
        return np.empty(0, np.intp)
    root = np.sqrt(exact)
    slope = (root[b] - root[a]) / (flight[b] - flight[a])
    lines = root[a, None] + slope[:, None] * (flight - flight[a, None])
    misses = 2e6 * np.abs(lines / root - 1) / np.maximum(_AGREE_PPM, 3 * doubt_ppm)
    # Of equally good lines, the one that moves the file's own axis least.
    moved = np.abs(lines / flight - 1).max(axis=1) * 2e6 / _SEARCH_PPM
    # CH4 and O differ by 36 mTh, so a line that far off also finds matches. It leaves the strongest peaks out.
    support = np.maximum(1 - misses**2, 0) @ np.log10(ions / _MIN_IONS * 2) - moved / 2
    return np.flatnonzero(misses[support.argmax()] < 1)


def _without_outliers(
    flight: Floats, exact: Floats, doubt_ppm: Floats, kept: Indices, least: int
) -> tuple[Law, Indices]:
    while True:
        law = best_law(flight[kept], exact[kept], doubt_ppm[kept])
        if len(kept) <= max(least, 3):
            return law, kept
        residual_ppm = 1e6 * (law.mz_at(flight[kept]) / exact[kept] - 1)
        # The geometric mean of the two residuals is the studentised one, which is fair to the ends.
        misfit = np.sqrt(np.abs(residual_ppm * law.errors_ppm)) / doubt_ppm[kept]
        if misfit.max() < _OUTLIER_IN_DOUBTS * max(1.0, 0.8 * float(np.median(misfit))):
            return law, kept
        kept = np.delete(kept, misfit.argmax())
