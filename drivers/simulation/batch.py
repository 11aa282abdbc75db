"""One simulated fermentation, from inoculation to harvest."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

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
# The step of Euler's method: short beside the doubling times, which are an hour or more.
_STEP_H = 0.02
# An organism that has used this much is taken to show in the gas. A judgement.
_MIN_DETECTABLE_SUGAR_G_L = 0.5


class _Variation(NamedTuple):
    """A typical value, and the standard deviation of its logarithm between batches."""

    typical: float
    spread: float

    def draw(self, random: np.random.Generator) -> float:
        return self.typical * random.lognormal(0, self.spread)


# Plausible, and measured in no vessel.
_SUGAR_G_L = _Variation(60, 0.05)
_AIR_MMOL_L_H = _Variation(500, 0.05)
_WATER_FRACTION = _Variation(0.012, 0.08)
_GROWTH_SPREAD = 0.06
_LAG_SPREAD = 0.15
_YIELD_SPREAD = 0.08
_INOCULUM_SPREAD = 0.2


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
    """A simulated fermentation.

    Args:
        scenario: One of ``SCENARIOS``, or ``"clostridial contamination"``.
        seed: Sets how this batch differs from others.

    Raises:
        InputError: There is no such scenario.
    """

    duration_h = 24.0

    def __init__(self, scenario: str, seed: int) -> None:
        if scenario not in _ARRIVALS:
            raise InputError(f"there is no scenario {scenario!r}. Use one of: {', '.join(_ARRIVALS)}.")
        random = np.random.default_rng([seed, list(_ARRIVALS).index(scenario)])
        self._states = list(self._ferment(scenario, random))

    def state(self, hour: float) -> State:
        """Return the state nearest to that hour, within the batch."""
        hour = min(max(hour, 0.0), self.duration_h)
        return self._states[round(hour / _STEP_H)]

    def _ferment(self, scenario: str, random: np.random.Generator) -> Iterator[State]:
        cultures = [_draw_culture(*arrival, random) for arrival in _ARRIVALS[scenario]]
        sugar_g_l = _SUGAR_G_L.draw(random)
        air_mmol_l_h = _AIR_MMOL_L_H.draw(random)
        water = _WATER_FRACTION.draw(random)
        dissolved: defaultdict[str, float] = defaultdict(float)
        for step in range(round(self.duration_h / _STEP_H) + 1):
            hour = step * _STEP_H
            label = "sterile"
            evolved = {"O2": 0.0, "CO2": 0.0, "H2": 0.0}
            for culture in cultures:
                taken = culture.grow(hour, _STEP_H, sugar_g_l, dissolved[culture.organism.inhibitor])
                sugar_g_l -= taken
                for compound, made in culture.organism.products_mmol_g.items():
                    if compound in evolved:
                        evolved[compound] += made * taken / _STEP_H
                    else:
                        dissolved[compound] += made * taken
                if culture.sugar_used_g_l >= _MIN_DETECTABLE_SUGAR_G_L:
                    label = culture.organism.label
            for compound, fraction_per_h in STRIPPED_PER_H.items():
                evolved[compound] = fraction_per_h * dissolved[compound]
                dissolved[compound] -= evolved[compound] * _STEP_H
            biomass = {
                culture.organism.label: culture.biomass_g_l if hour >= culture.start_h else 0.0
                for culture in cultures
            }
            gas = off_gas(air_mmol_l_h, evolved, water)
            yield State(hour, label, gas, sugar_g_l, biomass, -evolved["O2"], evolved["CO2"], air_mmol_l_h)


def _draw_culture(
    typical: Organism, earliest_h: float, latest_h: float, random: np.random.Generator
) -> Culture:
    organism = replace(
        typical,
        max_growth_per_h=_Variation(typical.max_growth_per_h, _GROWTH_SPREAD).draw(random),
        lag_h=_Variation(typical.lag_h, _LAG_SPREAD).draw(random),
        products_mmol_g={
            name: _Variation(mmol_g, _YIELD_SPREAD).draw(random)
            for name, mmol_g in typical.products_mmol_g.items()
        },
    )
    start_h = random.uniform(earliest_h, latest_h)
    inoculum_g_l = _Variation(typical.inoculum_g_l, _INOCULUM_SPREAD).draw(random)
    return Culture(organism, start_h, inoculum_g_l)
