import subprocess
import sys

import numpy as np
import pytest

from ionnose.models.predictors import Artmap, Linear


def two_voters(**changes):
    """Both have class 0 near 0 and class 1 near 1. The first puts the border at 0.4, the second at 0.6."""
    corners = np.array([[0.0], [0.8], [0.2], [1.0]])
    fields = {
        "minimum": np.zeros(1),
        "span": np.ones(1),
        "lower": corners,
        "upper": corners,
        "category_classes": np.array([0, 1, 0, 1]),
        "voter_starts": np.array([0, 2]),
        "n_classes": 2,
        "alpha": 0.001,
    }
    return Artmap(**fields | changes)


def test_a_tied_vote_goes_to_the_closer_category():
    probabilities = two_voters().probabilities(np.array([[-5.0], [0.45], [0.55], [5.0]]))
    np.testing.assert_allclose(probabilities, [[1, 0], [0.6, 0.4], [0.4, 0.6], [0, 1]])


def test_rows_get_the_same_prediction_in_any_block():
    X = np.linspace(0, 1, 70_000)[:, None]
    np.testing.assert_array_equal(two_voters().probabilities(X)[::999], two_voters().probabilities(X[::999]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"span": np.zeros(1)}, "range is empty"),
        ({"minimum": np.zeros(2)}, "one range a feature"),
        ({"upper": np.zeros((4, 1))}, "unit cube"),
        ({"n_classes": 1}, "unknown class"),
        ({"voter_starts": np.array([0, 4])}, "no category"),
    ],
)
def test_an_inconsistent_artmap_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        two_voters(**changes)


def test_linear_scores_do_not_overflow():
    probabilities = Linear(np.array([[1.0, -1.0]]), np.zeros(2)).probabilities(np.array([[1e6], [0.0]]))
    np.testing.assert_array_equal(probabilities, [[1, 0], [0.5, 0.5]])


def test_an_inconsistent_linear_model_is_refused():
    with pytest.raises(ValueError, match="one intercept a class"):
        Linear(np.ones((3, 2)), np.zeros(3))


def test_predictors_and_settings_load_no_fitting_library():
    code = "import sys, ionnose.models.predictors, ionnose.models.recipe; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"sklearn", "scipy", "numba"}.isdisjoint(loaded)
