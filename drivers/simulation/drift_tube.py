"""What an ion mobility spectrometer makes of a gas, alone or behind a column."""

from typing import NamedTuple

import numpy as np

from ...spectra.scan import Axis, Floats, Scan
from .batch import State


class _Ion(NamedTuple):
    """Drift times are relative to the RIP. At the mole fraction given last, the ion takes half the charge."""

    monomer: float
    dimer: float
    retention_s: float
    half_charge_fraction: float


# All figures here are plausible, and measured on no instrument.
_IONS = {
    "acetaldehyde": _Ion(1.09, 1.22, 24.0, 6e-4),
    "ethanol": _Ion(1.13, 1.28, 36.0, 2e-3),
    "diacetyl": _Ion(1.18, 1.40, 58.0, 1e-4),
    "ethyl acetate": _Ion(1.24, 1.52, 74.0, 2e-4),
    "acetic acid": _Ion(1.16, 1.34, 96.0, 2e-4),
}
_MEDIUM_IONS = (_Ion(1.20, 1.45, 47.0, 1.0), _Ion(1.31, 1.62, 84.0, 1.0), _Ion(1.37, 1.70, 112.0, 1.0))
_RIP_MS = 7.7
_RESOLVING_POWER = 60
_MEDIUM_LOAD = 0.08

_SWEEP_MS = 18
_GAIN_SPREAD = 0.03
_DIMER_YIELD = 0.1
_BASELINE_POLYNOMIAL_V = (0.03, -0.02, 0.05)
_BASELINE_SPREAD_V = 0.005
_PICKUP_V = 0.01
_PICKUP_KHZ = 0.31
_NOISE_V = 0.002

_GC_GAIN_COUNTS = 4000
_GC_GAIN_SPREAD = 0.1
_GC_DIMER_YIELD = 0.3
_GC_RIP_SPREAD_MS = 0.06
_GC_RETENTION_SPREAD = 0.012
_GC_PEAK_SIGMA_S = 1.3
_GC_ENRICHMENT = 2
_GC_BASELINE_COUNTS = 100
_GC_BASELINE_COUNTS_PER_S = 0.1
_GC_NOISE_COUNTS = 6

_CONDITIONS: dict[str, float | str] = {
    "polarity": "positive",
    "tube_length_mm": 98.0,
    "drift_voltage_v": 5000.0,
    "temperature_c": 55.0,
    "pressure_kpa": 101.0,
}


def _loads(state: State) -> list[tuple[_Ion, float]]:
    """Return each ion with its abundance relative to the reactant ions that are left."""
    from_medium = [(ion, _MEDIUM_LOAD) for ion in _MEDIUM_IONS]
    return from_medium + [
        (ion, state.gas.get(name, 0.0) / ion.half_charge_fraction) for name, ion in _IONS.items()
    ]


def _peak(drift_ms: Floats, centre_ms: float) -> Floats:
    widths = (drift_ms - centre_ms) * (_RESOLVING_POWER / centre_ms)
    return np.asarray(np.exp2(-4 * widths**2))


class DriftTube:
    """A stand-alone tube, in volts. Ions share the RIP's charge, on a bowed baseline with a pump's pick-up."""

    def __init__(self, seed: int, points: int = 1200) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, _GAIN_SPREAD)
        self._axis = Axis("drift", "ms", np.arange(points) * _SWEEP_MS / points)

    def scan(self, state: State, stretch: float = 1.0) -> Scan:
        """``stretch`` multiplies every drift time, as a change of pressure or temperature does."""
        drift_ms = self._axis.values
        loads = _loads(state)
        ions = _peak(drift_ms, _RIP_MS * stretch)
        for ion, load in loads:
            ions += load * _peak(drift_ms, _RIP_MS * stretch * ion.monomer)
            ions += _DIMER_YIELD * load**2 * _peak(drift_ms, _RIP_MS * stretch * ion.dimer)
        ions *= self._gain / (1 + sum(load + _DIMER_YIELD * load**2 for _, load in loads))
        coefficients = self._random.normal(_BASELINE_POLYNOMIAL_V, _BASELINE_SPREAD_V)
        baseline = np.polyval(coefficients, drift_ms / _SWEEP_MS)
        pickup = _PICKUP_V * np.sin(2 * np.pi * (_PICKUP_KHZ * drift_ms + self._random.random()))
        volts = self._random.normal(ions + baseline + pickup, _NOISE_V)
        return Scan(volts, (self._axis,), "ims", "V", conditions=_CONDITIONS)


class GcDriftTube:
    """A tube behind a column, in counts. Retention and drift times wander from run to run."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = _GC_GAIN_COUNTS * self._random.lognormal(0, _GC_GAIN_SPREAD)
        self._axes = (
            Axis("retention", "s", np.linspace(0, 128, 330)),
            Axis("drift", "ms", np.arange(700) / 50),
        )

    def scan(self, state: State) -> Scan:
        """Return one run, with a spectrum for each retention time."""
        retention_s, drift_ms = (axis.values for axis in self._axes)
        rip_ms = self._random.normal(_RIP_MS, _GC_RIP_SPREAD_MS)
        retention_factor = self._random.normal(1, _GC_RETENTION_SPREAD)
        charge = np.ones(len(retention_s))
        ions = np.outer(charge, _peak(drift_ms, rip_ms))
        for ion, load in _loads(state):
            sigmas = (retention_s - retention_factor * ion.retention_s) / _GC_PEAK_SIGMA_S
            monomers = _GC_ENRICHMENT * load * np.exp(-0.5 * sigmas**2)
            dimers = _GC_DIMER_YIELD * monomers**2
            ions += np.outer(monomers, _peak(drift_ms, rip_ms * ion.monomer))
            ions += np.outer(dimers, _peak(drift_ms, rip_ms * ion.dimer))
            charge += monomers + dimers
        baseline = _GC_BASELINE_COUNTS + _GC_BASELINE_COUNTS_PER_S * retention_s[:, None]
        counts = self._random.normal(baseline + self._gain * ions / charge[:, None], _GC_NOISE_COUNTS)
        return Scan(counts.round().astype(np.int16), self._axes, "gc-ims", "counts", conditions=_CONDITIONS)
