"""Step 3: simulated annealing over sets of channels."""

from collections.abc import Callable, Sequence
from functools import cache
from math import log
from random import Random

import numpy as np

from ...spectra.scan import Indices
from ..recipe import ThreeStepSettings

Cost = Callable[[Indices], float]
"""The badness of a set of columns, on the scale of an error rate. Lower is better."""

# In units of the cost: at first a few more errors in a hundred pass easily, and at last none does.
_FIRST_TEMPERATURE = 0.02
_LAST_TEMPERATURE = 0.0005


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

    @cache
    def energy(channels: frozenset[int]) -> float:
        return cost(np.array(sorted(channels), dtype=np.intp)) + settings.channel_charge * len(channels)

    random = Random(seed)
    entrants: list[Sequence[int]] = [(channel,) for channel in range(n_channels)]
    entrants += [pair for pair in pairs if len(pair) <= max_features]
    starts = [range(min(n_channels, max_features)), *entrants]
    best = current = min(map(frozenset, starts), key=energy)
    for temperature in np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, settings.temperatures).tolist():
        for _ in range(settings.moves):
            proposal = _neighbour(current, entrants, max_features, random)
            if energy(proposal) - energy(current) <= -temperature * log(1 - random.random()):
                current = proposal
                best = min(best, current, key=energy)
    return np.array(sorted(best), dtype=np.intp)


def _neighbour(
    current: frozenset[int], entrants: Sequence[Sequence[int]], max_features: int, random: Random
) -> frozenset[int]:
    """Drop, add or swap, each a third of the time. Adding to a full set is a swap."""
    move = random.choice(("drop", "add", "swap"))
    entering = () if move == "drop" and len(current) > 1 else random.choice(entrants)
    staying = sorted(current.difference(entering))
    leaving = max(len(staying) + len(entering) - max_features, move != "add")
    for _ in range(min(leaving, len(staying))):
        staying.pop(random.randrange(len(staying)))
    return frozenset((*staying, *entering))
