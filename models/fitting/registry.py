"""The estimators that a recipe's ``method`` and ``select`` name."""

from collections.abc import Callable, Mapping

import msgspec

from ...spectra.errors import InputError
from .. import learners
from ..genetic.regressor import GeneticProgram
from ..learners import FuzzyArtmap, Learner, QuantityLearner, ShrinkageLda
from ..recipe import Recipe
from ..selection.base import Selector
from ..selection.elimination import ForestElimination
from ..selection.floating import FloatingSelector
from ..selection.ranking import RankingSelector
from ..selection.three_step import ThreeStepSelector

AnyLearner = Learner | QuantityLearner

# A judgement: few enough masses for a quadrupole to scan quickly, and for a person to look through.
DEFAULT_MAX_FEATURES = 20

_SLOW_SELECTIONS = ("three-step", "rf-rfe", "sffs")
# A judgement: one search of 20 × 20 moves is a twenty-fifth of the work of the default five of 50 × 40.
_FAST_TEMPERATURES = 20
_FAST_MOVES = 20

_FOR_CLASSES: Mapping[str, Callable[[Recipe], AnyLearner]] = {
    "artmap": lambda recipe: FuzzyArtmap(random_state=recipe.seed),
    "lda": lambda _: ShrinkageLda(),
    "pls": lambda _: learners.PlsDa(),
    "pca-lda-knn": lambda _: learners.PcaLdaKnn(),
    "pda": lambda _: learners.PenalisedDiscriminant(),
    "forest": lambda recipe: learners.RandomForest(random_state=recipe.seed),
    "svm": lambda _: learners.LinearSvm(),
}
_FOR_QUANTITIES: Mapping[str, Callable[[Recipe], AnyLearner]] = {
    "pls": lambda _: learners.Pls(),
    "mlp": lambda recipe: learners.NeuralNetwork(random_state=recipe.seed),
    "rbf": lambda _: learners.RbfNetwork(),
    "gp": lambda recipe: GeneticProgram(recipe.gp, recipe.seed),
}


def check_method(method: str, is_quantity: bool) -> None:
    """Raise ``InputError`` if the method is for classes and the data have a target, or the reverse."""
    known = _FOR_QUANTITIES if is_quantity else _FOR_CLASSES
    if method != "auto" and method not in known:
        has = "a target" if is_quantity else "labels"
        raise InputError(
            f"the data have {has}, which method {method} cannot learn. Use one of: auto, {', '.join(known)}."
        )


def make_learner(recipe: Recipe, is_quantity: bool) -> AnyLearner:
    """Return the unfitted learner of a recipe whose method is no longer ``auto``."""
    check_method(recipe.method, is_quantity)
    factories = _FOR_QUANTITIES if is_quantity else _FOR_CLASSES
    return factories[recipe.method](recipe)


def make_selector(recipe: Recipe, learner: AnyLearner, *, fast: bool = False) -> Selector | None:
    """Return the recipe's unfitted selector, or ``None`` if it keeps all channels.

    With ``fast``, one short search stands in for a slow selection, for use where many fits are needed.
    """
    select = recipe.select or "three-step"
    max_features = recipe.max_features or DEFAULT_MAX_FEATURES
    seed = recipe.seed
    if select == "none":
        return None
    surrogate = _surrogate(learner)
    if fast and select in _SLOW_SELECTIONS:
        settings = recipe.three_step
        shortened = msgspec.structs.replace(
            settings,
            searches=1,
            temperatures=min(settings.temperatures, _FAST_TEMPERATURES),
            moves=min(settings.moves, _FAST_MOVES),
        )
        return ThreeStepSelector(surrogate, max_features, shortened, random_state=seed)
    if select == "three-step":
        judge = None if surrogate is learner or isinstance(learner, GeneticProgram) else learner
        return ThreeStepSelector(surrogate, max_features, recipe.three_step, random_state=seed, judge=judge)
    if select == "rf-rfe":
        return ForestElimination(max_features, random_state=seed)
    if select == "sffs":
        return FloatingSelector(surrogate, max_features, seed)
    return RankingSelector(select, max_features, seed)


def _surrogate(learner: AnyLearner) -> Learner | None:
    """Return the compiled learner that is most like this one, to steer a search of thousands of moves."""
    if isinstance(learner, FuzzyArtmap | ShrinkageLda):
        return learner
    if isinstance(learner, QuantityLearner):
        return None
    return FuzzyArtmap() if isinstance(learner, learners.RandomForest) else ShrinkageLda()
