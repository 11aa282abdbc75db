import numpy as np
import pytest
from artlib.optimized.backends.cpp.FuzzyARTMAP import FuzzyARTMAP
from scipy.special import softmax
from sklearn.covariance import ledoit_wolf
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ionnose.models.fitting.registry import make_learner
from ionnose.models.learners import FuzzyArtmap, ShrinkageLda
from ionnose.models.recipe import Recipe
from ionnose.spectra.errors import InputError


def overlapping(n_features, seed=0):
    random = np.random.default_rng(seed)
    y = random.permutation(200) % 4
    X = 0.7 * random.normal(size=(4, n_features))[y] + random.normal(size=(200, n_features))
    X += random.normal(size=(200, 1))
    return X[:80], y[:80], X[80:]


@parametrize_with_checks([FuzzyArtmap(n_voters=5), ShrinkageLda()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("vigilance", [0.0, 0.6, 0.9])
@pytest.mark.parametrize("n_features", [2, 7, 40])
def test_one_voter_learns_and_predicts_as_artlib(vigilance, n_features):
    X, y, unseen = overlapping(n_features)
    scaler = MinMaxScaler(clip=True).fit(X)
    coded, coded_unseen = (np.hstack([part, 1 - part]) for part in map(scaler.transform, (X, unseen)))
    oracle = FuzzyARTMAP(rho=vigilance, alpha=0.001, beta=1.0).fit(coded, y)
    ours = FuzzyArtmap(vigilance, 0.001, n_voters=1, shuffle=False).fit(X, y)
    boxes = ours.export()
    np.testing.assert_allclose(np.hstack([boxes.lower, 1 - boxes.upper]), oracle.module_a.W, atol=1e-12)
    np.testing.assert_array_equal(ours.predict(unseen), oracle.predict(coded_unseen))


def test_voters_disagree_only_between_the_classes():
    X, y, unseen = overlapping(7)
    assert FuzzyArtmap().fit(X, y).predict_proba(unseen).max(axis=1).min() < 0.6
    apart = X + 30 * y[:, None]
    assert FuzzyArtmap().fit(apart, y).predict_proba(apart).max(axis=1).min() == 1


@pytest.mark.parametrize("n_features", [6, 150])
def test_lda_equals_the_textbook_form_with_scikit_learns_shrinkage(n_features):
    X, y, unseen = overlapping(n_features)
    means = np.array([X[y == label].mean(axis=0) for label in range(4)])
    deviation = (X - means[y]).std(axis=0)
    correlation, shrinkage = ledoit_wolf((X - means[y]) / deviation, assume_centered=True)
    gaps = (unseen[:, None] - means) / deviation
    expected = softmax(-0.5 * (gaps @ np.linalg.inv(correlation) * gaps).sum(axis=2), axis=1)
    ours = ShrinkageLda().fit(X, y)
    assert ours.shrinkage_ == pytest.approx(shrinkage)
    np.testing.assert_allclose(ours.export().probabilities(unseen), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["artmap", "lda"])
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_noiseless_constant_and_duplicate_channels(method, unit):
    y = np.array(["a", "a", "a", "b", "b", "c"])
    signal = np.array([1.0, 1, 1, 2, 2, 3])
    X = unit * np.column_stack([signal, signal, np.full(6, 0.1), np.zeros(6)])
    learner = make_learner(Recipe(method=method), False).fit(X, y)
    X[:, 2:] += unit
    np.testing.assert_array_equal(learner.classes_[learner.export().probabilities(X).argmax(axis=1)], y)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="Use one of: auto, artmap"):
        make_learner(Recipe(method="oracle"), False)
