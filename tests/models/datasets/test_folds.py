import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ionnose.models.datasets.folds import group_folds, strata
from ionnose.spectra.errors import InputError


@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 6)), min_size=2),
    st.integers(2, 6),
    st.integers(0, 9),
)
def test_any_design_keeps_groups_whole_and_classes_in_training(rows, n_folds, seed):
    y, groups = np.array(rows).T
    assume(len(set(groups)) > 1)
    divisible = {label for label in y if len(set(groups[y == label])) > 1}
    folds = group_folds(y, groups, n_folds, seed)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(y)))
    assert len(folds) >= min(n_folds, len(set(groups)))
    for train, test in folds:
        assert len(train) + len(test) == len(y)
        assert set(groups[train]).isdisjoint(groups[test])
        assert divisible <= set(y[train])


def test_classes_are_spread_evenly():
    y = np.repeat(["a", "b", "c"], [10, 20, 5])
    for _, test in group_folds(y, None, 5, 0):
        assert np.unique(y[test], return_counts=True)[1].tolist() == [2, 4, 1]


def test_the_seed_alone_decides():
    y = np.arange(30) % 3
    first, again, other = (group_folds(y, None, 5, seed)[0][1].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_one_group_is_refused():
    with pytest.raises(InputError, match="two groups"):
        group_folds([0, 1], ["run", "run"], 5, 0)


@pytest.mark.parametrize(
    ("groups", "n_folds", "message"), [([0], 2, "2 labels but 1 groups"), (None, 1, "1 folds")]
)
def test_impossible_requests_are_refused(groups, n_folds, message):
    with pytest.raises(InputError, match=message):
        group_folds([0, 1], groups, n_folds, 0)


def test_a_fold_is_added_only_to_keep_a_class_in_training():
    # Each pair of the three groups holds the whole of one class.
    assert len(group_folds(list("abbcca"), list("xxyyzz"), 2, 0)) == 3
    assert len(group_folds(list("abcd"), None, 2, 0)) == 2


@pytest.mark.parametrize("seed", range(5))
def test_small_groups_even_out_a_large_one(seed):
    groups = [0] * 6 + [1, 2, 3, 4, 5, 6]
    assert [len(test) for _, test in group_folds([0] * 12, groups, 2, seed)] == [6, 6]


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_class_is_spread_though_its_groups_hold_a_common_one(seed):
    y = np.array([0, 1] * 4 + [0] * 40)
    groups = [0, 0, 1, 1, 2, 2, 3, 3] + [4] * 30 + list(range(5, 15))
    assert [y[test].sum() for _, test in group_folds(y, groups, 2, seed)] == [2, 2]


@pytest.mark.parametrize(("rows", "sizes"), [(4, [4]), (10, [5, 5]), (15, [5, 5, 5]), (50, [10] * 5)])
def test_a_quantity_is_stratified_into_up_to_five_equal_ranges(rows, sizes):
    assert strata(np.arange(rows) ** 2.0).tolist() == np.repeat(range(len(sizes)), sizes).tolist()


def test_classes_are_their_own_strata():
    assert strata(np.array([7, 3, 7, 9])).tolist() == [1, 0, 1, 2]
