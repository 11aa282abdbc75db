"""A calibration that follows a stream: renewed on the sum of recent spectra, and corrected for each one's drift.

Thresholds for which no source is given are empirical.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidScanError
from ..numerics.peaks import FWHM_IN_SIGMAS, TINY
from ..recipe import TofRecipe
from ..scan import Axis, Floats, Scan
from .calibrants import Calibration, calibrate
from .centroids import FLOOR_SIGMAS, MAX_MOVE_SIGMAS, fit_gaussians
from .counting import signal_per_ion, without_dead_time
from .flight_axis import FlightAxis, counts_up_to, flight_axis
from .ions import KNOWN_IONS, exact_mz

# The calibration is renewed on sums of up to this many spectra.
_MAX_SUMMED_SPECTRA = 32
# A calibrant with fewer ions in one spectrum is not in sight.
_MIN_IONS = 8.0
# However strong a calibrant is, its shift in mass is this uncertain.
_MIN_UNCERTAINTY_PPM = 5.0
# A shift further than this from the median is left out of the mean.
_OUTLIER_SIGMAS = 3
# Keeps the age of a held calibration above zero when two scans have the same time.
_MIN_AGE_S = 0.001


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibrated(Scan):
    """A spectrum as it was recorded, and where true masses lie in it. ``drift`` stretches every flight."""

    calibration: Calibration
    drift: float
    measured: dict[str, float]

    def flight_of(self, mz: Floats) -> Floats:
        return self.calibration.law.flight_of(mz) * (1 + self.drift)

    def covers(self, mz: Floats) -> NDArray[np.bool_]:
        return flight_axis(self.axes[0]).covers(self.flight_of(mz))

    def counts_up_to(self, mz: Floats) -> Floats:
        return counts_up_to(self.values, flight_axis(self.axes[0]).point_at(self.flight_of(mz)))


def wanted_masses(recipe: TofRecipe) -> list[float]:
    """Return the m/z of the calibrants: the recipe's, or else those of all known ions."""
    return list(recipe.calibrants) or [exact_mz(formula) for formula in KNOWN_IONS]


def corrected_values(scan: Scan, recipe: TofRecipe) -> NDArray[Any]:
    """Return the values corrected for dead time. Raises ``InvalidScanError`` if one is missing."""
    if not np.isfinite(scan.values).all():
        raise InvalidScanError("a point has no value")
    return without_dead_time(scan, recipe.dead_time_ns) if recipe.dead_time_ns else scan.values


class Tracker:
    """Calibrates each spectrum of a stream from itself and earlier ones."""

    def __init__(self, recipe: TofRecipe) -> None:
        self._recipe = recipe
        self._wanted = wanted_masses(recipe)
        # Two of a long list of ions can be matched by chance; two that the user names are taken on trust.
        self._min_calibrants = 2 if recipe.calibrants else 3
        self._axis: Axis | None = None
        self._calibration: Calibration | None = None
        self._sum: Floats = np.empty(0)
        self._summed = 0
        self._renew_at = 0
        self._scans_since_good = 0
        self._drift = 0.0
        self._per_ion = 1.0
        self._good_at: datetime | None = None

    def __call__(self, scan: Scan) -> Calibrated:
        axis = flight_axis(scan.axes[0])
        values = corrected_values(scan, self._recipe)
        if scan.axes[0] is not self._axis and not (self._axis and np.array_equal(self._axis.values, axis.mz)):
            self._calibration = None
        self._axis = scan.axes[0]
        # A jump too large to follow, or a new axis, calls for a new search in this spectrum alone.
        followed = self._follow(axis, values) or self._restart(axis, values)
        if followed:
            self._good_at = scan.time
            self._scans_since_good = 0
            self._accumulate(axis, values)
        else:
            self._scans_since_good += 1
        age_s = float(self._scans_since_good)
        if scan.time and self._good_at and not followed:
            age_s = max(abs((scan.time - self._good_at).total_seconds()), _MIN_AGE_S)
        if self._calibration is None or age_s > self._recipe.hold_s:
            since = f", and have been for {age_s:.0f} s" if self._calibration else ""
            raise InvalidScanError(
                f"the mass axis cannot be calibrated: too few calibrants are in sight{since}"
            )
        measured = {"calibrants": float(len(self._calibration.mz)), "calibration_age_s": age_s}
        error_ppm = self._calibration.error_ppm
        if error_ppm is not None:
            measured["calibration_ppm"] = error_ppm
        return Calibrated(
            values,
            scan.axes,
            scan.technique,
            scan.unit,
            scan.time,
            conditions=scan.conditions,
            calibration=self._calibration,
            drift=self._drift,
            measured=measured,
        )

    def _restart(self, axis: FlightAxis, values: NDArray[Any]) -> bool:
        spectrum = values.astype(np.float64)
        found = calibrate(axis, spectrum, self._wanted, self._min_calibrants)
        if found is None:
            return False
        self._calibration = found
        self._drift = 0.0
        self._per_ion = signal_per_ion(axis.mz, spectrum, block=8)
        self._sum = np.zeros(len(values))
        self._summed = 0
        self._renew_at = 2
        return True

    def _accumulate(self, axis: FlightAxis, values: NDArray[Any]) -> None:
        """Sums double in length at first, so that the start is prompt and the rest precise."""
        self._sum += values
        self._summed += 1
        if self._summed < self._renew_at:
            return
        found = calibrate(axis, self._sum, self._wanted, self._min_calibrants)
        if found:
            self._calibration = found
            self._drift = 0.0
            self._follow(axis, values)
        if self._renew_at == _MAX_SUMMED_SPECTRA:
            self._sum[:] = 0
            self._summed = 0
        self._renew_at = min(2 * self._renew_at, _MAX_SUMMED_SPECTRA)

    def _follow(self, axis: FlightAxis, values: NDArray[Any]) -> bool:
        """Measure the drift as the weighted median shift of the calibrants, if enough are in sight."""
        known = self._calibration
        if known is None:
            return False
        sigma = known.resolution.width(known.mz) / FWHM_IN_SIGMAS / (2 * known.flight * axis.step)
        expected = axis.point_at(known.flight * (1 + self._drift))
        peaks = fit_gaussians(values, expected, sigma, iterations=3, widths=False)
        variance = np.abs(peaks.area) + FLOOR_SIGMAS * sigma * np.abs(peaks.floor) + TINY
        ions = np.square(np.maximum(peaks.area, 0)) / variance
        ions /= self._per_ion
        seen = (ions > _MIN_IONS) & (np.abs(peaks.centre - expected) < MAX_MOVE_SIGMAS * sigma)
        if seen.sum() < max(self._min_calibrants, len(sigma) // 3):
            return False
        shifts = axis.flight_at(peaks.centre[seen]) / known.flight[seen] - 1
        uncertainties = np.hypot(
            sigma[seen] * axis.step / known.flight[seen] / np.sqrt(ions[seen]), _MIN_UNCERTAINTY_PPM / 2e6
        )
        order = np.argsort(shifts)
        weights = np.cumsum(uncertainties[order] ** -2.0)
        weighted_median = shifts[order][np.searchsorted(weights, weights[-1] / 2)]
        near = np.abs(shifts - weighted_median) < _OUTLIER_SIGMAS * uncertainties
        self._drift = float(np.average(shifts[near], weights=uncertainties[near] ** -2.0))
        return True
