"""The paper's four mixtures, simulated from its tables 1 and 3, which rank fragments but give no heights."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from ionnose.models.fitting.registry import make_learner
from ionnose.models.recipe import Recipe
from ionnose.models.selection.three_step import ThreeStepSelector

MASSES = np.arange(40, 151)
TRICHLOROETHYLENE = [132, 130, 95, 97, 60, 134, 47, 62, 59, 94]
BUTANOL = [56, 41, 43, 42, 55, 45, 40, 57, 44, 53]
ETHYLBENZENE = [91, 106, 51, 65, 77, 78, 50, 92, 52, 63]
TOLUENE = [91, 92, 65, 51, 63, 45, 50, 46, 62, 89]
MIXTURES = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 1, 0], [1, 0, 1, 1]])
DIVISORS = {"none": lambda X: np.ones(len(X)), "base-peak": lambda X: X.max(1), "total": lambda X: X.sum(1)}


def vials(random, noise, normalisation):
    patterns = np.zeros((4, len(MASSES)))
    for pattern, fragments in zip(patterns, (TRICHLOROETHYLENE, BUTANOL, ETHYLBENZENE, TOLUENE), strict=True):
        pattern[np.searchsorted(MASSES, fragments)] = 0.75 ** np.arange(10)
    y = np.repeat(np.arange(4), 6)
    X = (MIXTURES[y] * random.normal(1, noise, (24, 4))) @ patterns
    X = X * random.normal(1, noise, X.shape) + np.abs(random.normal(0, noise / 10, X.shape))
    return X / DIVISORS[normalisation](X)[:, None], y


@pytest.mark.parametrize("method", ["artmap", "lda"])
@pytest.mark.parametrize("normalisation", DIVISORS)
@pytest.mark.parametrize(("seed", "noise", "max_features"), [(0, 0.005, 20), (1, 0.02, 20), (2, 0.05, 3)])
def test_three_masses_tell_the_mixtures_apart(method, normalisation, seed, noise, max_features):
    random, learner = np.random.default_rng(seed), make_learner(Recipe(method=method, seed=seed), False)
    selector = ThreeStepSelector(learner, max_features, random_state=seed)
    model = make_pipeline(selector, learner).fit(*vials(random, noise, normalisation))
    chosen = set(MASSES[selector.get_support()])
    assert len(chosen) <= 3
    assert chosen <= {*BUTANOL, *ETHYLBENZENE, *TOLUENE}
    assert model.score(*vials(random, noise, normalisation)) == 1
