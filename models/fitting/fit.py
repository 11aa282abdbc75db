"""One fit of everything: the chain, the choice of method, the selection and the learner. Validation repeats it."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from ...spectra.chain.chain import Chain, Rows
from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..bundle.provenance import Choice
from ..datasets.dataset import Dataset
from ..datasets.folds import renumbered
from ..genetic.regressor import GeneticProgram
from ..inference.model import Model
from ..inference.tasks import Calibration, Classification, Quantity
from ..inference.training_rows import TrainingRows
from ..predictors import Classifier, Regressor
from ..recipe import Recipe
from ..selection.discrimination import univariate_scores
from .blend import describe_members
from .model_selection import HeldOut, Table, blend_of, chain_options, choose_learner, choose_table, is_blend
from .novelty_limits import NoveltyFit, fit_novelty
from .outliers import outlying_samples
from .registry import AnyLearner, make_learner, make_selector
from .slips import slipped_targets

# Neighbouring scans are near copies: more of them add time and weight, but no knowledge.
_MAX_ROWS_PER_SAMPLE = 30
# These two only bound the lists in the report.
_MAX_RANKED_CHANNELS = 30
_MIN_RECURRENCE = 0.25


@dataclass(frozen=True)
class Fit:
    """A model, how it was arrived at, the names of outlying samples, and the rows that it learned from."""

    model: Model
    choice: Choice
    outliers: tuple[str, ...]
    dataset: Dataset
    table: Table
    slipped: Indices
    """The positions, before any removal, of the outliers whose target seems mistyped."""


def fit(dataset: Dataset, recipe: Recipe) -> Fit:
    """Fit on these samples alone."""
    # BLAS sums in another order with more threads, and the model must not depend on the machine's load.
    with threadpool_limits(1):
        chain, readings, table = _fit_chain(dataset, recipe)
        known = _fit_novelty(dataset, table, recipe)
        slipped = slipped_targets(table.X, table.y, _replicates(dataset, table), table.sample_of_row)
        far = outlying_samples(table.X, table.sample_of_row)
        outlying = np.unique(np.concatenate([far, known.duds, slipped]))
        outliers = tuple(dataset.samples[position].name for position in outlying)
        if recipe.remove_outliers and len(outlying):
            dataset = dataset.without(outlying)
            chain, readings, table = _fit_chain(dataset, recipe)
            known = _fit_novelty(dataset, table, recipe)
        chosen_recipe, held_out = choose_learner(table, recipe)
        predictor, selected, choice = _fit_predictor(table, chosen_recipe, chain.channels)
        task = _fit_task(predictor, dataset, table, selected, held_out, recipe)
        training_rows = _training_rows_to_keep(readings, table, _replicates(dataset, table), known.rows)
        model = Model(chain, selected, task, known.novelty, training_rows, known.neighbours)
        return Fit(model, choice, outliers, dataset, table, slipped)


def _replicates(dataset: Dataset, table: Table) -> Indices:
    return renumbered(dataset.replicate_groups[table.sample_of_row])


def _fit_novelty(dataset: Dataset, table: Table, recipe: Recipe) -> NoveltyFit:
    """Set the limits on replicates: with a batch left out in turn, drift would pass as known."""
    return fit_novelty(table.X, table.y, _replicates(dataset, table), table.sample_of_row, recipe.seed)


def _fit_chain(dataset: Dataset, recipe: Recipe) -> tuple[Chain, Floats, Table]:
    """Fit each preprocessing that the recipe allows, and return the best with its rows, as read and as scaled."""
    default, rows, blanks = Chain.fit([*dataset.samples, *dataset.blanks], recipe.chain)
    default_recipe = msgspec.structs.replace(
        recipe.chain, normalise=default.levels.normalise, transform=default.levels.transform
    )
    chains = [default.with_scaler(rows, blanks, option) for option in chain_options(recipe, default_recipe)]
    kept = _training_rows(chains, rows)
    sample_of_row = rows.sample[kept]
    y = dataset.y[sample_of_row]
    groups = renumbered(dataset.selection_groups[sample_of_row])
    if len(set(y)) < max(2, len(dataset.classes)):
        raise InputError(
            "a class or the target is left without valid scans. Check the recipe's normalise key."
        )
    tables = [
        Table(
            chain.levels.scaled(chain.levels.normalised(rows.values[kept])),
            y,
            groups,
            sample_of_row,
            chain.levels,
        )
        for chain in chains
    ]
    if not np.ptp(tables[0].X, axis=0).any():
        raise InputError("every channel is the same in all samples, so nothing can be learned.")
    best = choose_table(tables, recipe)
    return chains[best], rows.values[kept], tables[best]


def _training_rows(chains: list[Chain], rows: Rows) -> Indices:
    """Return the rows that every chain can normalise, thinned evenly within each sample."""
    is_finite = [np.isfinite(chain.levels.normalised(rows.values)).all(axis=1) for chain in chains]
    valid = np.flatnonzero(np.all(is_finite, axis=0))
    sample_starts = np.flatnonzero(np.diff(rows.sample[valid])) + 1
    thinned = []
    for sample_rows in np.split(valid, sample_starts):
        stride = max(1, math.ceil(len(sample_rows) / _MAX_ROWS_PER_SAMPLE))
        thinned.append(sample_rows[::stride])
    return np.concatenate(thinned)


def _fit_predictor(
    table: Table, recipe: Recipe, channels: tuple[str, ...]
) -> tuple[Classifier | Regressor, Indices, Choice]:
    """Select and fit by a recipe from ``choose_learner``."""
    if is_blend(recipe):
        blend = blend_of(table, recipe)
        selected, choice = _all_channels(table, "blend", channels)
        return blend, selected, msgspec.structs.replace(choice, blend=describe_members(blend))
    learner = make_learner(recipe, table.is_quantity)
    selected, choice = _select_channels(table, recipe, learner, channels)
    learner.fit(table.X[:, selected], table.y)
    if isinstance(learner, GeneticProgram):
        names = [channels[position] for position in selected]
        choice = msgspec.structs.replace(choice, recurrence=_recurrence(learner.recurrence_, names))
    return learner.export(), selected, choice


def _all_channels(table: Table, method: str, channels: tuple[str, ...]) -> tuple[Indices, Choice]:
    ranking = _ranking(univariate_scores(table.X, table.y), channels)
    return np.arange(len(channels)), Choice(method, "none", {"measured": len(channels)}, {}, ranking)


def _select_channels(
    table: Table, recipe: Recipe, learner: AnyLearner, channels: tuple[str, ...]
) -> tuple[Indices, Choice]:
    selector = make_selector(recipe, learner)
    if selector is None:
        return _all_channels(table, recipe.method, channels)
    selector.fit(table.X, table.y, table.groups)
    selected = selector.get_support(indices=True)
    choice = Choice(
        method=recipe.method,
        select=str(recipe.select),
        funnel=selector.funnel_,
        frequency={channels[position]: float(selector.frequency_[position]) for position in selected},
        ranking=_ranking(selector.merit_, channels),
        curve=selector.curve_,
    )
    return selected, choice


def _ranking(merit: Floats, channels: tuple[str, ...]) -> dict[str, float]:
    best = np.argsort(-merit, kind="stable")[:_MAX_RANKED_CHANNELS]
    return {channels[position]: float(merit[position]) for position in best}


def _recurrence(fractions: Floats, names: list[str]) -> dict[str, float]:
    return {
        names[position]: float(fractions[position])
        for position in np.argsort(-fractions, kind="stable")
        if fractions[position] >= _MIN_RECURRENCE
    }


def _fit_task(
    predictor: Classifier | Regressor,
    dataset: Dataset,
    table: Table,
    selected: Indices,
    held_out: HeldOut,
    recipe: Recipe,
) -> Classification | Quantity:
    group_count = len(set(table.groups))
    if isinstance(predictor, Classifier):
        calibration = Calibration.fit(held_out.predicted, held_out.truth, group_count)
        return Classification(dataset.classes, predictor, calibration)
    errors = held_out.predicted - held_out.truth
    name = recipe.quantity or "target"
    return Quantity.fit(name, predictor, table.X[:, selected], table.y, errors, group_count)


def _training_rows_to_keep(
    readings: Floats, table: Table, replicates: Indices, rows: Indices
) -> TrainingRows:
    if table.is_quantity:
        return TrainingRows(readings[rows], replicates[rows], targets=table.y[rows])
    return TrainingRows(readings[rows], replicates[rows], classes=table.y[rows])
