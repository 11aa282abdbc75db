"""Step 3: simulated annealing over sets of channels."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from math import log
from random import Random

import numpy as np

from ...spectra.scan import Indices
from ..recipe import ThreeStepSettings

Cost = Callable[[Indices], float]
"""The cost of a set of columns, on the scale of an error rate. Lower is better."""

# In units of the cost: at first a few more errors in a hundred pass easily, and at last none does.
_FIRST_TEMPERATURE = 0.02
_LAST_TEMPERATURE = 0.0005


def make_energy(cost: Cost, channel_charge: float) -> Callable[[frozenset[int]], float]:
    """Return the cost plus a charge for each channel. It is cached, since a search comes back to many sets."""

    @cache
    def energy(channels: frozenset[int]) -> float:
        return cost(sorted_indices(channels)) + channel_charge * len(channels)

    return energy


def sorted_indices(channels: Iterable[int]) -> Indices:
    """Return channels as the array that a ``Cost`` takes."""
    return np.array(sorted(channels), dtype=np.intp)


def anneal(
    cost: Cost,
    n_channels: int,
    pairs: Sequence[Sequence[int]],
    max_features: int,
    settings: ThreeStepSettings,
    seed: int,
) -> Indices:
    """Find a cheap set of at most ``max_features`` among channels numbered from 0, best first.

    Each of ``pairs`` can enter in one move, since neither member would be accepted alone.
    """
    energy = make_energy(cost, settings.channel_charge)
    random = Random(seed)
    entrants: list[Sequence[int]] = [(channel,) for channel in range(n_channels)]
    entrants += [pair for pair in pairs if len(pair) <= max_features]
    starts = [range(min(n_channels, max_features)), *entrants]
    current = min(map(frozenset, starts), key=energy)
    best = current
    for temperature in np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, settings.temperatures).tolist():
        for _ in range(settings.moves):
            proposal = _neighbour(current, entrants, max_features, random)
            # Metropolis' rule: a rise in energy is accepted with probability exp(-rise / temperature).
            allowed_rise = -temperature * log(1 - random.random())
            if energy(proposal) - energy(current) <= allowed_rise:
                current = proposal
                best = min(best, current, key=energy)
    return sorted_indices(best)


def _neighbour(
    current: frozenset[int], entrants: Sequence[Sequence[int]], max_features: int, random: Random
) -> frozenset[int]:
    """Drop, add or swap, each a third of the time. Adding to a full set is a swap."""
    move = random.choice(("drop", "add", "swap"))
    entering = () if move == "drop" and len(current) > 1 else random.choice(entrants)
    staying = sorted(current.difference(entering))
    excess = len(staying) + len(entering) - max_features
    n_leaving = max(excess, 0 if move == "add" else 1)
    for _ in range(min(n_leaving, len(staying))):
        staying.pop(random.randrange(len(staying)))
    return frozenset((*staying, *entering))
