"""A calibration that follows a stream: renewed on the sum of recent spectra, and corrected for each one's drift."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidScanError
from ..numerics.peaks import FWHM_IN_SIGMAS
from ..recipe import TofRecipe
from ..scan import Axis, Floats, Scan
from .calibrants import Calibration, calibrate
from .centroids import fit_gaussians
from .counting import signal_per_ion, without_dead_time
from .flight_axis import FlightAxis, counts_up_to, flight_axis
from .ions import KNOWN_IONS, exact_mz

_LONGEST_SUM = 32
_MIN_IONS = 8.0
_DRIFT_DOUBT_PPM = 5.0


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
    return list(recipe.calibrants) or [exact_mz(formula) for formula in KNOWN_IONS]


def corrected_values(scan: Scan, recipe: TofRecipe) -> NDArray[Any]:
    if not np.isfinite(scan.values).all():
        raise InvalidScanError("a point has no value")
    return without_dead_time(scan, recipe.dead_time_ns) if recipe.dead_time_ns else scan.values


class Tracker:
    """Calibrates each spectrum of a stream from itself and earlier ones."""

    def __init__(self, recipe: TofRecipe) -> None:
        self._recipe = recipe
        self._wanted = wanted_masses(recipe)
        # Two of a long list of ions can be matched by chance; two that the user names are taken on trust.
        self._least = 2 if recipe.calibrants else 3
        self._axis: Axis | None = None
        self._calibration: Calibration | None = None
        self._sum: Floats = np.empty(0)
        self._summed = self._renew_at = self._scans_since_good = 0
        self._drift, self._per_ion = 0.0, 1.0
        self._good_at: datetime | None = None

    def __call__(self, scan: Scan) -> Calibrated:
        axis, values = flight_axis(scan.axes[0]), corrected_values(scan, self._recipe)
        if scan.axes[0] is not self._axis and not (self._axis and np.array_equal(self._axis.values, axis.mz)):
            self._calibration = None
        self._axis = scan.axes[0]
        # A jump too large to follow, or a new axis, calls for a new search in this spectrum alone.
        followed = self._follow(axis, values) or self._restart(axis, values)
        if followed:
            self._good_at, self._scans_since_good = scan.time, 0
            self._accumulate(axis, values)
        else:
            self._scans_since_good += 1
        age_s = float(self._scans_since_good)
        if scan.time and self._good_at and not followed:
            age_s = max(abs((scan.time - self._good_at).total_seconds()), 0.001)
        if self._calibration is None or age_s > self._recipe.hold_s:
            since = f", and have been for {age_s:.0f} s" if self._calibration else ""
            raise InvalidScanError(
                f"the mass axis cannot be calibrated: too few calibrants are in sight{since}"
            )
        measured = {"calibrants": float(len(self._calibration.mz)), "calibration_age_s": age_s}
        if (error_ppm := self._calibration.error_ppm) is not None:
            measured["calibration_ppm"] = error_ppm
        return Calibrated(
            values, scan.axes, scan.technique, scan.unit, scan.time, conditions=scan.conditions,
            calibration=self._calibration, drift=self._drift, measured=measured,
        )  # fmt: skip

    def _restart(self, axis: FlightAxis, values: NDArray[Any]) -> bool:
        spectrum = values.astype(np.float64)
        if (found := calibrate(axis, spectrum, self._wanted, self._least)) is None:
            return False
        self._calibration, self._drift, self._per_ion = found, 0.0, signal_per_ion(axis.mz, spectrum, block=8)
        self._sum, self._summed, self._renew_at = np.zeros(len(values)), 0, 2
        return True

    def _accumulate(self, axis: FlightAxis, values: NDArray[Any]) -> None:
        """Sums double in length at first, so that the start is prompt and the rest precise."""
        self._sum += values
        self._summed += 1
        if self._summed < self._renew_at:
            return
        if found := calibrate(axis, self._sum, self._wanted, self._least):
            self._calibration, self._drift = found, 0.0
            self._follow(axis, values)
        if self._renew_at == _LONGEST_SUM:
            self._sum[:], self._summed = 0, 0
        self._renew_at = min(2 * self._renew_at, _LONGEST_SUM)

    def _follow(self, axis: FlightAxis, values: NDArray[Any]) -> bool:
        """Measure the drift as the weighted median shift of the calibrants, if enough are in sight."""
        if (known := self._calibration) is None:
            return False
        sigma = known.resolution.width(known.mz) / FWHM_IN_SIGMAS / (2 * known.flight * axis.step)
        expected = axis.point_at(known.flight * (1 + self._drift))
        peaks = fit_gaussians(values, expected, sigma, rounds=3, widths=False)
        ions = np.square(np.maximum(peaks.area, 0)) / (
            np.abs(peaks.area) + 5 * sigma * np.abs(peaks.floor) + 1e-300
        )
        ions /= self._per_ion
        seen = (ions > _MIN_IONS) & (np.abs(peaks.centre - expected) < 1.5 * sigma)
        if seen.sum() < max(self._least, len(sigma) // 3):
            return False
        shifts = axis.flight_at(peaks.centre[seen]) / known.flight[seen] - 1
        doubts = np.hypot(
            sigma[seen] * axis.step / known.flight[seen] / np.sqrt(ions[seen]), _DRIFT_DOUBT_PPM / 2e6
        )
        order = np.argsort(shifts)
        weights = np.cumsum(doubts[order] ** -2.0)
        middle = shifts[order][np.searchsorted(weights, weights[-1] / 2)]
        near = np.abs(shifts - middle) < 3 * doubts
        self._drift = float(np.average(shifts[near], weights=doubts[near] ** -2.0))
        return True
