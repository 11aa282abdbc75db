"""Growth on one sugar: a lag, Monod's law, inhibition by a product, and maintenance once growth ends."""

from dataclasses import dataclass

from .organisms import Organism


@dataclass
class Culture:
    """An organism in the vessel, from ``start_h`` on."""

    organism: Organism
    start_h: float
    biomass_g_l: float
    sugar_used_g_l: float = 0.0

    def grow(self, hour: float, step_h: float, sugar_g_l: float, inhibitor_mmol_l: float) -> float:
        """Advance by a step, and return the sugar consumed in g/L."""
        organism = self.organism
        age_h = hour - self.start_h
        if age_h <= 0:
            return 0.0
        # A smooth step, half way up when the lag ends. Its steepness is arbitrary.
        lag_factor = age_h**4 / (age_h**4 + organism.lag_h**4)
        monod_factor = sugar_g_l / (organism.half_saturation_g_l + sugar_g_l)
        growth_per_h = organism.max_growth_per_h * max(0.0, 1 - inhibitor_mmol_l / organism.limit_mmol_l)
        active = self.biomass_g_l * lag_factor * monod_factor * step_h
        demand_g_l = active * (growth_per_h / organism.biomass_yield + organism.maintenance_per_h)
        uptake_g_l = min(demand_g_l, sugar_g_l)
        if uptake_g_l:
            self.biomass_g_l += active * growth_per_h * uptake_g_l / demand_g_l
            self.sugar_used_g_l += uptake_g_l
        return uptake_g_l
