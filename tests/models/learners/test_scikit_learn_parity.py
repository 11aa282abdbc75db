import numpy as np
import pytest
from sklearn.base import is_regressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from ionnose.models import learners
from ionnose.models.genetic.regressor import GeneticProgram
from ionnose.models.recipe import GeneticSettings

BRIEF_GP = GeneticSettings(population=30, generations=10, runs=2)


@parametrize_with_checks(
    [
        *(
            learners.PlsDa(),
            learners.PcaLdaKnn(),
            learners.PenalisedDiscriminant(),
            learners.RandomForest(10),
        ),
        *(
            learners.LinearSvm(),
            learners.Pls(),
            learners.NeuralNetwork(),
            learners.RbfNetwork(),
            GeneticProgram(BRIEF_GP),
        ),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "learner",
    [
        learners.PlsDa(),
        learners.RandomForest(20),
        learners.LinearSvm(),
        learners.Pls(),
        learners.NeuralNetwork(),
    ],
)
def test_the_exported_arrays_predict_as_the_fitted_estimator_does(learner, classes):
    random = np.random.default_rng(0)
    y, new = np.arange(60) % classes, random.normal(size=(300, 6))
    ours = learner.fit(random.normal(size=(60, 6)) + y[:, None] / 3, y).predict(new)
    theirs = np.squeeze(learner.estimator_.predict(new))
    if isinstance(learner, learners.NeuralNetwork):
        theirs = theirs * y.std() + y.mean()
    np.testing.assert_allclose(
        ours, theirs.argmax(axis=1) if theirs.ndim == 2 and not is_regressor(learner) else theirs
    )
