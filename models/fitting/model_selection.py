"""Cross-validation inside the training rows: it settles what the recipe leaves open, and calibrates the answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold
from ..learners import Learner
from ..recipe import Recipe
from ..selection.trials import draw_trial
from .registry import make_learner, make_selector

replace = msgspec.structs.replace

# A later, less simple option must beat an earlier one by this many standard errors of their difference.
_FOR_A_LEARNER = 0.3
_FOR_A_CHAIN = 2.0


@dataclass(frozen=True)
class Table:
    """Scaled rows, with the class or target of each, its group, and the sample that it came from."""

    X: Floats
    y: NDArray[Any]
    groups: Indices
    owners: Indices

    @property
    def is_quantity(self) -> bool:
        return self.y.dtype.kind == "f"

    @property
    def can_compare(self) -> bool:
        """A class in one group is tested on near copies of its training rows, which every option gets right."""
        return self.is_quantity or all(np.ptp(self.groups[self.y == label]) for label in set(self.y))


@dataclass(frozen=True)
class HeldOut:
    """For each row that was tested: the learner's shares or value, the truth, and the row's group."""

    said: Floats
    truth: NDArray[Any]
    groups: Indices

    def losses(self) -> Floats:
        if self.said.ndim == 1:
            return np.asarray(np.square(self.said - self.truth))
        return np.asarray(self.said.argmax(axis=1) != self.truth, dtype=np.float64)


def cross_validate(table: Table, recipe: Recipe, repeats: int = 1) -> HeldOut:
    """Select and learn in each fold, with the hasty form of the selection."""
    said, tested = [], []
    for seed, (train, test) in _folds(table, recipe.seed, repeats):
        X, y = table.X[train], table.y[train]
        learner = make_learner(replace(recipe, seed=seed), table.is_quantity)
        selector = make_selector(replace(recipe, seed=seed), learner, hasty=True)
        can_select = selector is not None and y.min() < y.max()
        columns = (
            selector.fit(X, y, table.groups[train]).get_support() if selector and can_select else slice(None)
        )
        rows = table.X[test][:, columns]
        if isinstance(learner, Learner):
            said.append(learner.fit(X[:, columns], y).predict_proba(rows))
        else:
            said.append(learner.fit(X[:, columns], y).predict(rows))
        tested.append(test)
    held_out = np.concatenate(tested)
    return HeldOut(np.concatenate(said), table.y[held_out], table.groups[held_out])


def choose_learner(table: Table, recipe: Recipe) -> tuple[Recipe, HeldOut]:
    """Return the recipe with its method and selection settled, and its held-out answers."""
    if recipe.method == "auto" and not table.can_compare:
        recipe = replace(recipe, method="artmap")
    options = list(_learners(recipe, table.is_quantity))
    trials = [cross_validate(table, option, repeats=3 if len(options) > 1 else 1) for option in options]
    best = _simplest_of_the_best(trials, _FOR_A_LEARNER)
    return options[best], trials[best]


def chain_options(recipe: Recipe, usual: ChainRecipe) -> list[ChainRecipe]:
    """List the normalisations and transforms that ``auto`` tries, the ``usual`` one first."""
    if recipe.method != "auto":
        return [usual]
    normalisations = [usual.normalise]
    if recipe.chain.normalise == "auto" and usual.normalise != "none":
        normalisations += ["none", "base-peak"]
    options = [replace(usual, normalise=normalise) for normalise in normalisations]
    if recipe.chain.transform == "auto" and usual.transform != "none":
        options += [replace(usual, transform="log"), replace(usual, transform="none")]
    return options


def choose_table(tables: Sequence[Table], recipe: Recipe) -> int:
    """Pick among the same rows, prepared in different ways, by a quick learner."""
    if len(tables) == 1 or not tables[0].can_compare:
        return 0
    quick = (
        replace(recipe, method="rbf", select="none")
        if tables[0].is_quantity
        else replace(recipe, method="lda", select="correlation")
    )
    return _simplest_of_the_best([cross_validate(table, quick, repeats=2) for table in tables], _FOR_A_CHAIN)


def _learners(recipe: Recipe, is_quantity: bool) -> Iterator[Recipe]:
    """Return the options, the simplest first."""
    free = recipe.select is None and recipe.max_features is None
    selecting = replace(recipe, select=recipe.select or "three-step")
    if recipe.method != "auto":
        yield replace(recipe, select="none") if recipe.method == "gp" and free else selecting
    elif not is_quantity:
        yield from (replace(selecting, method=method) for method in ("lda", "artmap"))
    else:
        selections = (selecting, replace(recipe, select="none")) if free else (selecting,)
        yield from (replace(option, method=method) for option in selections for method in ("pls", "rbf"))


def _folds(table: Table, seed: int, repeats: int) -> Iterator[tuple[int, Fold]]:
    for repeat in range(seed, seed + repeats):
        rows, folds = draw_trial(table.y, table.groups, repeat)
        yield from ((repeat, (rows[train], rows[test])) for train, test in folds)


def _simplest_of_the_best(trials: Sequence[HeldOut], standard_errors: float) -> int:
    groups = np.unique(trials[0].groups, return_inverse=True)[1]
    losses = np.array([np.bincount(groups, trial.losses()) for trial in trials])
    excess = losses - losses[losses.mean(axis=1).argmin()]
    return int(
        np.argmax(excess.mean(axis=1) <= standard_errors * excess.std(axis=1) / np.sqrt(excess.shape[1]))
    )
