import numpy as np
import pytest
import specimens
from sklearn.cross_decomposition import PLSRegression

from ionnose.models.bundle import Bundle
from ionnose.models.inference.tasks import Quantity
from ionnose.models.learners.pls_path import PlsPath
from ionnose.models.predictors import Plane
from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis, Sample


def as_samples(X, y):
    axis = Axis.of_channels([f"peak{n}" for n in range(X.shape[1])])
    return [Sample(f"s{n}", [specimens.scan(X[n], axis)], target=float(y[n])) for n in range(len(y))]


def mixtures():
    """Four compounds on twelve channels, with a gain that varies; the target is the first one's fraction."""
    random = np.random.default_rng(0)
    fractions = random.dirichlet(np.ones(4), 80)
    X = fractions @ random.dirichlet(np.ones(12), 4) * random.lognormal(0, 0.01, (80, 12))
    return X * random.lognormal(0, 0.3, (80, 1)), fractions[:, 0]


def fitted(X, y, **keys):
    recipe = Recipe(three_step=specimens.QUICK.three_step, **keys)
    return Bundle.from_bytes(train(as_samples(X, y), recipe, validate=False).data)


def values(bundle, X):
    return np.array([bundle.model.predict(sample).value for sample in as_samples(X, np.zeros(len(X)))])


@pytest.mark.parametrize("width", [8, 60])
def test_the_path_equals_scikit_learns_pls_at_each_number_of_components(width):
    random = np.random.default_rng(0)
    X = random.normal(3, 1, (25, width))
    y = random.normal(size=25)
    new = random.normal(3, 1, (5, width))
    path = PlsPath.fit(X, y, 8)
    for count in range(1, 9):
        expected = PLSRegression(count, scale=False).fit(X, y).predict(new)
        np.testing.assert_allclose(path.plane(count).values(new), expected, atol=1e-8)
        np.testing.assert_allclose(path.values(new)[:, count - 1], expected, atol=1e-8)


def test_components_beyond_the_rank_add_nothing():
    random = np.random.default_rng(0)
    X = random.normal(size=(20, 2)) @ random.normal(size=(2, 9))
    path = PlsPath.fit(X, random.normal(size=20), 8)
    np.testing.assert_allclose(path.weights[-1], path.weights[1], atol=1e-8)


def test_a_stored_blend_is_about_as_good_as_plain_pls_where_that_is_the_true_model():
    X, y = mixtures()
    bundle = fitted(X[:40], y[:40], select="none")
    fractions = X / X.sum(axis=1, keepdims=True)
    plain = PLSRegression(3, scale=False).fit(fractions[:40], y[:40]).predict(fractions[40:])
    assert bundle.training.choice.method == "blend"
    assert sum(bundle.training.choice.blend.values()) == pytest.approx(1)
    assert np.linalg.norm(values(bundle, X[40:]) - y[40:]) < 1.1 * np.linalg.norm(plain - y[40:])


def test_the_blend_does_not_depend_on_units():
    X, y = mixtures()
    expected = values(fitted(X[:20], y[:20], select="none"), X[40:])
    tiny = values(fitted(X[:20] * 1e-13, y[:20] * 1e13, select="none"), X[40:] * 1e-13)
    np.testing.assert_allclose(tiny / 1e13, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "allowed"),
    [
        ({"normalise": "none"}, {"scaled", "unscaled", "untransformed"}),
        ({"transform": "log"}, {"scaled", "unscaled"}),
        ({"scale": "pareto"}, {"scaled"}),
    ],
)
def test_the_blend_undoes_no_step_that_the_recipe_sets(keys, allowed):
    X, y = mixtures()
    blend = fitted(X[:20], y[:20], select="none", chain=ChainRecipe(**keys)).model.task.predictor
    assert {member.view for member in blend.members} <= allowed


def test_auto_selects_when_told_to_and_when_most_channels_are_noise():
    random = np.random.default_rng(0)
    X = random.normal(size=(40, 150))
    y = X[:, 3] + random.normal(0, 0.1, 40)
    assert "peak3" in fitted(X, y).training.choice.frequency
    X, y = mixtures()
    assert len(fitted(X[:20], y[:20], max_features=3).model.features) <= 3


@pytest.mark.parametrize(("group_count", "margin"), [(3, 98), (20, 94.5), (900, 90.1)])
def test_fewer_groups_widen_the_interval(group_count, margin):
    errors = np.arange(101.0)
    task = Quantity.fit("y", Plane(np.ones(1), 0), errors[:, None], errors, errors, group_count)
    assert task.margin == pytest.approx(margin)
