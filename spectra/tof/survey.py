"""The peaks of one TOF file. Unlike the live chain, this may look at the whole file first."""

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
    wanted = sample_window(scans)
    wanted |= not recipe.sample_windows
    steady = _steadied(
        (scan for scan, keep in zip(scans, wanted, strict=False) if keep and not scan.fault), recipe
    )
    first = next(steady, None)
    if first is None:
        raise InvalidScanError("the file holds no spectra")
    total, used = first.values.astype(np.float64), 1
    for scan in steady:
        total, used = total + scan.values, used + 1
    axis = flight_axis(first.axes[0])
    calibration = calibrate(axis, total, wanted_masses(recipe), 3) or calibrate(
        axis, total, wanted_masses(recipe), 2
    )
    calibration = calibration or _as_recorded(replace(first, values=total))
    whole = Calibrated(
        total / used, first.axes, first.technique, calibration=calibration, drift=0.0, measured={}
    )
    mean = MeanSpectrum.of([whole])
    return Survey(mean, detect(mean, recipe), calibration, used, len(wanted), first.conditions)


def _steadied(scans: Iterable[Scan], recipe: TofRecipe) -> Iterator[Scan]:
    """Move each spectrum onto the first one's axis, if it has drifted by a fair share of a peak's width."""
    tracker, anchor = Tracker(recipe), None
    for scan in scans:
        try:
            calibrated = tracker(scan)
        except InvalidScanError:
            yield replace(scan, values=corrected_values(scan, recipe))
            continue
        anchor = anchor or calibrated
        mz = anchor.calibration.mz
        moved = np.median(
            2
            * (calibrated.flight_of(mz) / anchor.flight_of(mz) - 1)
            * mz
            / anchor.calibration.resolution.width(mz)
        )
        if abs(moved) < 0.1:
            yield calibrated
            continue
        edges = flight_axis(anchor.axes[0]).flight_at(np.arange(-0.5, len(anchor.values)))
        yield replace(anchor, values=np.diff(calibrated.counts_up_to(anchor.calibration.law.mz_at(edges))))


def _as_recorded(scan: Scan) -> Calibration:
    """Without calibrants the file's own axis is all there is, and only the resolution is measured."""
    axis = flight_axis(scan.axes[0])
    tallest = scan.axes[0].values[np.argsort(-scan.values)[:2000]]
    found = strong_peaks(axis, scan.values, tallest[np.unique(np.round(tallest), return_index=True)[1]])
    if not len(found.flight):
        raise InvalidScanError("the spectra hold no peak")
    return Calibration(
        UNCHANGED, np.empty(0), np.empty(0), Resolution.fit(found.flight**2, found.width, found.ions)
    )
