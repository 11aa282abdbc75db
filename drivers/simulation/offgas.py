"""The gas that leaves a vessel sparged with dry air."""

from collections.abc import Mapping

from ...spectra.ms.gases import AIR

STRIPPED_PER_H = {
    "ethanol": 0.003,
    "acetaldehyde": 0.04,
    "butyric acid": 0.0003,
    "diacetyl": 0.012,
    "acetic acid": 0.0002,
    "ethyl acetate": 0.08,
}
"""The fraction of each dissolved volatile that the air carries off in an hour."""


def off_gas(air_mmol_l_h: float, evolved_mmol_l_h: Mapping[str, float], water: float) -> dict[str, float]:
    """Balance the flows into mole fractions. ``water`` is the mole fraction that the condenser leaves."""
    flows = {compound: fraction * air_mmol_l_h for compound, fraction in AIR.items()}
    for compound, rate in evolved_mmol_l_h.items():
        flows[compound] = flows.get(compound, 0.0) + rate
    dry = sum(flows.values())
    return {compound: (1 - water) * flow / dry for compound, flow in flows.items()} | {"water": water}
