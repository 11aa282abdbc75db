import numpy as np
import pytest

from ionnose.models.fitting.registry import make_learner, make_selector
from ionnose.models.recipe import GeneticSettings, Recipe, ThreeStepSettings

BRIEF = {"three_step": ThreeStepSettings(searches=1, temperatures=3, moves=10), "max_features": 3}
SELECTIONS = ["three-step", "vip", "rf-rfe", "sffs", "correlation", "mutual-information", "rank-products"]
FACTORS = [(1e-13, 1e-13), (1e13, 1e-13), (1e-13, 1e13)]


def table(is_quantity, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(5, 1, (30, 6))
    X[:, 0] = 0
    if is_quantity:
        return X, X[:, 2] - X[:, 4] + random.normal(0, 0.1, 30)
    classes = np.arange(30) % 3
    X[np.arange(30), 2 + classes] += 4
    return X, classes


@pytest.mark.parametrize("method", ["artmap", "lda", "pls", "pca-lda-knn", "pda", "forest", "svm"])
def test_classes_do_not_depend_on_the_unit(method):
    X, y = table(is_quantity=False)
    new, _ = table(is_quantity=False, seed=1)
    learner = make_learner(Recipe(method=method), is_quantity=False)
    expected = learner.fit(X, y).predict_proba(new)
    for factor in (1e-13, 1e13):
        np.testing.assert_allclose(
            learner.fit(X * factor, y).predict_proba(new * factor), expected, atol=0.01
        )


@pytest.mark.parametrize(
    ("method", "inputs"),
    [("pls", None), ("mlp", None), ("rbf", None), ("gp", "components"), ("gp", "masses")],
)
def test_a_quantity_does_not_depend_on_its_unit_or_the_channels(method, inputs):
    X, y = table(is_quantity=True)
    gp = GeneticSettings(inputs=inputs or "components", population=30, generations=10, runs=2)
    learner = make_learner(Recipe(method=method, gp=gp), is_quantity=True)
    expected = learner.fit(X, y).predict(X)
    for factor, target_factor in FACTORS:
        predicted = learner.fit(X * factor, y * target_factor).predict(X * factor)
        np.testing.assert_allclose(predicted / target_factor, expected, atol=0.1)


@pytest.mark.parametrize("is_quantity", [False, True])
@pytest.mark.parametrize("select", SELECTIONS)
def test_a_selection_does_not_depend_on_the_unit(select, is_quantity):
    X, y = table(is_quantity)
    recipe = Recipe(method="pls", select=select, **BRIEF)
    selector = make_selector(recipe, make_learner(recipe, is_quantity))
    if select == "rf-rfe":
        selector.set_params(n_trees=5)
    expected = selector.fit(X, y).get_support().tolist()
    for factor, target_factor in FACTORS:
        targets = y * target_factor if is_quantity else y
        assert selector.fit(X * factor, targets).get_support().tolist() == expected
