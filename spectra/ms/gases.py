"""Gas fractions from a quadrupole's currents, and respiration rates from those."""

from collections.abc import Mapping

import numpy as np

from ..errors import InvalidScanError
from ..scan import Floats, Scan

# Mole fractions in dry air.
AIR = {"N2": 0.78084, "O2": 0.20946, "Ar": 0.00928, "CO2": 0.00042}

FRAGMENTS: Mapping[str, tuple[float, Mapping[int, float]]] = {
    "N2": (1.0, {28: 100, 14: 7, 29: 0.7}),
    "O2": (0.9, {32: 100, 16: 11, 34: 0.4, 33: 0.08}),
    "Ar": (1.2, {40: 100, 20: 13, 36: 0.3, 38: 0.06}),
    "CO2": (1.4, {44: 100, 28: 10, 16: 9, 12: 8, 22: 2, 45: 1.2, 46: 0.4}),
    "H2": (0.45, {2: 100, 1: 2}),
    "butyric acid": (1.8, {60: 100, 73: 30, 41: 20, 42: 20, 27: 18, 45: 15}),
    "water": (1.0, {18: 100, 17: 22, 16: 1, 20: 0.2}),
    "ethanol": (1.5, {31: 100, 45: 50, 29: 28, 27: 22, 46: 21, 43: 11, 26: 9, 30: 7, 15: 7}),
    "acetaldehyde": (1.3, {29: 100, 44: 80, 43: 45, 15: 38, 42: 12, 14: 12}),
    "diacetyl": (2.5, {43: 100, 15: 25, 86: 15, 42: 7, 14: 7}),
    "acetic acid": (1.2, {43: 100, 45: 90, 60: 70, 15: 18, 42: 13, 29: 9}),
    "ethyl acetate": (2.3, {43: 100, 29: 15, 45: 14, 61: 14, 70: 10, 27: 7, 73: 5, 88: 5}),
}
"""For 70 eV: the rounded sensitivity against nitrogen, and the main fragments in percent of the base peak."""

KEY_MASSES = {"N2": 28, "O2": 32, "Ar": 40, "CO2": 44}
# A mole of ideal gas fills 22.414 L at 0 °C and 101.325 kPa.
MMOL_PER_NORMAL_LITRE = 1000 / 22.414

_UNMIXING = np.linalg.inv(
    [[FRAGMENTS[gas][1].get(mass, 0) / 100 for gas in KEY_MASSES] for mass in KEY_MASSES.values()]
)
# A judgement: while less of the flow than this is taken up, the respiratory quotient is noise over noise.
_MIN_UPTAKE_FRACTION = 0.002


def base_peak_currents(scan: Scan) -> Floats:
    """Return the base-peak current of each of the ``KEY_MASSES``' gases, without the fragments of the others."""
    channels = scan.axes[0].channels or ()
    if not all(str(mass) in channels for mass in KEY_MASSES.values()):
        raise InvalidScanError("off-gas figures need masses 28, 32, 40 and 44")
    positions = [channels.index(str(mass)) for mass in KEY_MASSES.values()]
    currents = _UNMIXING @ scan.values[positions]
    if not (np.isfinite(currents).all() and currents[0] > 0):
        raise InvalidScanError("off-gas figures need nitrogen, and there is none")
    return np.asarray(np.maximum(currents, 0))


def sensitivities(currents: Floats, known: Mapping[str, float]) -> Floats:
    """Calibrate on a gas of known fractions. One that it lacks keeps its usual sensitivity against nitrogen."""
    usual = np.array([FRAGMENTS[gas][0] for gas in KEY_MASSES]) * currents[0] / known["N2"]
    fractions = np.array([known.get(gas, 0.0) for gas in KEY_MASSES])
    return np.asarray(np.divide(currents, fractions, out=usual, where=(fractions > 0) & (currents > 0)))


def dry_fractions(currents: Floats, sensitivity: Floats) -> dict[str, float]:
    """Return the mole fractions of the ``KEY_MASSES``' gases, which are made to sum to one."""
    amounts = currents / sensitivity
    return dict(zip(KEY_MASSES, (amounts / amounts.sum()).tolist(), strict=True))


def respiration(
    inlet: Mapping[str, float], outlet: Mapping[str, float], flow_mmol_l_h: float
) -> dict[str, float]:
    """Return oxygen uptake and CO2 evolution. The outlet's flow follows from nitrogen and argon passing through."""
    outflow = flow_mmol_l_h * (inlet["N2"] + inlet.get("Ar", 0)) / (outlet["N2"] + outlet["Ar"])
    uptake = flow_mmol_l_h * inlet.get("O2", 0) - outflow * outlet["O2"]
    evolution = outflow * outlet["CO2"] - flow_mmol_l_h * inlet.get("CO2", 0)
    rates = {"our_mmol_l_h": uptake, "cer_mmol_l_h": evolution}
    if uptake > _MIN_UPTAKE_FRACTION * flow_mmol_l_h:
        rates["rq"] = evolution / uptake
    return rates
