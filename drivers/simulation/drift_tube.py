"""What an ion mobility spectrometer makes of a gas, alone or behind a column."""

from typing import NamedTuple

import numpy as np

from ...spectra.scan import Axis, Floats, Scan
from .batch import State


class _Ion(NamedTuple):
    """Drift times are relative to the RIP. ``half_at`` is the mole fraction that takes half of its charge."""

    monomer: float
    dimer: float
    retention_s: float
    half_at: float


# Plausible, and measured on no instrument.
_IONS = {
    "acetaldehyde": _Ion(1.09, 1.22, 24.0, 6e-4),
    "ethanol": _Ion(1.13, 1.28, 36.0, 2e-3),
    "diacetyl": _Ion(1.18, 1.40, 58.0, 1e-4),
    "ethyl acetate": _Ion(1.24, 1.52, 74.0, 2e-4),
    "acetic acid": _Ion(1.16, 1.34, 96.0, 2e-4),
}
_ALWAYS_THERE = (_Ion(1.20, 1.45, 47.0, 1.0), _Ion(1.31, 1.62, 84.0, 1.0), _Ion(1.37, 1.70, 112.0, 1.0))
_RIP_MS = 7.7
_RESOLVING_POWER = 60
_CONDITIONS: dict[str, float | str] = {
    "polarity": "positive",
    "tube_length_mm": 98.0,
    "drift_voltage_v": 5000.0,
    "temperature_c": 55.0,
    "pressure_kpa": 101.0,
}


def _loads(state: State) -> list[tuple[_Ion, float]]:
    from_medium = [(ion, 0.08) for ion in _ALWAYS_THERE]
    return from_medium + [(ion, state.gas.get(name, 0.0) / ion.half_at) for name, ion in _IONS.items()]


def _peak(drift_ms: Floats, centre_ms: float) -> Floats:
    widths = (drift_ms - centre_ms) * (_RESOLVING_POWER / centre_ms)
    return np.asarray(np.exp2(-4 * widths**2))


class DriftTube:
    """A stand-alone tube, in volts. Ions share the RIP's charge, on a bowed baseline with a pump's pick-up."""

    def __init__(self, seed: int, points: int = 1200) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, 0.03)
        self._axis = Axis("drift", "ms", np.arange(points) * 18 / points)

    def scan(self, state: State, stretch: float = 1.0) -> Scan:
        """``stretch`` multiplies every drift time, as a change of pressure or temperature does."""
        drift_ms, loads = self._axis.values, _loads(state)
        ions = _peak(drift_ms, _RIP_MS * stretch)
        for ion, load in loads:
            ions += load * _peak(drift_ms, _RIP_MS * stretch * ion.monomer)
            ions += 0.1 * load**2 * _peak(drift_ms, _RIP_MS * stretch * ion.dimer)
        ions *= self._gain / (1 + sum(load + 0.1 * load**2 for _, load in loads))
        baseline = np.polyval(self._random.normal((0.03, -0.02, 0.05), 0.005), drift_ms / 18)
        pickup = 0.01 * np.sin(2 * np.pi * (0.31 * drift_ms + self._random.random()))
        return Scan(
            self._random.normal(ions + baseline + pickup, 0.002),
            (self._axis,),
            "ims",
            "V",
            conditions=_CONDITIONS,
        )


class GcDriftTube:
    """A tube behind a column, in counts. Retention and drift times wander from run to run."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = 4000 * self._random.lognormal(0, 0.1)
        self._axes = (
            Axis("retention", "s", np.linspace(0, 128, 330)),
            Axis("drift", "ms", np.arange(700) / 50),
        )

    def scan(self, state: State) -> Scan:
        retention_s, drift_ms = (axis.values for axis in self._axes)
        rip_ms, slowness = self._random.normal(_RIP_MS, 0.06), self._random.normal(1, 0.012)
        ions, charge = np.outer(np.ones(len(retention_s)), _peak(drift_ms, rip_ms)), np.ones(len(retention_s))
        for ion, load in _loads(state):
            eluting = 2 * load * np.exp(-0.5 * ((retention_s - slowness * ion.retention_s) / 1.3) ** 2)
            ions += np.outer(eluting, _peak(drift_ms, rip_ms * ion.monomer))
            ions += np.outer(0.3 * eluting**2, _peak(drift_ms, rip_ms * ion.dimer))
            charge += eluting + 0.3 * eluting**2
        counts = self._random.normal(
            100 + 0.1 * retention_s[:, None] + self._gain * ions / charge[:, None], 6
        )
        return Scan(counts.round().astype(np.int16), self._axes, "gc-ims", "counts", conditions=_CONDITIONS)
