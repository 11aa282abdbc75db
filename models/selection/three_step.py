"""Three-step selection (Gualdrón and Torres, "Fast variable selection for mass spectrometry electronic
nose applications", Revista Colombiana de Tecnologías de Avanzada)."""

from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from ...spectra.scan import Floats, Indices
from ..learners.parameters import (
    SEED_LIMIT,
    bad_parameter,
    check_seed,
    check_wrapped_estimator,
    checked_settings,
)
from ..recipe import ThreeStepSettings
from .annealing import Cost, anneal, make_energy
from .base import Selector, is_quantity
from .collinearity import drop_collinear
from .consensus import consensus
from .costs import make_cost
from .discrimination import class_separations, discriminating_channels, univariate_scores
from .pairs import rescue_pairs
from .quantities import complementary_channels
from .trials import draw_inner_folds

Pairs = list[list[int]]


class ThreeStepSelector(Selector):
    """Drop noisy channels, then redundant ones, then anneal around ``estimator``.

    The method is that of Gualdrón and Torres; docs/selection.md lists where this one departs from it.

    Args:
        estimator: The classifier or regressor whose cross-validated error the annealing minimises. ``None`` is
            fuzzy ARTMAP for classes, and ridge regression for a quantity. Those and ``ShrinkageLda`` have fast
            paths; any other is refitted at every move.
        max_features: The most channels to keep, at least 1.
        settings: The thresholds of the steps and the length of the searches, or ``None`` for the defaults.
        n_jobs: The number of threads for the searches. ``None`` is one, and -1 is one a core. It never
            changes the result.
        random_state: Seed for the folds and the moves, or ``None`` for new ones at each fit.
        judge: An estimator that is too slow to refit at every move. It picks among the sets that the searches
            found.

    Attributes:
        merit_: Each channel's discrimination ability.
        frequency_: The fraction of the searches that chose each channel.
        funnel_: How many channels were left after each step, in order.
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        max_features: int = 20,
        settings: ThreeStepSettings | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
        judge: BaseEstimator | None = None,
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.settings = settings
        self.judge = judge
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_wrapped_estimator(self, "estimator")
        check_wrapped_estimator(self, "judge")
        check_seed(self)
        checked_settings(self, ThreeStepSettings)
        if self.n_jobs is not None and not isinstance(self.n_jobs, Integral):
            raise bad_parameter(self, "n_jobs", "an integer, or None")

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        settings = checked_settings(self, ThreeStepSettings)
        self.merit_ = univariate_scores(X, y)
        ranked = discriminating_channels(self.merit_, settings.min_discrimination, self.max_features)
        self.funnel_["discrimination"] = len(ranked)
        if is_quantity(y):
            candidates = complementary_channels(X, y, ranked, settings)
            pairs = Pairs()
        else:
            candidates, pairs = self._shortlist(X, y, groups, ranked, settings)
        self.funnel_["collinearity"] = len(candidates)
        chosen, frequency = self._search(X[:, candidates], y, groups, pairs, settings)
        self.frequency_[candidates] = frequency
        self.funnel_["annealing"] = len(chosen)
        return np.asarray(candidates[chosen])

    def _shortlist(
        self, X: Floats, classes: Indices, groups: Indices, ranked: Indices, settings: ThreeStepSettings
    ) -> tuple[Indices, Pairs]:
        """Rescue pairs and run step 2. Returns the candidates, best first, and the pairs' indices among them."""
        pairs = np.empty((0, 2), dtype=np.intp)
        if settings.pair_rescue:
            pairs = rescue_pairs(X, classes, groups, self.merit_, settings.min_discrimination)
            self.funnel_["pair rescue"] = len(np.union1d(ranked, pairs))
        columns = X[:, ranked]
        kept = ranked[drop_collinear(columns, class_separations(columns, classes), settings)]
        # A rescued pair works through its correlation, so step 2 must not split it.
        candidates = list(dict.fromkeys([*kept, *pairs.ravel()]))
        pair_indices = [[candidates.index(member) for member in pair] for pair in pairs]
        return np.array(candidates), pair_indices

    def _search(
        self, X: Floats, y: NDArray[Any], groups: Indices, pairs: Pairs, settings: ThreeStepSettings
    ) -> tuple[Indices, Floats]:
        """Run step 3 on the candidates. Returns the chosen ones, and the frequency of each."""
        seeds = check_random_state(self.random_state).randint(SEED_LIMIT, size=settings.searches).tolist()
        trials = [draw_inner_folds(y, groups, seed) for seed in seeds]
        costs = [make_cost(self.estimator, X[rows], y[rows], folds) for rows, folds in trials]
        # The compiled costs release the interpreter lock, and a process would take longer to start.
        found = Parallel(n_jobs=self.n_jobs or 1, prefer="threads")(
            delayed(anneal)(cost, X.shape[1], pairs, self.max_features, settings, seed)
            for cost, seed in zip(costs, seeds, strict=True)
        )
        frequency = np.bincount(np.concatenate(found), minlength=X.shape[1]) / len(found)
        chosen = consensus(found, frequency, costs, self.max_features, settings.channel_charge)
        if self.judge is not None:
            rows, folds = trials[0]
            judge_cost = make_cost(self.judge, X[rows], y[rows], folds)
            chosen = _cheapest([chosen, *found], judge_cost, settings.channel_charge)
        return chosen, frequency


def _cheapest(channel_sets: list[Indices], cost: Cost, channel_charge: float) -> Indices:
    """Return the first of the cheapest sets. A set that is listed twice is costed once."""
    energy = make_energy(cost, channel_charge)
    return min(channel_sets, key=lambda channels: energy(frozenset(channels.tolist())))
