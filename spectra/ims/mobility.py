"""Reduced mobility K0, in cm²/(V s), from the conditions that a scan carries."""

from collections.abc import Mapping

# The conditions to which K0 is reduced, by definition.
_STANDARD_KELVIN = 273.15
_STANDARD_KPA = 101.325


def mobility_constant(conditions: Mapping[str, float | str], rip_ms: float | None = None) -> float | None:
    """Return K0 × drift time in ms, which is the same for every ion of a spectrum, or ``None`` if unknown.

    It follows from the tube's ``tube_length_mm``, ``drift_voltage_v``, ``temperature_c`` and ``pressure_kpa``,
    or failing those from ``rip_k0``, the mobility that the instrument assumes for its reactant ion.
    """
    known = {name: value for name, value in conditions.items() if not isinstance(value, str)}
    length_mm = known.get("tube_length_mm", 0)
    volts = known.get("drift_voltage_v", 0)
    kpa = known.get("pressure_kpa", 0)
    kelvin = known.get("temperature_c", -_STANDARD_KELVIN) + _STANDARD_KELVIN
    if length_mm > 0 and volts and kpa > 0 and kelvin > 0:
        length_cm = length_mm / 10
        at_tube_conditions = 1000 * length_cm**2 / abs(volts)
        return at_tube_conditions * (_STANDARD_KELVIN / kelvin) * (kpa / _STANDARD_KPA)
    if rip_ms and known.get("rip_k0", 0) > 0:
        return known["rip_k0"] * rip_ms
    return None
