"""Concentrations from first-order kinetics in the drift tube."""

from collections.abc import Mapping

import numpy as np

from ..scan import Floats
from .ions import PRIMARY_ISOTOPE_MZ

# The customary rate of proton transfer, for a compound whose own is not known.
RATE_CONSTANT_CM3_S = 2e-9
# About one oxygen atom in 500 is oxygen-18.
HYDRONIUM_PER_ISOTOPE = 500.0

# The number density of an ideal gas at 0 °C and 1013.25 mbar.
_LOSCHMIDT_PER_CM3 = 2.6868e19
# That of H3O+ in air.
_REDUCED_MOBILITY_CM2_V_S = 2.8
_USUAL_TUBE_CM = 9.2
# A judgement: a length within this fraction of the usual one is taken to be it.
_TUBE_TOLERANCE = 0.05
_STANDARD_MBAR = 1013.25
_STANDARD_KELVIN = 273.15
_TOWNSEND_PER_V_CM2 = 1e17


def format_transmission(mz: Floats, factors: Floats) -> str:
    """Put a transmission table, which may be padded with zeros, in a scan's conditions."""
    return " ".join(
        f"{mass:g}:{factor:.6g}" for mass, factor in zip(mz, factors, strict=True) if mass > 0 and factor > 0
    )


def _tube_length_cm(volts: float, density_per_cm3: float, reduced_field_td: float) -> float:
    """The stated E/N reveals a tube of another length. It is too rough to correct the usual one by."""
    if not reduced_field_td > 0:
        return _USUAL_TUBE_CM
    implied_cm = _TOWNSEND_PER_V_CM2 * volts / (density_per_cm3 * reduced_field_td)
    return _USUAL_TUBE_CM if abs(implied_cm / _USUAL_TUBE_CM - 1) < _TUBE_TOLERANCE else implied_cm


def ppb_per_ratio(mz: Floats, conditions: Mapping[str, float | str]) -> Floats | None:
    """Return what turns a peak's area, over that of H3[18O]+, into ppb. ``None`` if the conditions are not known.

    It assumes that the primary ion is hardly depleted, which undiluted ethanol-rich off-gas breaks.
    """
    from scipy.interpolate import PchipInterpolator

    known = {name: value for name, value in conditions.items() if not isinstance(value, str)}
    volts = known.get("drift_voltage_v", 0)
    mbar = known.get("drift_pressure_mbar", 0)
    pairs = (pair.split(":") for pair in str(conditions.get("transmission", "")).split())
    table = dict(sorted((float(mass), float(factor)) for mass, factor in pairs))
    if not (volts > 0 and mbar > 0 and "drift_temperature_c" in known and len(table) > 1):
        return None
    kelvin = _STANDARD_KELVIN + known["drift_temperature_c"]
    density = _LOSCHMIDT_PER_CM3 * mbar / _STANDARD_MBAR * _STANDARD_KELVIN / kelvin
    length_cm = _tube_length_cm(volts, density, known.get("e_n_td", 0))
    reaction_s = length_cm**2 / (_REDUCED_MOBILITY_CM2_V_S * _LOSCHMIDT_PER_CM3 / density * volts)
    # The vendor interpolates so; straight lines are up to 9 % off.
    curve = PchipInterpolator(list(table), list(table.values()))
    transmission = curve(np.clip(np.append(mz, round(PRIMARY_ISOTOPE_MZ)), min(table), max(table)))
    kinetics = HYDRONIUM_PER_ISOTOPE * RATE_CONSTANT_CM3_S * reaction_s * density
    return np.asarray(1e9 * transmission[-1] / transmission[:-1] / kinetics)
