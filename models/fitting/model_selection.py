"""Cross-validation inside the training rows: it settles what the recipe leaves open, and calibrates predictions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ...spectra.chain.scaling import Scaler
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold, renumbered
from ..learners import Learner
from ..predictors import Blend
from ..recipe import Recipe
from ..selection.trials import draw_inner_folds
from .blend import fit_blend, quantity_folds
from .registry import make_learner, make_selector

# A later, less simple option must beat an earlier one by this many standard errors of their difference.
# Both are judgements: the default preprocessing yields only to clear evidence, and a learner to a slight lead.
_LEARNER_MARGIN_SE = 0.3
_CHAIN_MARGIN_SE = 2.0
# Repeats of the folds, which trade time against the luck of one split. Judgements too.
_LEARNER_REPEATS = 3
_CHAIN_REPEATS = 2
# A selection for a quantity is often lucky in one split, so the blend of all channels yields only to a clear lead.
_BLEND_MARGIN_SE = 1.5
_BLEND_REPEATS = 1
# Bounds the time that an interval takes. Models of more rows are better, so their intervals err on the wide side.
_MAX_INTERVAL_ROWS = 400
# Added to the seed, so that the interval's folds are none of those that chose the chain or the learner.
_INTERVAL_SEED_OFFSET = max(_LEARNER_REPEATS, _CHAIN_REPEATS)


@dataclass(frozen=True)
class Table:
    """Scaled rows, with the class or target of each, its group, the sample that it came from, and their scaler."""

    X: Floats
    y: NDArray[Any]
    groups: Indices
    sample_of_row: Indices
    scaler: Scaler

    @property
    def is_quantity(self) -> bool:
        return self.y.dtype.kind == "f"

    @property
    def can_compare(self) -> bool:
        """A class in one group is tested on near copies of its training rows, which every option gets right."""
        return self.is_quantity or all(np.ptp(self.groups[self.y == label]) for label in set(self.y))


@dataclass(frozen=True)
class HeldOut:
    """For each row that was tested: the learner's class scores or value, the truth, and the row's group."""

    predicted: Floats
    truth: NDArray[Any]
    groups: Indices

    def losses(self) -> Floats:
        """Return each row's squared error, or 1 where its class is wrong."""
        if self.predicted.ndim == 1:
            return np.asarray(np.square(self.predicted - self.truth))
        return np.asarray(self.predicted.argmax(axis=1) != self.truth, dtype=np.float64)


def cross_validate(table: Table, recipe: Recipe, repeats: int = 1) -> HeldOut:
    """Select and fit in each fold, with the fast form of the selection."""
    predicted = []
    tested = []
    for seed, (train, test) in _folds(table, recipe.seed, repeats):
        predicted.append(_predict_fold(table, replace(recipe, seed=seed), train, test))
        tested.append(test)
    held_out = np.concatenate(tested)
    return HeldOut(np.concatenate(predicted), table.y[held_out], table.groups[held_out])


def is_blend(recipe: Recipe) -> bool:
    """Tell whether a recipe from ``choose_learner`` stands for the blend, which leaves the method open."""
    return recipe.method == "auto"


def blend_of(table: Table, recipe: Recipe, rows: Indices | slice = slice(None)) -> Blend:
    """Fit the blend to these rows of a quantity's table."""
    return fit_blend(
        table.X[rows], table.y[rows], table.groups[rows], table.scaler, recipe.chain, recipe.seed
    )


def _predict_fold(table: Table, recipe: Recipe, train: Indices, test: Indices) -> Floats:
    if is_blend(recipe):
        return blend_of(table, recipe, train).values(table.X[test])
    X = table.X[train]
    y = table.y[train]
    learner = make_learner(recipe, table.is_quantity)
    selector = make_selector(recipe, learner, fast=True)
    columns: slice | NDArray[np.bool_] = slice(None)
    if selector is not None and y.min() < y.max():
        columns = selector.fit(X, y, table.groups[train]).get_support()
    learner.fit(X[:, columns], y)
    rows = table.X[test][:, columns]
    return learner.predict_proba(rows) if isinstance(learner, Learner) else learner.predict(rows)


def choose_learner(table: Table, recipe: Recipe) -> tuple[Recipe, HeldOut]:
    """Return the recipe with its method and selection settled, and its held-out predictions."""
    if table.is_quantity:
        chosen = _choose_for_quantity(table, recipe)
        return chosen, _held_out_afresh(table, chosen)
    if recipe.method == "auto" and not table.can_compare:
        recipe = replace(recipe, method="artmap")
    options = _learner_options(recipe, table.is_quantity)
    repeats = _LEARNER_REPEATS if len(options) > 1 else 1
    trials = [cross_validate(table, option, repeats) for option in options]
    best = _simplest_of_the_best(trials, _LEARNER_MARGIN_SE)
    return options[best], trials[best]


def _choose_for_quantity(table: Table, recipe: Recipe) -> Recipe:
    options = _learner_options(recipe, is_quantity=True)
    if len(options) == 1:
        return options[0]
    repeats = _BLEND_REPEATS if is_blend(options[0]) else _LEARNER_REPEATS
    trials = [cross_validate(table, option, repeats) for option in options]
    if is_blend(options[0]):
        if _simplest_of_the_best(trials, _BLEND_MARGIN_SE) == 0:
            return options[0]
        del options[0], trials[0]
    return options[_simplest_of_the_best(trials, _LEARNER_MARGIN_SE)]


def _held_out_afresh(table: Table, recipe: Recipe) -> HeldOut:
    """Cross-validate a quantity on new folds, since the errors by which an option won are too small."""
    rows = np.arange(0, len(table.y), math.ceil(len(table.y) / _MAX_INTERVAL_ROWS))
    folds = quantity_folds(table.y[rows], table.groups[rows], recipe.seed + _INTERVAL_SEED_OFFSET)
    predicted = [_predict_fold(table, recipe, rows[train], rows[test]) for train, test in folds]
    tested = np.concatenate([rows[test] for _, test in folds])
    return HeldOut(np.concatenate(predicted), table.y[tested], table.groups[tested])


def chain_options(recipe: Recipe, default: ChainRecipe) -> list[ChainRecipe]:
    """List the normalisations and transforms that ``auto`` tries, the ``default`` one first."""
    if recipe.method != "auto":
        return [default]
    normalisations = [default.normalise]
    if recipe.chain.normalise == "auto" and default.normalise != "none":
        normalisations += ["none", "base-peak"]
    options = [replace(default, normalise=normalise) for normalise in normalisations]
    if recipe.chain.transform == "auto" and default.transform != "none":
        options += [replace(default, transform="log"), replace(default, transform="none")]
    return options


def choose_table(tables: Sequence[Table], recipe: Recipe) -> int:
    """Return the position of the best preprocessing of the same rows, as judged by a fast learner."""
    if len(tables) == 1 or not tables[0].can_compare:
        return 0
    if tables[0].is_quantity:
        fast_recipe = replace(recipe, method="rbf", select="none")
    else:
        fast_recipe = replace(recipe, method="lda", select="correlation")
    trials = [cross_validate(table, fast_recipe, _CHAIN_REPEATS) for table in tables]
    return _simplest_of_the_best(trials, _CHAIN_MARGIN_SE)


def _learner_options(recipe: Recipe, is_quantity: bool) -> list[Recipe]:
    """List the recipes to compare, the preferred first. One that is still ``auto`` is the blend."""
    may_use_all = recipe.select is None and recipe.max_features is None
    selecting = replace(recipe, select=recipe.select or "three-step")
    using_all = replace(recipe, select="none")
    if recipe.method == "gp" and may_use_all:
        return [using_all]
    if recipe.method != "auto":
        return [selecting]
    if not is_quantity:
        return [replace(selecting, method=method) for method in ("lda", "artmap")]
    if recipe.select == "none":
        return [using_all]
    on_selected = [replace(selecting, method=method) for method in ("pls", "rbf")]
    return [using_all, *on_selected] if may_use_all else on_selected


def _folds(table: Table, seed: int, repeats: int) -> Iterator[tuple[int, Fold]]:
    for repeat_seed in range(seed, seed + repeats):
        rows, folds = draw_inner_folds(table.y, table.groups, repeat_seed)
        for train, test in folds:
            yield repeat_seed, (rows[train], rows[test])


def _simplest_of_the_best(trials: Sequence[HeldOut], margin_se: float) -> int:
    """Return the first trial whose loss, paired by group, is within so many standard errors of the lowest."""
    groups = renumbered(trials[0].groups)
    losses = np.array([np.bincount(groups, trial.losses()) for trial in trials])
    excess = losses - losses[losses.mean(axis=1).argmin()]
    tolerance = margin_se * excess.std(axis=1) / np.sqrt(excess.shape[1])
    return int(np.argmax(excess.mean(axis=1) <= tolerance))
