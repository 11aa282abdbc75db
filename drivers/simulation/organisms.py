"""What grows. The figures are of a plausible size, and describe no particular strain."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Organism:
    """``products_mmol_g`` is per gram of sugar, and negative for uptake. Growth ends at ``limit_mmol_l``."""

    label: str
    max_growth_per_h: float
    half_saturation_g_l: float
    biomass_yield: float
    maintenance_per_h: float
    lag_h: float
    inoculum_g_l: float
    inhibitor: str
    limit_mmol_l: float
    products_mmol_g: Mapping[str, float]


LACTIC = Organism(
    label="lactic",
    max_growth_per_h=0.65,
    half_saturation_g_l=0.5,
    biomass_yield=0.15,
    maintenance_per_h=0.25,
    lag_h=3.0,
    inoculum_g_l=0.01,
    inhibitor="lactic acid",
    limit_mmol_l=160.0,
    products_mmol_g={
        "lactic acid": 8.5,
        "CO2": 1.0,
        "O2": -0.1,
        "acetic acid": 0.6,
        "diacetyl": 0.1,
        "acetaldehyde": 0.04,
    },
)
YEAST = Organism(
    label="yeast",
    max_growth_per_h=0.42,
    half_saturation_g_l=0.3,
    biomass_yield=0.12,
    maintenance_per_h=0.05,
    lag_h=1.0,
    inoculum_g_l=0.02,
    inhibitor="ethanol",
    limit_mmol_l=1900.0,
    products_mmol_g={"ethanol": 9.0, "CO2": 10.0, "O2": -0.8, "acetaldehyde": 0.05, "ethyl acetate": 0.03},
)
CLOSTRIDIUM = Organism(
    label="clostridium",
    max_growth_per_h=0.5,
    half_saturation_g_l=0.4,
    biomass_yield=0.1,
    maintenance_per_h=0.1,
    lag_h=1.5,
    inoculum_g_l=0.01,
    inhibitor="butyric acid",
    limit_mmol_l=250.0,
    products_mmol_g={"butyric acid": 4.0, "CO2": 9.0, "H2": 11.0, "acetic acid": 1.5},
)
