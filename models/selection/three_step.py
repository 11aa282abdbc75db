"""Three-step selection (Gualdrón and Torres, "Fast variable selection for mass spectrometry electronic
nose applications", Revista Colombiana de Tecnologías de Avanzada)."""

from typing import Any

import msgspec
import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from ...spectra.scan import Floats, Indices
from ..recipe import ThreeStepSettings
from .annealing import anneal
from .base import Selector
from .collinearity import distinct
from .consensus import consensus
from .costs import cost_of
from .discrimination import ability_of, class_separations, discriminating
from .pairs import rescue_pairs
from .quantities import complementary
from .trials import draw_trial

Pairs = list[list[int]]


class ThreeStepSelector(Selector):
    """Drop noisy channels, then redundant ones, then anneal around ``estimator``.

    ``None`` is fuzzy ARTMAP for classes, and ridge regression for a quantity. A learner too slow to refit at every
    move is given as ``judge`` instead: it picks among the sets that the searches found. ``merit_`` is the
    discrimination ability. The result depends on ``random_state`` and never on ``n_jobs``.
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

    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        # msgspec checks bounds on conversion only.
        settings = msgspec.convert(msgspec.to_builtins(self.settings or {}), ThreeStepSettings)
        self.merit_ = ability_of(X, y)
        able = discriminating(self.merit_, settings.min_discrimination, self.max_features)
        self.funnel_["discrimination"] = len(able)
        if y.dtype.kind == "f":
            candidates, pairs = complementary(X, y, able, settings), Pairs()
        else:
            candidates, pairs = self._shortlist(X, y, groups, able, settings)
        self.funnel_["collinearity"] = len(candidates)
        chosen, self.frequency_[candidates] = self._search(X[:, candidates], y, groups, pairs, settings)
        self.funnel_["annealing"] = len(chosen)
        return np.asarray(candidates[chosen])

    def _shortlist(
        self, X: Floats, classes: Indices, groups: Indices, able: Indices, settings: ThreeStepSettings
    ) -> tuple[Indices, Pairs]:
        """Rescue pairs and run step 2. Gives the candidates, best first, and the places of the pairs among them."""
        pairs = np.empty((0, 2), dtype=np.intp)
        if settings.pair_rescue:
            pairs = rescue_pairs(X, classes, groups, self.merit_, settings.min_discrimination)
            self.funnel_["pair rescue"] = len(np.union1d(able, pairs))
        columns = X[:, able]
        kept = able[distinct(columns, class_separations(columns, classes), settings)]
        # A rescued pair works through its correlation, so step 2 must not part it.
        candidates = list(dict.fromkeys([*kept, *pairs.ravel()]))
        return np.array(candidates), [[candidates.index(member) for member in pair] for pair in pairs]

    def _search(
        self, X: Floats, y: NDArray[Any], groups: Indices, pairs: Pairs, settings: ThreeStepSettings
    ) -> tuple[Indices, Floats]:
        """Run step 3 on the candidates. Gives the chosen ones, and the frequency of each."""
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=settings.searches).tolist()
        trials = [draw_trial(y, groups, seed) for seed in seeds]
        costs = [cost_of(self.estimator, X[rows], y[rows], folds) for rows, folds in trials]
        # The compiled costs release the interpreter lock, and a process would take longer to start.
        found = Parallel(n_jobs=self.n_jobs or 1, prefer="threads")(
            delayed(anneal)(cost, X.shape[1], pairs, self.max_features, settings, seed)
            for cost, seed in zip(costs, seeds, strict=True)
        )
        frequency = np.bincount(np.concatenate(found), minlength=X.shape[1]) / len(found)
        chosen = consensus(found, frequency, costs, self.max_features, settings.channel_charge)
        if self.judge is not None:
            rows, folds = trials[0]
            verdict = cost_of(self.judge, X[rows], y[rows], folds)
            offered = dict.fromkeys(tuple(channels.tolist()) for channels in (chosen, *found))
            chosen = min(
                map(np.array, offered),
                key=lambda channels: verdict(channels) + settings.channel_charge * len(channels),
            )
        return chosen, frequency
