import numpy as np
import pytest

from ionnose.models.datasets.folds import group_folds
from ionnose.models.learners import FuzzyArtmap, ShrinkageLda
from ionnose.models.recipe import ThreeStepSettings
from ionnose.models.selection.annealing import anneal
from ionnose.models.selection.collinearity import drop_collinear
from ionnose.models.selection.consensus import consensus
from ionnose.models.selection.costs import artmap_margins, lda_margins
from ionnose.models.selection.discrimination import class_separations, discrimination_ability
from ionnose.models.selection.pairs import rescue_pairs
from ionnose.models.selection.trials import draw_inner_folds


def test_merit_follows_the_papers_equations():
    X = np.array([[0, 0.1], [2, 0.1], [4, 0.1], [8, 0.1]])
    assert discrimination_ability(X, np.array([0, 0, 1, 1])).tolist() == pytest.approx([12.5 / 5, 0])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("n_groups", "copies"), [(12, 50), (60, 1)])
def test_noise_is_not_rescued_even_in_near_copies(seed, n_groups, copies):
    random, groups = np.random.default_rng(seed), np.repeat(np.arange(n_groups), copies)
    X = random.normal(size=(n_groups, 500))[groups] + random.normal(0, 0.01, (len(groups), 500))
    assert rescue_pairs(X, groups % 3, groups, discrimination_ability(X, groups % 3), 0.5).size == 0


@pytest.mark.parametrize(("measure", "kept"), [("correlation", [0, 2]), ("cosine", [0])])
def test_the_better_of_two_collinear_channels_stays(measure, kept):
    a, b = np.random.default_rng(0).normal(size=(2, 50))
    X = 10 + np.column_stack([a, -2 * a, b])
    assert drop_collinear(X, np.zeros((1, 3)), ThreeStepSettings(collinearity=measure)).tolist() == kept


def test_a_collinear_channel_stays_if_it_alone_separates_two_classes():
    y = np.arange(60) % 3
    X = np.array([[0, 0, 0], [0, 0, 8], [200, 200, 200]])[y] + np.random.default_rng(0).normal(size=(60, 3))
    assert np.corrcoef(X.T).min() > 0.99
    assert drop_collinear(X, class_separations(X, y), ThreeStepSettings()).tolist() == [0, 2]


def test_annealing_finds_the_cheapest_set():
    def cost(channels):
        return 0.05 * len({7, 19, 33} - set(channels))

    assert anneal(cost, 40, [], 5, ThreeStepSettings(channel_charge=0.005), 0).tolist() == [7, 19, 33]


def test_split_votes_give_neither_a_repeated_nor_a_missing_channel():
    def cost(channels):
        return sum(equivalent.isdisjoint(channels) for equivalent in ({0, 1}, {2, 3, 4, 5}))

    found = [np.array(channels) for channels in ([0, 2], [0, 3], [1, 4], [1, 5])]
    chosen = consensus(found, np.bincount(np.concatenate(found)) / 4, [cost], 3, 0.01)
    assert (len(chosen), cost(chosen)) == (2, 0)


@pytest.mark.parametrize(
    ("margins", "learner"),
    [
        (artmap_margins, FuzzyArtmap(n_voters=1, shuffle=False)),
        (lda_margins, ShrinkageLda()),
        (lda_margins, ShrinkageLda(0.3)),
    ],
)
def test_compiled_margins_are_positive_where_the_estimator_is_right(margins, learner):
    random, y, channels = np.random.default_rng(0), np.arange(300) % 3, np.array([1, 2, 5, 7])
    X = random.normal(size=(3, 8))[y] + random.normal(size=(300, 8)) + random.normal(size=(300, 1))
    # Both extremes are in every training part, so that each is scaled as the whole table is.
    X[:2] = [[-9], [9]]
    folds = [(np.union1d(train, [0, 1]), test[test > 1]) for train, test in group_folds(y, None, 3, 0)]
    for (train, test), fold_margins in zip(folds, margins(learner, X, y, folds)(channels), strict=True):
        right = learner.fit(X[train][:, channels], y[train]).predict(X[test][:, channels]) == y[test]
        np.testing.assert_array_equal(fold_margins > 0, right)


def test_a_long_recording_crowds_no_group_out_of_a_trial():
    groups = np.repeat(np.arange(6), [2000, 5, 5, 5, 5, 5])
    rows, folds = draw_inner_folds(groups % 2, groups, 0)
    assert np.bincount(groups[rows]).tolist() == [65, 5, 5, 5, 5, 5]
    assert all(set(groups[rows][train]).isdisjoint(groups[rows][test]) for train, test in folds)
