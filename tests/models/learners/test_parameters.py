import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from ionnose.models import learners
from ionnose.models.genetic.regressor import GeneticProgram
from ionnose.models.learners.parameters import checked_settings
from ionnose.models.recipe import GeneticSettings, ThreeStepSettings
from ionnose.models.selection.elimination import ForestElimination
from ionnose.models.selection.floating import FloatingSelector
from ionnose.models.selection.ranking import RankingSelector
from ionnose.models.selection.three_step import ThreeStepSelector
from ionnose.spectra.errors import InputError

X = np.random.default_rng(0).normal(size=(12, 3))
y = np.arange(12) % 2

ESTIMATORS = [
    *(getattr(learners, name)() for name in learners.__all__ if not name.endswith("Learner")),
    GeneticProgram(),
    ForestElimination(),
    FloatingSelector(),
    RankingSelector(),
    ThreeStepSelector(),
]
PARAMETERS = [(estimator, name) for estimator in ESTIMATORS for name in estimator.get_params()]


@pytest.mark.parametrize(("estimator", "name"), PARAMETERS, ids=str)
def test_every_parameter_is_documented_and_checked_before_anything_is_fitted(estimator, name):
    assert f"{name}: " in type(estimator).__doc__
    for value in ("many", -0.5, np.nan, np.inf, [1]):
        refused = clone(estimator).set_params(**{name: value})
        with pytest.raises(InputError, match=f"^{type(estimator).__name__}: {name} "):
            refused.fit(X, y)
        with pytest.raises(NotFittedError):
            check_is_fitted(refused)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (learners.FuzzyArtmap(vigilance=1.01), "vigilance is 1.01. Use a number of at least 0 and at most 1"),
        (learners.ShrinkageLda(0), "shrinkage is 0. Use a number above 0 and at most 1"),
        (learners.Pls(0), "n_components is 0. Use an integer of at least 1"),
        (learners.RandomForest(random_state=-1), "random_state is -1"),
        (RankingSelector("anova"), "Use one of: vip, correlation"),
        (FloatingSelector(learners.ShrinkageLda), "Use an instance of"),
        (ThreeStepSelector(learners.ShrinkageLda(0)), "ShrinkageLda: shrinkage is 0"),
        (FloatingSelector(learners.FuzzyArtmap(alpha=-1)), "FuzzyArtmap: alpha is -1"),
        (GeneticProgram(ThreeStepSettings()), "Use a GeneticSettings"),
        (GeneticProgram({"population": 0}), "population"),
    ],
)
def test_the_message_gives_the_value_and_the_cure(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(X, y)


@pytest.mark.parametrize(
    "estimator",
    [
        learners.ShrinkageLda(1),
        learners.NeuralNetwork(np.int64(1), decay=0, random_state=np.random.RandomState(0)),
        learners.RandomForest(1, random_state=None),
    ],
)
def test_limits_and_numpy_values_are_accepted(estimator):
    assert estimator.fit(X, y).predict(X).shape == y.shape


def test_settings_may_hold_numpy_numbers():
    program = GeneticProgram({"runs": np.int64(2)})
    assert checked_settings(program, GeneticSettings) == GeneticSettings(runs=2)
