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
        """Advance by a step, and give the sugar taken in g/L."""
        organism, age_h = self.organism, hour - self.start_h
        if age_h <= 0:
            return 0.0
        adapted = age_h**4 / (age_h**4 + organism.lag_h**4)
        fed = sugar_g_l / (organism.half_saturation_g_l + sugar_g_l)
        growth_per_h = organism.max_growth_per_h * max(0.0, 1 - inhibitor_mmol_l / organism.limit_mmol_l)
        active = self.biomass_g_l * adapted * fed * step_h
        wanted = active * (growth_per_h / organism.biomass_yield + organism.maintenance_per_h)
        taken = min(wanted, sugar_g_l)
        if taken:
            self.biomass_g_l += active * growth_per_h * taken / wanted
            self.sugar_used_g_l += taken
        return taken
