"""What a quadrupole with a 70 eV source makes of a gas."""

import math

import numpy as np

from ...spectra.ms.gases import FRAGMENTS
from ...spectra.scan import Floats
from .batch import State

_MASSES = np.arange(1, 101)
# Plausible, and measured on no instrument.
_NITROGEN_A = 1.3e-9
_NOISE_FLOOR_A = 2e-15
_RELATIVE_NOISE = 0.005
_GAIN_SPREAD = 0.08
_MASS_BIAS_SPREAD = 0.02
_LOSS_RANGE_PER_H = (0.001, 0.005)
_NITROGEN_MZ = 28

_PATTERNS_A = {
    compound: _NITROGEN_A * sensitivity * np.array([peaks.get(int(mass), 0) for mass in _MASSES]) / 100
    for compound, (sensitivity, peaks) in FRAGMENTS.items()
}


class Quadrupole:
    """An analyser with its own gain, mass bias, drift and noise."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        gain_at_nitrogen = self._random.lognormal(0, _GAIN_SPREAD)
        mass_bias = self._random.normal(0, _MASS_BIAS_SPREAD)
        self._gain = gain_at_nitrogen * (_MASSES / _NITROGEN_MZ) ** mass_bias
        self._loss_per_h = self._random.uniform(*_LOSS_RANGE_PER_H)

    def spectrum(self, state: State) -> Floats:
        """Return the ion currents in amps at masses 1 to 100, with fresh noise."""
        current = np.sum(
            [fraction * _PATTERNS_A[compound] for compound, fraction in state.gas.items()], axis=0
        )
        current *= self._gain * math.exp(-self._loss_per_h * state.hour)
        noisy: Floats = self._random.normal(current, np.hypot(_RELATIVE_NOISE * current, _NOISE_FLOOR_A))
        return noisy
