"""One fit of everything: the chain, the selection and the learner. Validation repeats it in each fold."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ..spectra.chain import Chain
from ..spectra.errors import InputError
from ..spectra.scan import Floats, Indices
from .dataset import Dataset
from .folds import group_folds
from .learners import make_learner
from .model import Classification, Model
from .novelty import Novelty
from .recipe import Recipe
from .selection.three_step import ThreeStepSelector

# Neighbouring scans are near copies: more of them add time and weight, but no knowledge.
_ROWS_A_SAMPLE = 30
_NOVELTY_FOLDS = 10


@dataclass(frozen=True)
class Fit:
    """A model, the channels left after each step, and how often each selected one was chosen."""

    model: Model
    funnel: dict[str, int]
    frequency: dict[str, float]


def fit(dataset: Dataset, recipe: Recipe) -> Fit:
    """Fit on these samples alone."""
    # BLAS sums in another order with more threads, and the model must not depend on the machine's load.
    with threadpool_limits(1):
        chain, X, owners = _features(dataset, recipe)
        y, groups = dataset.y[owners], dataset.groups[owners]
        learner = make_learner(recipe.method, recipe.seed)
        selected, funnel, frequency = np.arange(X.shape[1]), {"measured": X.shape[1]}, {}
        if recipe.select == "three-step":
            selector = ThreeStepSelector(
                learner, recipe.max_features, recipe.three_step, random_state=recipe.seed
            )
            selected = selector.fit(X, y, groups).get_support(indices=True)
            funnel = selector.funnel_
            frequency = {chain.channels[at]: float(selector.frequency_[at]) for at in selected}
        learner.fit(X[:, selected], y)
        task = Classification(tuple(dataset.classes[at] for at in learner.classes_), learner.export())
        novelty = Novelty.learn(X, group_folds(y, groups, _NOVELTY_FOLDS, recipe.seed))
        return Fit(Model(chain, selected, task, novelty), funnel, frequency)


def _features(dataset: Dataset, recipe: Recipe) -> tuple[Chain, Floats, Indices]:
    chain, rows = Chain.learn([*dataset.samples, *dataset.blanks], recipe.chain)
    X = chain.levels.scaled(chain.levels.normalised(rows.values))
    usable = np.flatnonzero(np.isfinite(X).all(axis=1))
    runs = np.split(usable, np.flatnonzero(np.diff(rows.sample[usable])) + 1)
    kept = np.concatenate([run[:: -(-len(run) // _ROWS_A_SAMPLE)] for run in runs])
    if len(set(dataset.y[rows.sample[kept]])) < 2:
        raise InputError("fewer than two classes have a valid scan. Check the recipe's normalise key.")
    if not np.ptp(X[kept], axis=0).any():
        raise InputError("every channel is the same in all samples, so the classes cannot be told apart.")
    return chain, X[kept], rows.sample[kept]
