"""One fit of everything: the chain, the choice of method, the selection and the learner. Validation repeats it."""

from dataclasses import dataclass

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from ...spectra.chain.chain import Chain, Rows
from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..bundle.provenance import Choice
from ..datasets.dataset import Dataset
from ..datasets.folds import group_folds, strata
from ..genetic.regressor import GeneticProgram
from ..inference.model import Model
from ..inference.novelty import Novelty
from ..inference.tasks import Calibration, Classification, Quantity
from ..learners import Learner
from ..recipe import Recipe
from ..selection.discrimination import ability_of
from .model_selection import HeldOut, Table, chain_options, choose_learner, choose_table
from .outliers import outlying_samples
from .registry import AnyLearner, make_learner, make_selector

# Neighbouring scans are near copies: more of them add time and weight, but no knowledge.
_ROWS_A_SAMPLE = 30
_NOVELTY_FOLDS = 10
_RANKED = 30
_MIN_RECURRENCE = 0.25


@dataclass(frozen=True)
class Fit:
    """A model, how it was arrived at, the names of outlying samples, and the rows that it learned from."""

    model: Model
    choice: Choice
    outliers: tuple[str, ...]
    dataset: Dataset
    table: Table


def fit(dataset: Dataset, recipe: Recipe) -> Fit:
    """Fit on these samples alone."""
    # BLAS sums in another order with more threads, and the model must not depend on the machine's load.
    with threadpool_limits(1):
        chain, table = _features(dataset, recipe)
        outlying = outlying_samples(table.X, table.owners)
        outliers = tuple(dataset.samples[at].name for at in outlying)
        if recipe.remove_outliers and len(outlying):
            dataset = dataset.without(outlying)
            chain, table = _features(dataset, recipe)
        settled, held_out = choose_learner(table, recipe)
        learner = make_learner(settled, table.is_quantity)
        selected, choice = _select(table, settled, learner, chain.channels)
        learner.fit(table.X[:, selected], table.y)
        if isinstance(learner, GeneticProgram):
            choice = msgspec.structs.replace(
                choice, recurrence=_recurrence(learner.recurrence_, [chain.channels[at] for at in selected])
            )
        folds = group_folds(
            strata(table.y), table.groups if table.groups.any() else None, _NOVELTY_FOLDS, recipe.seed
        )
        task = _task(learner, dataset, table, selected, held_out, recipe)
        return Fit(
            Model(chain, selected, task, Novelty.fit(table.X, folds)), choice, outliers, dataset, table
        )


def _features(dataset: Dataset, recipe: Recipe) -> tuple[Chain, Table]:
    usual, rows, blanks = Chain.fit([*dataset.samples, *dataset.blanks], recipe.chain)
    settled = msgspec.structs.replace(
        recipe.chain, normalise=usual.levels.normalise, transform=usual.levels.transform
    )
    chains = [usual.with_scaler(rows, blanks, option) for option in chain_options(recipe, settled)]
    kept = _rows_to_learn_from(chains, rows)
    owners = rows.sample[kept]
    y, groups = dataset.y[owners], np.unique(dataset.groups[owners], return_inverse=True)[1]
    if len(set(y)) < max(2, len(dataset.classes)):
        raise InputError(
            "a class or the target is left without valid scans. Check the recipe's normalise key."
        )
    tables = [
        Table(chain.levels.scaled(chain.levels.normalised(rows.values[kept])), y, groups, owners)
        for chain in chains
    ]
    if not np.ptp(tables[0].X, axis=0).any():
        raise InputError("every channel is the same in all samples, so nothing can be learned.")
    best = choose_table(tables, recipe)
    return chains[best], tables[best]


def _rows_to_learn_from(chains: list[Chain], rows: Rows) -> Indices:
    sound = [np.isfinite(chain.levels.normalised(rows.values)).all(axis=1) for chain in chains]
    usable = np.flatnonzero(np.all(sound, axis=0))
    runs = np.split(usable, np.flatnonzero(np.diff(rows.sample[usable])) + 1)
    return np.concatenate([run[:: max(1, -(-len(run) // _ROWS_A_SAMPLE))] for run in runs])


def _select(
    table: Table, recipe: Recipe, learner: AnyLearner, channels: tuple[str, ...]
) -> tuple[Indices, Choice]:
    selector = make_selector(recipe, learner)
    merit = selector.fit(table.X, table.y, table.groups).merit_ if selector else ability_of(table.X, table.y)
    ranking = {channels[at]: float(merit[at]) for at in np.argsort(-merit, kind="stable")[:_RANKED]}
    if selector is None:
        return np.arange(len(channels)), Choice(
            recipe.method, "none", {"measured": len(channels)}, {}, ranking
        )
    selected = selector.get_support(indices=True)
    frequency = {channels[at]: float(selector.frequency_[at]) for at in selected}
    return selected, Choice(
        recipe.method, str(recipe.select), selector.funnel_, frequency, ranking, selector.curve_
    )


def _recurrence(shares: Floats, names: list[str]) -> dict[str, float]:
    return {
        names[at]: float(shares[at])
        for at in np.argsort(-shares, kind="stable")
        if shares[at] >= _MIN_RECURRENCE
    }


def _task(
    learner: AnyLearner, dataset: Dataset, table: Table, selected: Indices, held_out: HeldOut, recipe: Recipe
) -> Classification | Quantity:
    if isinstance(learner, Learner):
        calibration = Calibration.fit(held_out.said, held_out.truth, len(set(table.groups)))
        return Classification(dataset.classes, learner.export(), calibration)
    errors = held_out.said - held_out.truth
    return Quantity.fit(recipe.quantity or "target", learner.export(), table.X[:, selected], table.y, errors)
