"""What a differential mobility spectrometer makes of a gas. The curves are plausible, and were measured nowhere."""

import numpy as np

from ...spectra.scan import Axis, Floats, Scan
from .batch import State

_SEPARATION_V = np.linspace(200, 1000, 12)
_AXES = (
    Axis("separation", "V", np.r_[-_SEPARATION_V[::-1], _SEPARATION_V]),
    Axis("compensation", "V", np.linspace(-5, 13, 72)),
)
# The polarity, the compensation voltage at the highest field, and the mole fraction that takes half the charge.
_IONS = {
    "ethanol": (1, 5.0, 1e-4),
    "acetaldehyde": (1, 7.0, 1e-4),
    "diacetyl": (1, 2.0, 2e-5),
    "ethyl acetate": (1, -1.0, 2e-5),
    "acetic acid": (-1, 4.0, 1e-5),
    "butyric acid": (-1, 1.0, 1e-5),
}
_REACTANT_V = 10.0
_CHARGE_PA = 500.0
_NOISE_PA = 0.3
_GAIN_SPREAD = 0.03


class Dms:
    """A simulated DMS. The seed sets its gain and its noise."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, _GAIN_SPREAD)

    def scan(self, state: State) -> Scan:
        """Return the dispersion plots of both polarities as one scan, in pA."""
        negative = self._dispersion_plot(state, -1)
        positive = self._dispersion_plot(state, 1)
        current_pa = np.vstack([negative[::-1], positive])
        return Scan(self._random.normal(current_pa, _NOISE_PA), _AXES, "dms", "pA")

    def _dispersion_plot(self, state: State, polarity: int) -> Floats:
        field_squared = np.square(_SEPARATION_V / _SEPARATION_V[-1])[:, None]
        compensation_v = _AXES[1].values
        ions = [
            (peak_v, state.gas.get(name, 0) / half_charge_fraction)
            for name, (ion_polarity, peak_v, half_charge_fraction) in _IONS.items()
            if ion_polarity == polarity
        ]
        ions.append((_REACTANT_V, 1.0))
        peaks = [
            load * np.exp(-2 * np.square(compensation_v - peak_v * field_squared)) for peak_v, load in ions
        ]
        total_load = sum(load for _, load in ions)
        return np.asarray(polarity * _CHARGE_PA * self._gain * np.sum(peaks, axis=0) / total_load)
