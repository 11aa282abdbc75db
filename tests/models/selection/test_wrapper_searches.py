import numpy as np

from ionnose.models.selection.elimination import ForestElimination
from ionnose.models.selection.floating import floating_search


def test_the_error_curve_rises_when_too_few_channels_are_left():
    random, y = np.random.default_rng(0), np.arange(80) % 8
    X = random.normal(size=(80, 20))
    X[:, :3] += 8 * (y[:, None] >> np.arange(3) & 1)
    selector = ForestElimination(10, n_trees=30).fit(X, y)
    assert selector.curve_[1] > 0.5 > 0.05 > selector.curve_[3]
    assert selector.get_support()[:3].all()


def test_a_floating_search_gives_up_an_early_choice():
    costs = {(0,): 0.4, (0, 1): 0.35, (0, 1, 2): 0.1, (1, 2): 0.05}
    assert floating_search(lambda channels: costs.get(tuple(channels), 0.5), 4, 3).tolist() == [1, 2]
