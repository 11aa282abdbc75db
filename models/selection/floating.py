"""Sequential floating forward selection (Pudil, Novovičová and Kittler), as Guamán uses it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from ...spectra.scan import Floats, Indices
from ..learners.parameters import check_integer, check_wrapped_estimator
from .annealing import Cost, make_energy, sorted_indices
from .base import Selector, best_first
from .consensus import consensus
from .costs import make_cost
from .discrimination import univariate_scores
from .trials import draw_inner_folds

# Each step of each search tries every candidate, so these two bound the time. Both are judgements.
_MAX_CANDIDATES = 60
_SEARCHES = 3
# The default of three-step selection, whose cost this search shares.
_CHANNEL_CHARGE = 0.0005


class FloatingSelector(Selector):
    """Sequential floating forward selection (SFFS; Pudil, Novovičová and Kittler).

    Three searches run on folds of their own among the 60 most discriminating channels, and then vote.

    Args:
        estimator: The classifier or regressor whose cross-validated error is minimised. ``None`` is fuzzy
            ARTMAP for classes, and ridge regression for a quantity.
        max_features: The most channels to keep, at least 1.
        random_state: Seed for the folds, an integer of at least 0.

    Attributes:
        merit_: Each channel's discrimination ability.
        frequency_: The fraction of the searches that chose each channel.
        funnel_: How many channels were left after each step.
    """

    def __init__(
        self, estimator: BaseEstimator | None = None, max_features: int = 20, random_state: int = 0
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_wrapped_estimator(self, "estimator")
        check_integer(self, "random_state", minimum=0)

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        self.merit_ = univariate_scores(X, y)
        candidates = best_first(self.merit_)[: max(_MAX_CANDIDATES, self.max_features)]
        trials = (draw_inner_folds(y, groups, self.random_state + search) for search in range(_SEARCHES))
        costs = [make_cost(self.estimator, X[rows][:, candidates], y[rows], folds) for rows, folds in trials]
        found = [floating_search(cost, len(candidates), self.max_features) for cost in costs]
        votes = np.bincount(np.concatenate(found), minlength=len(candidates))
        self.frequency_[candidates] = votes / len(found)
        chosen = consensus(found, self.frequency_[candidates], costs, self.max_features, _CHANNEL_CHARGE)
        self.funnel_ |= {"discrimination": len(candidates), "floating search": len(chosen)}
        return np.asarray(candidates[chosen])


def floating_search(cost: Cost, n_channels: int, max_features: int) -> Indices:
    """Add the best channel, then drop channels for as long as that beats the best smaller set so far."""
    energy = make_energy(cost, _CHANNEL_CHARGE)
    best_by_size: dict[int, frozenset[int]] = {}
    current = frozenset[int]()
    while len(current) < min(max_features, n_channels):
        additions = (current | {channel} for channel in range(n_channels) if channel not in current)
        larger = min(additions, key=energy)
        current = min(best_by_size.get(len(larger), larger), larger, key=energy)
        best_by_size[len(current)] = current
        # The first step tried every single channel, so a pair has nothing to gain by a removal.
        while len(current) > 2:
            smaller = min((current - {channel} for channel in sorted(current)), key=energy)
            if energy(smaller) >= energy(best_by_size[len(smaller)]):
                break
            current = smaller
            best_by_size[len(current)] = current
    return sorted_indices(min(best_by_size.values(), key=energy))
