"""What a PTR-TOF makes of a gas: counts on an axis that is a little off, and wanders."""

from collections.abc import Mapping

import numpy as np

from ...spectra.numerics.peaks import FWHM_IN_SIGMAS
from ...spectra.scan import Axis, Floats, Scan
from ...spectra.tof.concentration import ppb_per_ratio
from ...spectra.tof.ions import exact_mz
from .batch import State

CONDITIONS: dict[str, float | str] = {
    "drift_voltage_v": 600.0,
    "drift_pressure_mbar": 2.25,
    "drift_temperature_c": 80.0,
    "transmission": "21:0.1 33:0.4 59:0.7 107:0.9 181:1",
}
# All figures here are plausible, and measured on no instrument.
_RESOLVING_POWER = 5000
_FIRST_MZ = 18
_GAIN_SPREAD = 0.1
_CALIBRATION_SPREAD_PPM = 100
_DRIFT_PPM_PER_H = 3
_BACKGROUND_COUNTS = 0.05
# Beyond this a Gaussian holds two billionths of its area.
_PEAK_REACH_SIGMAS = 6
# Undiluted off-gas would use up the primary ion.
_DILUTION = 2000
_SOURCE_COUNTS = {"H3[18O]+": 3000, "NO+": 1500, "O2+": 6000, "H5O[18O]+": 500, "C3H7O+": 2500, "C5H9+": 600}
_PRODUCTS = {
    "ethanol": {"C2H7O+": 0.8, "C[13C]H7O+": 0.018, "C2H9O2+": 0.03},
    "acetaldehyde": {"C2H5O+": 1.0},
    "acetic acid": {"C2H5O2+": 0.6, "C2H3O+": 0.4},
    "diacetyl": {"C4H7O2+": 0.9},
    "ethyl acetate": {"C4H9O2+": 0.3, "C2H5O2+": 0.5, "C2H3O+": 0.2},
}


def expected_counts(mz: Floats, areas: Mapping[float, float], resolving_power: float) -> Floats:
    """Spread each area over the axis as a Gaussian."""
    counts = np.zeros(len(mz))
    for centre, area in areas.items():
        sigma = centre / resolving_power / FWHM_IN_SIGMAS
        reach = _PEAK_REACH_SIGMAS * sigma
        near = slice(*np.searchsorted(mz, [centre - reach, centre + reach]))
        gaussian = np.exp(-0.5 * ((mz[near] - centre) / sigma) ** 2)
        counts[near] += area * gaussian / max(gaussian.sum(), 1e-300)
    return counts


class PtrTof:
    """An analyser of resolving power 5,000, with its own gain and its own error of calibration."""

    def __init__(self, seed: int, points: int = 32_000, last_mz: float = 100.0) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, _GAIN_SPREAD)
        self._error_ppm = self._random.normal(0, _CALIBRATION_SPREAD_PPM)
        self.axis = Axis("mz", "Th", np.linspace(np.sqrt(_FIRST_MZ), np.sqrt(last_mz), points) ** 2)

    def scan(self, state: State) -> Scan:
        """Return the spectrum of the diluted off-gas, in counts."""
        areas = {exact_mz(formula): float(counts) for formula, counts in _SOURCE_COUNTS.items()}
        for compound, products in _PRODUCTS.items():
            mz = np.array([exact_mz(formula) for formula in products])
            factors = ppb_per_ratio(mz, CONDITIONS)
            assert factors is not None
            unfragmented = (
                1e9 * state.gas.get(compound, 0.0) / _DILUTION / factors * _SOURCE_COUNTS["H3[18O]+"]
            )
            for mass, counts, branching_ratio in zip(
                mz.tolist(), unfragmented.tolist(), products.values(), strict=True
            ):
                areas[mass] = areas.get(mass, 0.0) + branching_ratio * counts
        return self.spectrum(areas, drift_ppm=_DRIFT_PPM_PER_H * state.hour)

    def spectrum(self, areas: Mapping[float, float], drift_ppm: float = 0.0) -> Scan:
        """Count ions, given the area at each true m/z."""
        true_mz = self.axis.values / (1 + 1e-6 * (self._error_ppm + drift_ppm))
        expected = expected_counts(true_mz, areas, _RESOLVING_POWER) + _BACKGROUND_COUNTS
        counts = self._random.poisson(self._gain * expected)
        return Scan(counts.astype(np.float32), (self.axis,), "ptr-tof", "counts", conditions=CONDITIONS)
