"""What a quadrupole with a 70 eV source makes of a gas."""

import math

import numpy as np

from ...spectra.scan import Floats
from .batch import State

_MASSES = np.arange(1, 101)
_NITROGEN_A = 1.3e-9
_NOISE_FLOOR_A = 2e-15
_RELATIVE_NOISE = 0.005

# Rounded sensitivity against nitrogen, and the main fragments in percent of the base peak.
_FRAGMENTS: dict[str, tuple[float, dict[int, float]]] = {
    "N2": (1.0, {28: 100, 14: 7, 29: 0.7}),
    "O2": (0.9, {32: 100, 16: 11, 34: 0.4, 33: 0.08}),
    "Ar": (1.2, {40: 100, 20: 13, 36: 0.3, 38: 0.06}),
    "CO2": (1.4, {44: 100, 28: 10, 16: 9, 12: 8, 22: 2, 45: 1.2, 46: 0.4}),
    "water": (1.0, {18: 100, 17: 22, 16: 1, 20: 0.2}),
    "ethanol": (1.5, {31: 100, 45: 50, 29: 28, 27: 22, 46: 21, 43: 11, 26: 9, 30: 7, 15: 7}),
    "acetaldehyde": (1.3, {29: 100, 44: 80, 43: 45, 15: 38, 42: 12, 14: 12}),
    "diacetyl": (2.5, {43: 100, 15: 25, 86: 15, 42: 7, 14: 7}),
    "acetic acid": (1.2, {43: 100, 45: 90, 60: 70, 15: 18, 42: 13, 29: 9}),
    "ethyl acetate": (2.3, {43: 100, 29: 15, 45: 14, 61: 14, 70: 10, 27: 7, 73: 5, 88: 5}),
}
_PATTERNS_A = {
    compound: _NITROGEN_A * sensitivity * np.array([peaks.get(int(mass), 0) for mass in _MASSES]) / 100
    for compound, (sensitivity, peaks) in _FRAGMENTS.items()
}


class Quadrupole:
    """An analyser with its own gain, mass bias, drift and noise."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, 0.08) * (_MASSES / 28) ** self._random.normal(0, 0.02)
        self._loss_per_h = self._random.uniform(0.001, 0.005)

    def spectrum(self, state: State) -> Floats:
        """Give the ion currents in amps at masses 1 to 100, with fresh noise."""
        current = np.sum([share * _PATTERNS_A[compound] for compound, share in state.gas.items()], axis=0)
        current *= self._gain * math.exp(-self._loss_per_h * state.hour)
        noisy: Floats = self._random.normal(current, np.hypot(_RELATIVE_NOISE * current, _NOISE_FLOOR_A))
        return noisy
