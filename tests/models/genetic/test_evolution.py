import numpy as np

from ionnose.models.genetic import trees
from ionnose.models.genetic.regressor import GeneticProgram
from ionnose.models.predictors.formula import OPERATORS
from ionnose.models.recipe import GeneticSettings


def test_the_compiled_operators_are_those_of_the_bundle():
    inputs, values = np.random.default_rng(0).normal(0, 5, (2, 50)), np.empty((3, 50))
    for code, operator in enumerate(OPERATORS.values()):
        codes = np.array([trees.INPUT] * operator.arity + [code])
        trees.evaluate(codes, np.array([0.0, 1, 0]), len(codes), inputs, values)
        np.testing.assert_allclose(values[operator.arity], operator.apply(*inputs[: operator.arity]))


def test_evolution_recovers_a_planted_formula():
    X = np.random.default_rng(0).normal(size=(80, 8))
    program = GeneticProgram(GeneticSettings(inputs="masses")).fit(X, 3 * X[:, 1] * X[:, 4] - 2 * X[:, 6] + 5)
    assert program.export().text(list("abcdefgh")) == "5 - 2 * g + 3 * b * e"
    assert program.recurrence_[[1, 4, 6]].tolist() == [1, 1, 1]
