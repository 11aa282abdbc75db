"""Three-step selection (Gualdrón and Torres, "Fast variable selection for mass spectrometry electronic
nose applications", Revista Colombiana de Tecnologías de Avanzada)."""

from numbers import Integral
from typing import Self

import msgspec
import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_random_state, check_scalar
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..learners import FuzzyArtmap
from .annealing import Cost, anneal
from .collinearity import distinct
from .consensus import consensus
from .costs import classification_cost
from .discrimination import class_separations, discriminating, discrimination_ability
from .pairs import rescue_pairs
from .settings import ThreeStepSettings
from .trials import draw_trial


class ThreeStepSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Drop noisy channels, then redundant ones, then anneal around ``estimator`` (fuzzy ARTMAP if ``None``).

    The result depends on ``random_state`` and never on ``n_jobs``. After ``fit``:

    - ``funnel_``: how many channels were left after each step, in order;
    - ``frequency_``: for each channel, the share of the searches that chose it;
    - ``discrimination_ability_``: for each channel, its between-class over its within-class variance.
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        max_features: int = 20,
        settings: ThreeStepSettings | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.settings = settings
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose the channels. Rows that share one of ``groups`` are not independent measurements."""
        check_scalar(self.max_features, "max_features", Integral, min_val=1)
        # msgspec checks bounds on conversion only.
        settings = msgspec.convert(msgspec.to_builtins(self.settings or {}), ThreeStepSettings)
        rows, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        check_consistent_length(labels, groups)
        classes = _numbered(labels)
        if not classes.any():
            raise InputError("Channels cannot be selected for one class. Add samples of another.")
        members = np.arange(len(rows)) if groups is None else _numbered(groups)

        self.funnel_ = {"measured": rows.shape[1]}
        candidates, pairs = self._shortlist(rows, classes, members, settings)
        chosen, frequency = self._search(rows[:, candidates], classes, members, pairs, settings)
        self.funnel_["annealing"] = len(chosen)
        self.frequency_ = np.zeros(rows.shape[1])
        self.frequency_[candidates] = frequency
        self.support_ = np.isin(np.arange(rows.shape[1]), candidates[chosen])
        return self

    def _shortlist(
        self, X: Floats, classes: Indices, groups: Indices, settings: ThreeStepSettings
    ) -> tuple[Indices, list[list[int]]]:
        """Run steps 1 and 2. Gives the candidates, best first, and the places of rescued pairs among them."""
        ability = self.discrimination_ability_ = discrimination_ability(X, classes)
        able = discriminating(ability, settings.min_discrimination, self.max_features)
        self.funnel_["discrimination"] = len(able)
        pairs = np.empty((0, 2), dtype=np.intp)
        if settings.pair_rescue:
            pairs = rescue_pairs(X, classes, groups, ability, settings.min_discrimination)
            self.funnel_["pair rescue"] = len(np.union1d(able, pairs))
        columns = X[:, able]
        kept = able[distinct(columns, class_separations(columns, classes), settings)]
        # A rescued pair works through its correlation, so step 2 must not part it.
        candidates = list(dict.fromkeys([*kept, *pairs.ravel()]))
        self.funnel_["collinearity"] = len(candidates)
        return np.array(candidates), [[candidates.index(member) for member in pair] for pair in pairs]

    def _search(
        self,
        X: Floats,
        classes: Indices,
        groups: Indices,
        pairs: list[list[int]],
        settings: ThreeStepSettings,
    ) -> tuple[Indices, Floats]:
        """Run step 3 on the candidates. Gives the chosen ones, and the frequency of each."""
        estimator = FuzzyArtmap() if self.estimator is None else self.estimator
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=settings.searches).tolist()
        costs: list[Cost] = []
        for seed in seeds:
            rows, folds = draw_trial(classes, groups, seed)
            costs.append(classification_cost(estimator, X[rows], classes[rows], folds))
        # The compiled costs release the interpreter lock, and a process would take longer to start.
        found = Parallel(n_jobs=self.n_jobs, prefer="threads")(
            delayed(anneal)(cost, X.shape[1], pairs, self.max_features, settings, seed)
            for cost, seed in zip(costs, seeds, strict=True)
        )
        frequency = np.bincount(np.concatenate(found), minlength=X.shape[1]) / len(found)
        return consensus(found, frequency, costs, self.max_features, settings.channel_charge), frequency

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _numbered(names: ArrayLike) -> Indices:
    return np.unique(np.asarray(names), return_inverse=True)[1]
