"""Gas fractions from a quadrupole's currents, and respiration rates from those."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InvalidScanError
from ..recipe import MsRecipe
from ..scan import Scan
from .centroids import is_centroided
from .unit_mass import to_unit_masses

Peaks = Mapping[int, float]
"""A value for each whole mass."""
ByGas = Mapping[str, float]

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
    "methanol": (1.3, {31: 100, 32: 67, 29: 55, 15: 13, 30: 6}),
    "acetaldehyde": (1.3, {29: 100, 44: 80, 43: 45, 15: 38, 42: 12, 14: 12}),
    "diacetyl": (2.5, {43: 100, 15: 25, 86: 15, 42: 7, 14: 7}),
    "acetic acid": (1.2, {43: 100, 45: 90, 60: 70, 15: 18, 42: 13, 29: 9}),
    "ethyl acetate": (2.3, {43: 100, 29: 15, 45: 14, 61: 14, 70: 10, 27: 7, 73: 5, 88: 5}),
}
"""For 70 eV: the rounded sensitivity against nitrogen, and the main fragments in percent of the base peak."""

KEY_MASSES = {"N2": 28, "O2": 32, "Ar": 40, "CO2": 44}
ALCOHOLS = ("ethanol", "methanol")
MASSES = (28, 31, 32, 40, 44, 45, 46)
"""All that the fragment matrix can use."""
ETHANOL_MASSES = (46, 45)
"""They tell ethanol from methanol, which has the same base peak. Libraries agree better on the first."""
# A mole of ideal gas fills 22.414 L at 0 °C and 101.325 kPa.
MMOL_PER_NORMAL_LITRE = 1000 / 22.414
# A gas below this fraction calibrates nothing, since a head's own residual gas can be worth several hundred ppm.
# It is also the workplace limit for CO2, so room air stays below it, while the argon of air is above.
TRACE_FRACTION = 0.005

_ALCOHOL_MASS = 31
# A judgement: while less of the flow than this is taken up, the respiratory quotient is noise over noise.
_MIN_UPTAKE_FRACTION = 0.002
# A judgement: heads differ from the usual sensitivities by tens of percent, and a wrong gas by far more.
_MAX_SENSITIVITY_RATIO = 2.5


def has_channels(scan: Scan) -> bool:
    return scan.technique in ("ms", "table") and not is_centroided(scan)


def by_mass(scan: Scan) -> Scan:
    """Return a scan as named channels, or raise ``InvalidScanError`` if it has a fault or is of another kind."""
    if scan.fault or not has_channels(scan):
        raise InvalidScanError("the scan is not a list of channels")
    if scan.technique == "ms" and scan.axes[0].channels is None:
        return to_unit_masses(scan, MsRecipe())
    return scan


def read_peaks(scan: Scan) -> dict[int, float]:
    """Return a scan's readings at those ``MASSES`` that it has. Raises ``InvalidScanError`` without the key ones."""
    scan = by_mass(scan)
    channels = scan.axes[0].channels or ()
    read = {mass: float(scan.values[channels.index(str(mass))]) for mass in MASSES if str(mass) in channels}
    peaks = {mass: value for mass, value in read.items() if np.isfinite(value)}
    if not peaks.keys() >= set(KEY_MASSES.values()):
        raise InvalidScanError("off-gas figures need masses 28, 32, 40 and 44")
    return peaks


def without_background(peaks: Peaks, background: Peaks) -> dict[int, float]:
    return {mass: value - background.get(mass, 0.0) for mass, value in peaks.items()}


def unmix(
    peaks: Peaks, alcohols: Sequence[str] = ALCOHOLS, co2_pattern: Peaks | None = None
) -> dict[str, float]:
    """Return each gas's base-peak current, without the fragments of the others.

    Args:
        peaks: Readings from ``read_peaks``, less their background.
        alcohols: Those that may be present. If the masses cannot tell two apart, all counts as the first.
        co2_pattern: Measured fragments of CO2, in percent of mass 44, to use in place of the usual ones.

    Raises:
        InvalidScanError: There is no nitrogen.
    """
    patterns = {gas: FRAGMENTS[gas][1] for gas in (*KEY_MASSES, *alcohols)}
    patterns["CO2"] = {**patterns["CO2"], **(co2_pattern or {})}
    masses = KEY_MASSES | _alcohol_masses(peaks, alcohols)
    currents = _solve(peaks, masses, patterns)
    if currents.get("methanol", 0) < 0:
        # Ethanol's pattern differs from head to head. Less than no methanol would add to the oxygen.
        del masses["methanol"]
        currents = _solve(peaks, masses, patterns) | {"methanol": 0.0}
    if not currents["N2"] > 0:
        raise InvalidScanError("off-gas figures need nitrogen, and there is none")
    return {gas: max(current, 0.0) for gas, current in currents.items()}


def _alcohol_masses(peaks: Peaks, alcohols: Sequence[str]) -> dict[str, int]:
    """Choose the mass at which to read each alcohol that these masses can show."""
    own_mass = next((mass for mass in ETHANOL_MASSES if mass in peaks), None)
    has_base_peak = _ALCOHOL_MASS in peaks
    if "ethanol" in alcohols and own_mass:
        if not has_base_peak:
            return {"ethanol": own_mass}
        if "methanol" in alcohols:
            return {"ethanol": own_mass, "methanol": _ALCOHOL_MASS}
    return {alcohols[0]: _ALCOHOL_MASS} if alcohols and has_base_peak else {}


def _solve(peaks: Peaks, masses: Mapping[str, int], patterns: Mapping[str, Peaks]) -> dict[str, float]:
    matrix = [[patterns[gas].get(mass, 0) / 100 for gas in masses] for mass in masses.values()]
    currents = np.linalg.solve(matrix, [peaks[mass] for mass in masses.values()])
    return dict(zip(masses, currents.tolist(), strict=True))


def sensitivities(currents: ByGas, known: ByGas) -> dict[str, float]:
    """Return sensitivities against nitrogen, from a gas of ``known`` fractions. A trace in it gives none.

    An alcohol counts at any fraction, since it condenses from a richer mixture and has hardly any background.
    """
    nitrogen = currents["N2"] / known["N2"]
    return {
        gas: currents[gas] / fraction / nitrogen
        for gas, fraction in known.items()
        if gas in currents and (fraction >= TRACE_FRACTION or (gas in ALCOHOLS and fraction > 0))
    }


def is_plausible(gas: str, sensitivity: float) -> bool:
    """Tell whether a real head could have this sensitivity against nitrogen."""
    return 1 / _MAX_SENSITIVITY_RATIO < sensitivity / FRAGMENTS[gas][0] < _MAX_SENSITIVITY_RATIO


def dry_fractions(currents: ByGas, measured: ByGas) -> dict[str, float]:
    """Return mole fractions that sum to one. A gas with no ``measured`` sensitivity has its usual one.

    That of CO2 is then taken against argon, whose mass is near, since heads differ in how they pass heavy ions.
    """
    if "Ar" in measured:
        measured = {"CO2": FRAGMENTS["CO2"][0] * measured["Ar"] / FRAGMENTS["Ar"][0], **measured}
    amounts = {gas: current / measured.get(gas, FRAGMENTS[gas][0]) for gas, current in currents.items()}
    total = sum(amounts.values())
    return {gas: amount / total for gas, amount in amounts.items()}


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
