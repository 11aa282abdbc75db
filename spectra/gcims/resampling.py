"""From a raw run to an upright image on even axes, with drift time relative to the RIP.

Thresholds for which no source is given are empirical.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import spline_filter1d

from ..errors import InvalidScanError
from ..ims.rip import GATE_MS, find_rip
from ..numerics.peaks import measure_peak, robust_sd
from ..recipe import GcImsRecipe
from ..scan import Floats, Scan

Image = NDArray[np.float32]

# Peaks from a capillary column are a second wide or more.
_ROW_S = 0.3
# Drift times are binned down to about this many points across a peak.
_POINTS_PER_PEAK = 6
# Only the reactant ions are faster than this, relative to the RIP.
_FASTEST_ION = 0.8
# Product ions take their charge from the RIP, so a ridge far lower than they are is something else.
_MIN_RIP_FRACTION = 0.15
# The fewest rows, and columns, in which peaks can be told from baseline and noise.
_MIN_SIZE = 16
# A median spectrum, or the noise, is estimated on about this many rows, for speed.
_SAMPLED_ROWS = 200
# The spline's edge effect falls by 0.27 a point, so to 3e-5 over this many.
_SPLINE_MARGIN = 8
# The RIP is the first ridge that reaches this fraction of the tallest.
_RIP_OF_TALLEST_RIDGE = 0.5
_MIN_RIP_SNR = 5
_FLOOR_ITERATIONS = 4
# Retention times this close to an even grid need no interpolation.
_MAX_JITTER_ROWS = 0.05


@dataclass(frozen=True)
class Upright:
    """A run with its peaks pointing up. Without a RIP, ``rip_ms`` is the header's figure, or ``None``."""

    image: Image
    retention_s: Floats
    drift_ms: Floats
    rip_ms: float | None
    rip_height: float | None
    peak_width_ms: float


def upright(scan: Scan, recipe: GcImsRecipe) -> Upright:
    """Bin, find the RIP and the sign, and resample."""
    retention_s, drift_ms = _checked_axes(scan)
    step_ms = float(drift_ms[-1] - drift_ms[0]) / (len(drift_ms) - 1)
    # Exports round the drift times; the digitiser's own are even.
    drift_ms = drift_ms[0] + step_ms * np.arange(len(drift_ms))
    step_s = float(np.median(np.diff(retention_s)))
    rows = min(max(1, round(_ROW_S / step_s)), len(retention_s) // _MIN_SIZE)
    image = _binned(scan.values, rows, 0)
    retention_s = _binned(retention_s, rows, 0, np.float64)
    if not np.isfinite(image).all():
        raise InvalidScanError("a point of the run has no value")

    stated = scan.conditions.get("rip_ms")
    header_ms = stated if isinstance(stated, float) and stated > 0 else None
    stated_ms = recipe.rip_ms or header_ms
    sign, rip, width = _find_sign_and_rip(image, drift_ms, stated_ms)
    rip_ms = float(drift_ms[0] + rip[0] * step_ms) if rip else stated_ms

    columns = min(max(1, int(width / _POINTS_PER_PEAK)), len(drift_ms) // _MIN_SIZE)
    image = _binned(image, columns, 1)
    drift_ms = _binned(drift_ms, columns, 0, np.float64)
    first_ms = max(drift_ms[0], _FASTEST_ION * rip_ms if rip_ms else GATE_MS)
    # The new axis has a point on the RIP, so that runs of one instrument share their relative drift times.
    anchor_ms = rip_ms or first_ms
    new_step_ms = columns * step_ms
    new_ms = anchor_ms + new_step_ms * np.arange(
        np.ceil((first_ms - anchor_ms) / new_step_ms), (drift_ms[-1] - anchor_ms) / new_step_ms
    )
    if len(new_ms) < _MIN_SIZE // 2:
        raise InvalidScanError(f"the run ends at {drift_ms[-1]:.4g} ms, before any product ion can arrive")
    image = cubic_resampled(image, (new_ms - drift_ms[0]) / new_step_ms)
    image, retention_s = _evenly_spaced(image, retention_s)
    rip_height = rip[1] if rip else None
    return Upright(np.float32(sign) * image, retention_s, new_ms, rip_ms, rip_height, width * step_ms)


def sampled_rows(image: Image) -> Image:
    """Return evenly spaced rows, enough for a median."""
    return image[:: max(1, len(image) // _SAMPLED_ROWS)]


def cubic_resampled(image: Image, positions: Floats) -> Image:
    """Read each row's interpolating cubic spline at fractional columns."""
    start = max(0, int(positions[0]) - _SPLINE_MARGIN)
    spline = np.pad(
        spline_filter1d(image[:, start:], 3, axis=1, output=np.float32), ((0, 0), (1, 2)), "reflect"
    )
    whole = np.floor(positions - start).astype(np.intp)
    t = (positions - start - whole).astype(np.float32)
    weights = ((1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3)
    result = np.zeros((len(image), len(positions)), np.float32)
    for tap, weight in enumerate(weights):
        result += spline.take(whole + tap, axis=1) * (weight / 6)
    return result


def _checked_axes(scan: Scan) -> tuple[Floats, Floats]:
    if len(scan.axes) != 2:
        raise InvalidScanError(scan.fault or "GC-IMS scans need two axes: retention time, then drift time")
    retention_s, drift_ms = (axis.values for axis in scan.axes)
    if len(retention_s) < _MIN_SIZE or (drift_ms > GATE_MS).sum() < _MIN_SIZE:
        raise InvalidScanError(
            f"a run needs {_MIN_SIZE} or more spectra, each of as many points past {GATE_MS} ms"
        )
    if not ((np.diff(retention_s) > 0).all() and (np.diff(drift_ms) > 0).all()):
        raise InvalidScanError("the run's retention times or drift times do not rise")
    return retention_s, drift_ms


def _binned(values: NDArray[Any], factor: int, axis: int, dtype: type = np.float32) -> NDArray[Any]:
    """Average neighbours, in floating point: sums of a digitiser's 16-bit counts would overflow."""
    values = np.moveaxis(values, axis, 0)
    end = len(values) // factor * factor
    total: NDArray[Any] = values[0:end:factor].astype(dtype)
    for offset in range(1, factor):
        total += values[offset:end:factor]
    total /= factor
    return np.moveaxis(total, 0, axis)


def _find_sign_and_rip(
    image: Image, drift_ms: Floats, stated_ms: float | None
) -> tuple[int, tuple[float, float] | None, float]:
    """Return the sign of the peaks, the RIP's position and height, and the width of a peak, in points.

    The RIP is the ridge that runs through the whole run, so it is sought in the median spectrum.
    """
    ions = drift_ms > GATE_MS
    median_spectrum = np.median(sampled_rows(image), axis=0).astype(np.float64)
    level = _floor_line(median_spectrum, ions)
    rise = (image.max(axis=0) - level)[ions]
    fall = (level - image.min(axis=0))[ions]
    ridge = (median_spectrum - level) * ions
    tallest = max(rise.max(), fall.max())
    noise = robust_sd(np.diff(image[:_SAMPLED_ROWS, ions], axis=0))
    sign = 1 if ridge.max() >= -ridge.min() else -1
    rip = find_rip(drift_ms, sign * ridge, fraction=_RIP_OF_TALLEST_RIDGE, near_ms=stated_ms)
    if rip and rip.height > max(_MIN_RIP_FRACTION * tallest, _MIN_RIP_SNR * noise):
        return sign, (rip.position, rip.height), rip.width
    changes = (image - median_spectrum.astype(np.float32))[:, ions]
    sign = 1 if changes.max() >= -changes.min() else -1
    row, column = np.unravel_index((sign * changes).argmax(), changes.shape)
    return sign, None, measure_peak(sign * changes[row], int(column)).width


def _floor_line(spectrum: Floats, ions: NDArray[np.bool_]) -> Floats:
    """Fit a straight line to the half of the points that lie closest to it."""
    points = np.arange(len(spectrum))
    line: Floats = np.full(len(spectrum), np.median(spectrum[ions]))
    for _ in range(_FLOOR_ITERATIONS):
        distance = np.abs(spectrum - line)
        close = ions & (distance <= np.median(distance[ions]))
        slope, intercept = np.polyfit(points[close], spectrum[close], 1)
        line = slope * points + intercept
    return line


def _evenly_spaced(image: Image, retention_s: Floats) -> tuple[Image, Floats]:
    even_s = np.linspace(retention_s[0], retention_s[-1], len(retention_s))
    if np.abs(even_s - retention_s).max() < _MAX_JITTER_ROWS * (even_s[1] - even_s[0]):
        return image, even_s
    positions = np.interp(even_s, retention_s, np.arange(len(image)))
    before = np.minimum(positions.astype(np.intp), len(image) - 2)
    fraction = (positions - before).astype(np.float32)[:, None]
    return (1 - fraction) * image[before] + fraction * image[before + 1], even_s
