"""Reduced mobility K0, in cm²/(V s), from the conditions that a scan carries."""

from collections.abc import Mapping

_STANDARD_KELVIN = 273.15
_STANDARD_KPA = 101.325


def mobility_constant(conditions: Mapping[str, float | str], rip_ms: float | None = None) -> float | None:
    """Return K0 × drift time in ms, which is the same for every ion of a spectrum, or ``None`` if unknown.

    It follows from the tube's ``tube_length_mm``, ``drift_voltage_v``, ``temperature_c`` and ``pressure_kpa``,
    or failing those from ``rip_k0``, the mobility that the instrument assumes for its reactant ion.
    """
    known = {name: value for name, value in conditions.items() if not isinstance(value, str)}
    length_mm, volts, kpa = (
        known.get(name, 0) for name in ("tube_length_mm", "drift_voltage_v", "pressure_kpa")
    )
    kelvin = known.get("temperature_c", -_STANDARD_KELVIN) + _STANDARD_KELVIN
    if length_mm > 0 and volts and kpa > 0 and kelvin > 0:
        return 1000 * (length_mm / 10) ** 2 / abs(volts) * (_STANDARD_KELVIN / kelvin) * (kpa / _STANDARD_KPA)
    if rip_ms and known.get("rip_k0", 0) > 0:
        return known["rip_k0"] * rip_ms
    return None
