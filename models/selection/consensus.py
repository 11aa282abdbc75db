"""One set of channels from the sets that several searches found."""

from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Indices
from .annealing import Cost, sorted_indices


def consensus(
    found: Sequence[Indices], frequency: Floats, costs: Sequence[Cost], max_features: int, charge: float
) -> Indices:
    """Take channels in order of frequency, judging each set on the folds of all the searches.

    Equivalent channels split their votes, so a plain count can take both or neither. Among equally
    frequent channels the most helpful goes first, which puts a missing one ahead of a repeated one, and
    the list is cut where its cost is least. A search's own set is taken if it is better still.
    """

    def energy(channels: Sequence[int]) -> float:
        columns = sorted_indices(channels)
        return sum(cost(columns) for cost in costs) / len(costs) + charge * len(columns)

    ranked: list[int] = []
    remaining: list[int] = np.flatnonzero(frequency).tolist()
    while remaining and len(ranked) < max_features:
        top_frequency = frequency[remaining].max()
        tied = [channel for channel in remaining if frequency[channel] == top_frequency]
        best = min(tied, key=lambda channel: energy([*ranked, channel]))
        ranked.append(best)
        remaining.remove(best)
    prefixes = [ranked[:size] for size in range(1, len(ranked) + 1)]
    candidates = prefixes + [channels.tolist() for channels in found]
    return np.sort(min(candidates, key=energy))
