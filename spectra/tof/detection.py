"""The peaks of a mean spectrum: at each nominal mass, as many as its counts call for.

Thresholds for which no source is given are empirical.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ..errors import import_extra
from ..numerics.peaks import FWHM_IN_SIGMAS, measure_peak
from ..recipe import TofRecipe
from ..scan import Floats
from .centroids import FLOOR_SIGMAS, fit_gaussians
from .mean_spectrum import CELLS_PER_PEAK, MeanSpectrum, nominal_mass
from .peak_shape import OFFSETS, PeakShape
from .resolution import Resolution
from .splitting import split

# The peak shape is the median of up to this many strong peaks.
_SHAPE_PEAKS = 15
# The ions that a peak needs for its width to be used, and for its shape.
_MIN_IONS_FOR_WIDTH = 100
_MIN_IONS_FOR_SHAPE = 2000
# A nominal mass is fitted only if four peak widths of it were recorded.
_MIN_PART_CELLS = 4 * CELLS_PER_PEAK
# A peak further off the expected width has a hidden neighbour or is saturated, and gives no shape.
_WIDTH_TOLERANCE = 0.1
# Beyond this many widths from the centre, a profile is smoothed.
_CORE_WIDTHS = 2
_WAVELET_THRESHOLD_SIGMAS = 3


@dataclass(frozen=True)
class Detection:
    """Peaks in the order of mass, the instrument's shape and resolution, and the sum of the fitted peaks."""

    mz: Floats
    area: Floats
    shape: PeakShape
    resolution: Resolution
    fitted: Floats


class _Tallest(NamedTuple):
    part: slice
    mz: float
    width: float
    height: float
    ions: float


def detect(mean: MeanSpectrum, recipe: TofRecipe) -> Detection:
    """Find the resolution and the shape on the strongest peaks, and with them split every nominal mass."""
    recorded = np.flatnonzero(np.isfinite(mean.signal))
    breaks = np.flatnonzero((np.diff(nominal_mass(mean.mz[recorded])) > 0) | (np.diff(recorded) > 1)) + 1
    parts = [slice(run[0], run[-1] + 1) for run in np.split(recorded, breaks) if len(run) > _MIN_PART_CELLS]
    tallest = [_tallest(mean, part) for part in parts]
    tallest = [peak for peak in tallest if peak.ions > _MIN_IONS_FOR_WIDTH]
    resolution = Resolution(0.0, (CELLS_PER_PEAK * mean.step) ** 2)
    if tallest:
        mz, widths, ions = np.array([(peak.mz, peak.width, peak.ions) for peak in tallest]).T
        resolution = Resolution.fit(mz, widths, ions)
    shape = _shape(mean, tallest, resolution, gaussian=recipe.shape == "gaussian")

    guide = _denoised(mean) if recipe.wavelet else mean.signal
    found = [np.empty((0, 2))]
    fitted = np.zeros(len(mean.mz))
    for part in parts:
        middle = (part.start + part.stop) // 2
        width = float(resolution.width(mean.mz[[middle]])[0])
        peaks, fitted[part] = split(mean, part, guide[part], shape, width)
        found.append(peaks)
    mz, area = np.vstack(found).T
    order = np.argsort(mz)
    return Detection(mz[order], area[order], shape, resolution, fitted)


def _tallest(mean: MeanSpectrum, part: slice) -> _Tallest:
    signal = mean.signal[part]
    smooth = gaussian_filter1d(signal, 1.0)
    guess = measure_peak(smooth, int(smooth.argmax()))
    start = np.clip([guess.width], CELLS_PER_PEAK / 2, 3 * CELLS_PER_PEAK) / FWHM_IN_SIGMAS
    fitted = fit_gaussians(signal, np.array([guess.position]), start, iterations=12, widths=True)
    centre, sigma, area, _ = (float(column[0]) for column in fitted)
    mz = float(mean.mz[part.start] * np.exp(centre * mean.step))
    noise = mean.per_ion * abs(area) + FLOOR_SIGMAS * sigma * float(mean.quiet_variance[part].mean())
    return _Tallest(
        part=part,
        mz=mz,
        width=FWHM_IN_SIGMAS * sigma * mean.step * mz,
        height=area / (sigma * np.sqrt(2 * np.pi)),
        ions=max(area, 0) ** 2 / noise,
    )


def _shape(
    mean: MeanSpectrum, tallest: list[_Tallest], resolution: Resolution, *, gaussian: bool
) -> PeakShape:
    well_shaped = [
        peak
        for peak in tallest
        if abs(peak.width / resolution.width(np.array([peak.mz]))[0] - 1) < _WIDTH_TOLERANCE
    ]
    profiles = []
    noise = []
    for peak in sorted(well_shaped, key=lambda peak: -peak.ions)[:_SHAPE_PEAKS]:
        if peak.ions > _MIN_IONS_FOR_SHAPE:
            offsets = (mean.mz[peak.part] - peak.mz) / peak.width
            signal = mean.signal[peak.part]
            # The core needs every point, and the tails need averaging.
            tails = np.clip(np.abs(offsets) - _CORE_WIDTHS, 0, 1)
            signal = (1 - tails) * signal + tails * gaussian_filter1d(signal, CELLS_PER_PEAK / 4)
            spline = CubicSpline(offsets, signal / peak.height, extrapolate=False)
            profiles.append(np.nan_to_num(spline(OFFSETS)))
            deviation = np.sqrt(mean.variance(peak.part, signal) / (1 + 6 * tails)) / peak.height
            noise.append(np.interp(OFFSETS, offsets, deviation))
    return PeakShape.of(np.array(profiles), np.array(noise), gaussian=gaussian)


def _denoised(mean: MeanSpectrum) -> Floats:
    """Shrink the wavelet coefficients of the spectrum's square root, whose counting noise is even."""
    pywt = import_extra("pywt", "wavelet", "chain.tof.wavelet")
    level = mean.quiet_variance / mean.per_ion
    roots = np.sqrt(np.maximum(np.nan_to_num(mean.signal) + level, 0))
    coarse, *details = pywt.wavedec(roots, "sym6", level=3)
    kept = [
        np.where(np.abs(detail) > _WAVELET_THRESHOLD_SIGMAS * np.sqrt(mean.per_ion) / 2, detail, 0)
        for detail in details
    ]
    return np.asarray(pywt.waverec([coarse, *kept], "sym6")[: len(roots)] ** 2 - level)
