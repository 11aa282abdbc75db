"""The peaks of one TOF file. Unlike the live chain, this may look at the whole file first.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InvalidScanError
from ..recipe import TofRecipe
from ..scan import Scan
from .calibrants import Calibration, calibrate, strong_peaks
from .detection import Detection, detect
from .flight_axis import flight_axis
from .laws import UNCHANGED
from .mean_spectrum import MeanSpectrum
from .resolution import Resolution
from .tracking import Calibrated, Tracker, corrected_values, wanted_masses
from .windows import sample_window

# A spectrum that has drifted by less of a peak's width is summed as it is.
_MIN_DRIFT_WIDTHS = 0.1
# Without calibrants, the resolution is measured at the masses of this many of the tallest points.
_TALLEST_POINTS = 2000


@dataclass(frozen=True)
class Survey:
    """What was found in the mean of ``used`` of a file's spectra."""

    mean: MeanSpectrum
    peaks: Detection
    calibration: Calibration
    used: int
    spectra: int
    conditions: Mapping[str, float | str]


def survey(scans: Iterable[Scan], recipe: TofRecipe) -> Survey:
    """Average the sample's spectra with their drift taken out, calibrate that mean, and find its peaks."""
    in_window = sample_window(scans)
    if not recipe.sample_windows:
        in_window[:] = True
    usable = (scan for scan, keep in zip(scans, in_window, strict=False) if keep and not scan.fault)
    spectra = _drift_corrected(usable, recipe)
    first = next(spectra, None)
    if first is None:
        raise InvalidScanError("the file holds no spectra")
    total = first.values.astype(np.float64)
    used = 1
    for scan in spectra:
        total = total + scan.values
        used += 1
    axis = flight_axis(first.axes[0])
    masses = wanted_masses(recipe)
    calibration = (
        calibrate(axis, total, masses, min_calibrants=3)
        or calibrate(axis, total, masses, min_calibrants=2)
        or _as_recorded(replace(first, values=total))
    )
    whole = Calibrated(
        total / used, first.axes, first.technique, calibration=calibration, drift=0.0, measured={}
    )
    mean = MeanSpectrum.of([whole])
    return Survey(mean, detect(mean, recipe), calibration, used, len(in_window), first.conditions)


def _drift_corrected(scans: Iterable[Scan], recipe: TofRecipe) -> Iterator[Scan]:
    """Move each spectrum onto the first one's axis, if it has drifted by a fair fraction of a peak's width."""
    tracker = Tracker(recipe)
    anchor = None
    for scan in scans:
        try:
            calibrated = tracker(scan)
        except InvalidScanError:
            yield replace(scan, values=corrected_values(scan, recipe))
            continue
        anchor = anchor or calibrated
        mz = anchor.calibration.mz
        # Mass goes with the square of flight, so its relative drift is twice as large.
        drift_th = 2 * (calibrated.flight_of(mz) / anchor.flight_of(mz) - 1) * mz
        drift_widths = np.median(drift_th / anchor.calibration.resolution.width(mz))
        if abs(drift_widths) < _MIN_DRIFT_WIDTHS:
            yield calibrated
            continue
        edges = flight_axis(anchor.axes[0]).flight_at(np.arange(-0.5, len(anchor.values)))
        yield replace(anchor, values=np.diff(calibrated.counts_up_to(anchor.calibration.law.mz_at(edges))))


def _as_recorded(scan: Scan) -> Calibration:
    """Without calibrants the file's own axis is all there is, and only the resolution is measured."""
    axis = flight_axis(scan.axes[0])
    tallest = scan.axes[0].values[np.argsort(-scan.values)[:_TALLEST_POINTS]]
    _, one_per_mass = np.unique(np.round(tallest), return_index=True)
    found = strong_peaks(axis, scan.values, tallest[one_per_mass])
    if not len(found.flight):
        raise InvalidScanError("the spectra hold no peak")
    return Calibration(
        UNCHANGED, np.empty(0), np.empty(0), Resolution.fit(found.flight**2, found.width, found.ions)
    )
