import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from ionnose.models.learners import FuzzyArtmap, ShrinkageLda
from ionnose.models.recipe import ThreeStepSettings
from ionnose.models.selection.three_step import ThreeStepSelector
from ionnose.spectra.errors import InputError

BRIEF = ThreeStepSettings(searches=2, temperatures=5, moves=5)
each_learner = pytest.mark.parametrize("learner", [FuzzyArtmap(), ShrinkageLda()], ids=["artmap", "lda"])


def planted(y, n_channels, n_informative, gap, seed=0):
    X = np.random.default_rng(seed).normal(size=(len(y), n_channels))
    X[:, :n_informative] += gap * y[:, None]
    return X


@parametrize_with_checks([ThreeStepSelector(settings=BRIEF)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@each_learner
def test_a_pair_that_works_only_together_is_rescued(learner):
    y = np.arange(80) % 2
    X = planted(y, 300, 0, 0)
    X[:, 200] = X[:, 17] + 0.5 * y + 0.05 * X[:, 200]
    selector = ThreeStepSelector(learner).fit(X, y)
    assert selector.merit_[[17, 200]].max() < 0.5
    assert selector.get_support()[[17, 200]].all()
    without = ThreeStepSelector(learner, settings=ThreeStepSettings(pair_rescue=False)).fit(X, y)
    assert not without.get_support()[[17, 200]].all()


@each_learner
def test_an_easy_problem_keeps_channels_in_reserve(learner):
    y, unseen = np.arange(20) % 2, np.arange(2000) % 2
    model = make_pipeline(ThreeStepSelector(learner), learner).fit(planted(y, 200, 15, 4), y)
    assert model[0].funnel_["annealing"] >= 4
    assert model.score(planted(unseen, 200, 15, 4, seed=1), unseen) > 0.995


@each_learner
def test_the_seed_decides_and_the_workers_do_not(learner):
    y = np.arange(45) % 3
    one, two, reseeded = (
        ThreeStepSelector(learner, 8, BRIEF, n_jobs, seed).fit(planted(y, 80, 30, 1), y)
        for n_jobs, seed in ((1, 0), (2, 0), (1, 1))
    )
    assert one.get_support().tolist() == two.get_support().tolist()
    assert one.frequency_.tolist() == two.frequency_.tolist() != reseeded.frequency_.tolist()
    assert list(one.funnel_) == ["measured", "discrimination", "pair rescue", "collinearity", "annealing"]
    assert one.funnel_["annealing"] == one.get_support().sum() <= 8


@each_learner
@pytest.mark.parametrize("max_features", [1, 20])
@pytest.mark.parametrize(
    ("y", "groups"),
    [
        ([0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 2, 2, 3, 3]),
        ([0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1]),
        ([0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 0, 0, 0, 0]),
        ([0, 0, 0, 1, 1, 1, 2], [0, 1, 2, 0, 1, 2, 0]),
        ([0, 1], None),
    ],
    ids=["two groups a class", "one group a class", "one group", "a class of one row", "two rows"],
)
def test_tiny_designs_with_constant_and_duplicate_channels(learner, max_features, y, groups):
    signal = planted(np.array(y), 1, 1, 20)[:, 0]
    X = np.column_stack([np.zeros(len(y)), np.full(len(y), 0.1), signal, signal])
    selector = ThreeStepSelector(learner, max_features, BRIEF).fit(X, y, groups)
    assert selector.get_support(indices=True).tolist() == [2]


@each_learner
def test_one_channel_is_kept_when_all_are_constant(learner):
    assert (
        ThreeStepSelector(learner, settings=BRIEF).fit(np.ones((8, 3)), [0, 1] * 4).get_support().sum() == 1
    )


@pytest.mark.parametrize("classifier", [GaussianNB(), RidgeClassifier()])
def test_any_classifier_can_be_wrapped(classifier):
    y = np.arange(30) % 2
    selector = ThreeStepSelector(classifier, 2, BRIEF).fit(planted(y, 6, 1, 8)[:, ::-1], y)
    assert selector.frequency_[5] == 1


def test_settings_made_in_python_are_bounded_too():
    with pytest.raises(InputError, match="searches"):
        ThreeStepSelector(settings=ThreeStepSettings(searches=0)).fit(np.eye(4), [0, 0, 1, 1])
