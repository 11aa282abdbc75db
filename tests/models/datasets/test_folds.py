import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ionnose.models.datasets.folds import group_folds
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
