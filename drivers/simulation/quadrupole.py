"""What a quadrupole with a 70 eV source makes of a gas."""

import math

import numpy as np

from ...spectra.ms.gases import FRAGMENTS
from ...spectra.scan import Floats
from .batch import State

_MASSES = np.arange(1, 101)
_NITROGEN_A = 1.3e-9
_NOISE_FLOOR_A = 2e-15
_RELATIVE_NOISE = 0.005

_PATTERNS_A = {
    compound: _NITROGEN_A * sensitivity * np.array([peaks.get(int(mass), 0) for mass in _MASSES]) / 100
    for compound, (sensitivity, peaks) in FRAGMENTS.items()
}


class Quadrupole:
    """An analyser with its own gain, mass bias, drift and noise."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, 0.08) * (_MASSES / 28) ** self._random.normal(0, 0.02)
        self._loss_per_h = self._random.uniform(0.001, 0.005)

    def spectrum(self, state: State) -> Floats:
        """Return the ion currents in amps at masses 1 to 100, with fresh noise."""
        current = np.sum([share * _PATTERNS_A[compound] for compound, share in state.gas.items()], axis=0)
        current *= self._gain * math.exp(-self._loss_per_h * state.hour)
        noisy: Floats = self._random.normal(current, np.hypot(_RELATIVE_NOISE * current, _NOISE_FLOOR_A))
        return noisy
