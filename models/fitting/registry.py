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

DEFAULT_MAX_FEATURES = 20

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
    known = _FOR_QUANTITIES if is_quantity else _FOR_CLASSES
    if method != "auto" and method not in known:
        has = "a target" if is_quantity else "labels"
        raise InputError(
            f"the data have {has}, which method {method} cannot learn. Use one of: auto, {', '.join(known)}."
        )


def make_learner(recipe: Recipe, is_quantity: bool) -> AnyLearner:
    check_method(recipe.method, is_quantity)
    return (_FOR_QUANTITIES if is_quantity else _FOR_CLASSES)[recipe.method](recipe)


def make_selector(recipe: Recipe, learner: AnyLearner, *, hasty: bool = False) -> Selector | None:
    """A ``hasty`` selector stands in for the recipe's where many fits are needed, and does about as well."""
    select, most, seed = (
        recipe.select or "three-step",
        recipe.max_features or DEFAULT_MAX_FEATURES,
        recipe.seed,
    )
    if select == "none":
        return None
    guide = _guide(learner)
    if hasty and select in ("three-step", "rf-rfe", "sffs"):
        given = recipe.three_step
        brief = msgspec.structs.replace(
            given, searches=1, temperatures=min(given.temperatures, 20), moves=min(given.moves, 20)
        )
        return ThreeStepSelector(guide, most, brief, random_state=seed)
    if select == "three-step":
        judge = None if guide is learner or isinstance(learner, GeneticProgram) else learner
        return ThreeStepSelector(guide, most, recipe.three_step, random_state=seed, judge=judge)
    if select == "rf-rfe":
        return ForestElimination(most, random_state=seed)
    if select == "sffs":
        return FloatingSelector(guide, most, seed)
    return RankingSelector(select, most, seed)


def _guide(learner: AnyLearner) -> Learner | None:
    """Return the compiled learner that is most like this one, to steer a search of thousands of moves."""
    if isinstance(learner, FuzzyArtmap | ShrinkageLda):
        return learner
    if isinstance(learner, QuantityLearner):
        return None
    return FuzzyArtmap() if isinstance(learner, learners.RandomForest) else ShrinkageLda()
