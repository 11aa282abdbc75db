"""One simulated fermentation, from inoculation to harvest."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...spectra.errors import InputError
from .kinetics import Culture
from .offgas import STRIPPED_PER_H, off_gas
from .organisms import CLOSTRIDIUM, LACTIC, YEAST, Organism

# Each organism, with the earliest and the latest hour at which it gets in.
_ARRIVALS: dict[str, tuple[tuple[Organism, float, float], ...]] = {
    "sterile medium": (),
    "lactic culture": ((LACTIC, 0, 0),),
    "yeast contamination": ((LACTIC, 0, 0), (YEAST, 8, 11)),
    "clostridial contamination": ((LACTIC, 0, 0), (CLOSTRIDIUM, 8, 11)),
}
SCENARIOS = tuple(_ARRIVALS)[:3]
"""The scenarios to train on. The last is kept back, as an organism that no model has met."""
_STEP_H = 0.02
_DETECTABLE_SUGAR_G_L = 0.5


@dataclass(frozen=True)
class State:
    """The truth at one moment. ``label`` names the last organism to have used enough sugar to show in the gas."""

    hour: float
    label: str
    gas: Mapping[str, float]
    sugar_g_l: float
    biomass_g_l: Mapping[str, float]
    oxygen_uptake_mmol_l_h: float
    co2_evolution_mmol_l_h: float
    air_mmol_l_h: float


class Batch:
    """A scenario played out. The seed sets how this batch differs from others."""

    duration_h = 24.0

    def __init__(self, scenario: str, seed: int) -> None:
        if scenario not in _ARRIVALS:
            raise InputError(f"there is no scenario {scenario!r}. Use one of: {', '.join(_ARRIVALS)}.")
        self._states = list(
            self._ferment(scenario, np.random.default_rng([seed, list(_ARRIVALS).index(scenario)]))
        )

    def state(self, hour: float) -> State:
        """Return the state nearest to that hour, within the batch."""
        return self._states[round(min(max(hour, 0.0), self.duration_h) / _STEP_H)]

    def _ferment(self, scenario: str, random: np.random.Generator) -> Iterator[State]:
        def varied(value: float, spread: float) -> float:
            return value * random.lognormal(0, spread)

        cultures = []
        for typical, earliest_h, latest_h in _ARRIVALS[scenario]:
            organism = replace(
                typical,
                max_growth_per_h=varied(typical.max_growth_per_h, 0.06),
                lag_h=varied(typical.lag_h, 0.15),
                products_mmol_g={name: varied(made, 0.08) for name, made in typical.products_mmol_g.items()},
            )
            cultures.append(
                Culture(organism, random.uniform(earliest_h, latest_h), varied(typical.inoculum_g_l, 0.2))
            )
        sugar_g_l, air_mmol_l_h, water = varied(60, 0.05), varied(500, 0.05), varied(0.012, 0.08)
        dissolved: defaultdict[str, float] = defaultdict(float)
        for step in range(round(self.duration_h / _STEP_H) + 1):
            hour, label = step * _STEP_H, "sterile"
            evolved = {"O2": 0.0, "CO2": 0.0, "H2": 0.0}
            for culture in cultures:
                taken = culture.grow(hour, _STEP_H, sugar_g_l, dissolved[culture.organism.inhibitor])
                sugar_g_l -= taken
                for compound, made in culture.organism.products_mmol_g.items():
                    if compound in evolved:
                        evolved[compound] += made * taken / _STEP_H
                    else:
                        dissolved[compound] += made * taken
                if culture.sugar_used_g_l >= _DETECTABLE_SUGAR_G_L:
                    label = culture.organism.label
            for compound, share in STRIPPED_PER_H.items():
                evolved[compound] = share * dissolved[compound]
                dissolved[compound] -= evolved[compound] * _STEP_H
            biomass = {
                culture.organism.label: culture.biomass_g_l * (hour >= culture.start_h)
                for culture in cultures
            }
            gas = off_gas(air_mmol_l_h, evolved, water)
            yield State(hour, label, gas, sugar_g_l, biomass, -evolved["O2"], evolved["CO2"], air_mmol_l_h)
