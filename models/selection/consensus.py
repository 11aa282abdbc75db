"""One set of channels from the sets that several searches found."""

from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats, Indices
from .annealing import Cost


def consensus(
    found: Sequence[Indices], frequency: Floats, costs: Sequence[Cost], max_features: int, charge: float
) -> Indices:
    """Take channels in order of frequency, judging each set on the folds of all the searches.

    Equivalent channels split their votes, so a plain count can take both or neither. Among equally
    frequent channels the most helpful goes first, which puts a missing one ahead of a repeated one, and
    the list is cut where its cost is least. A search's own set is taken if it is better still.
    """

    def energy(channels: Sequence[int]) -> float:
        columns = np.array(sorted(channels), dtype=np.intp)
        return sum(cost(columns) for cost in costs) / len(costs) + charge * len(columns)

    ranked: list[int] = []
    waiting: list[int] = np.flatnonzero(frequency).tolist()
    while waiting and len(ranked) < max_features:
        most = frequency[waiting].max()
        ranked.append(min((c for c in waiting if frequency[c] == most), key=lambda c: energy([*ranked, c])))
        waiting.remove(ranked[-1])
    heads = [ranked[:size] for size in range(1, len(ranked) + 1)]
    return np.sort(min([*heads, *(channels.tolist() for channels in found)], key=energy))
