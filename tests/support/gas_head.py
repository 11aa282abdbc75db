"""An emulated quadrupole head with a residual gas, and with sensitivities and fragments that are not the usual ones."""

import numpy as np

from ionnose.spectra.ms.gases import AIR, FRAGMENTS, MMOL_PER_NORMAL_LITRE
from ionnose.spectra.scan import Axis, Scan

SPAN = {"CO2": 0.05, "O2": 0.15, "Ar": 0.01, "N2": 0.79}
FLOW_L_MIN, VOLUME_L = 5.0, 10.0
FLOW_MMOL_L_H = FLOW_L_MIN * 60 * MMOL_PER_NORMAL_LITRE / VOLUME_L
# Made up, in Torr: as in an unbaked chamber.
RESIDUAL = {18: 5e-10, 28: 8e-10, 32: 4e-11, 40: 2e-11, 44: 5e-10}
_OWN_SENSITIVITY = {"O2": 0.82, "Ar": 1.3, "CO2": 1.15}
_OWN_FRAGMENTS = {"CO2": {28: 11, 45: 1.3, 46: 0.5}}


def outlet(our, cer, **alcohols_mmol_l_h):
    """The off-gas of a culture with these rates, in mmol/L/h."""
    flows = {gas: fraction * FLOW_MMOL_L_H for gas, fraction in AIR.items()} | alcohols_mmol_l_h
    flows["O2"] -= our
    flows["CO2"] += cer
    return {gas: flow / sum(flows.values()) for gas, flow in flows.items()}


def room(co2):
    return {gas: fraction * (1 - co2) for gas, fraction in AIR.items()} | {"CO2": co2}


class Head:
    def __init__(self, residual=RESIDUAL, masses=range(12, 51), noise=0.0, torr=1e-6):
        self.residual, self.masses, self.noise, self.torr = residual, list(masses), noise, torr
        self.axis = Axis.of_channels(masses)
        self.random = np.random.default_rng(0)

    def scan(self, gas, gain=1.0, **more):
        """Helium is the empty gas, since it has no mass in this range."""
        values = np.array([self.residual.get(mass, 0.0) for mass in self.masses])
        for name, fraction in gas.items():
            usual, pattern = FRAGMENTS[name]
            pattern = {**pattern, **_OWN_FRAGMENTS.get(name, {})}
            shares = np.array([pattern.get(mass, 0) / 100 for mass in self.masses])
            values += self.torr * fraction * _OWN_SENSITIVITY.get(name, usual) * shares
        values *= gain * self.random.normal(1, self.noise, len(values))
        return Scan(values, (self.axis,), "ms", "Torr", **more)

    def scans(self, gas, count=10, **more):
        return [self.scan(gas, **more) for _ in range(count)]
