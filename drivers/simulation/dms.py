"""What a differential mobility spectrometer makes of a gas. The curves are plausible, and were measured nowhere."""

import numpy as np

from ...spectra.scan import Axis, Scan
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


class Dms:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._gain = self._random.lognormal(0, 0.03)

    def scan(self, state: State) -> Scan:
        field, volts = np.square(_SEPARATION_V / _SEPARATION_V[-1])[:, None], _AXES[1].values
        plots = []
        for sign in (-1, 1):
            ions = [
                (at, state.gas.get(name, 0) / half) for name, (own, at, half) in _IONS.items() if own == sign
            ]
            ions.append((_REACTANT_V, 1.0))
            plot = np.sum([share * np.exp(-2 * np.square(volts - at * field)) for at, share in ions], axis=0)
            plots.append(sign * _CHARGE_PA * self._gain * plot[::sign] / sum(share for _, share in ions))
        return Scan(self._random.normal(np.vstack(plots), _NOISE_PA), _AXES, "dms", "pA")
