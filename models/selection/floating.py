"""Sequential floating forward selection (Pudil, Novovičová and Kittler), as Guamán uses it."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from ...spectra.scan import Floats, Indices
from .annealing import Cost
from .base import Selector
from .consensus import consensus
from .costs import cost_of
from .discrimination import ability_of
from .trials import draw_trial

_MAX_CANDIDATES = 60
_SEARCHES = 3
_CHANNEL_CHARGE = 0.0005


class FloatingSelector(Selector):
    """Adds the best channel, then drops any whose loss beats the best smaller set so far, around ``estimator``."""

    def __init__(
        self, estimator: BaseEstimator | None = None, max_features: int = 20, random_state: int = 0
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.random_state = random_state

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        self.merit_ = ability_of(X, y)
        candidates = np.argsort(-self.merit_, kind="stable")[: max(_MAX_CANDIDATES, self.max_features)]
        trials = (draw_trial(y, groups, self.random_state + search) for search in range(_SEARCHES))
        costs = [cost_of(self.estimator, X[rows][:, candidates], y[rows], folds) for rows, folds in trials]
        found = [floating_search(cost, len(candidates), self.max_features) for cost in costs]
        self.frequency_[candidates] = np.bincount(np.concatenate(found), minlength=len(candidates)) / len(
            found
        )
        chosen = consensus(found, self.frequency_[candidates], costs, self.max_features, _CHANNEL_CHARGE)
        self.funnel_ |= {"discrimination": len(candidates), "floating search": len(chosen)}
        return np.asarray(candidates[chosen])


def floating_search(cost: Cost, n_channels: int, most: int) -> Indices:
    @cache
    def energy(channels: frozenset[int]) -> float:
        return cost(np.array(sorted(channels), dtype=np.intp)) + _CHANNEL_CHARGE * len(channels)

    best: dict[int, frozenset[int]] = {}
    current = frozenset[int]()
    while len(current) < min(most, n_channels):
        current = min(
            (current | {channel} for channel in range(n_channels) if channel not in current), key=energy
        )
        current = best[len(current)] = min(best.get(len(current), current), current, key=energy)
        while len(current) > 2:
            smaller = min((current - {channel} for channel in sorted(current)), key=energy)
            if energy(smaller) >= energy(best[len(smaller)]):
                break
            current = best[len(smaller)] = smaller
    cheapest = min(best.values(), key=energy)
    return np.array(sorted(cheapest), dtype=np.intp)
