from dataclasses import replace

import pytest
import specimens

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.validation.splits import batches_in_order, make_splits
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Sample

PLAIN = Recipe(method="lda", select="none")
IN_BATCHES = [
    replace(row, group=str(n // 3), batch=f"day {n // 3 + 5}") for n, row in enumerate(specimens.samples())
]


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"repeats": 3}, 15),
        ({"folds": 50}, 8),
        ({"scheme": "leave-one-out"}, 8),
        ({"scheme": "bootstrap"}, 25),
        ({"scheme": "batch"}, 1),
    ],
)
def test_no_group_straddles_a_split(keys, count):
    dataset = Dataset.of(IN_BATCHES, PLAIN)
    splits, _ = make_splits(dataset, ValidationRecipe(**keys), 0)
    assert len(splits) == count
    assert all(
        len(test) and set(dataset.groups[train]).isdisjoint(dataset.groups[test]) for train, test in splits
    )


def design(labels, groups=None, batches=None):
    """A dataset without scans, from one character or item for each sample."""
    rows = zip(labels, groups or range(len(labels)), batches or [None] * len(labels), strict=True)
    samples = [
        Sample(f"s{n}", [], label, None, str(group), batch) for n, (label, group, batch) in enumerate(rows)
    ]
    return Dataset(samples, [], is_quantity=False)


def targets(values, groups):
    samples = [
        Sample("s", [], target=value, group=group) for value, group in zip(values, groups, strict=True)
    ]
    return Dataset(samples, [], is_quantity=True)


def split(dataset, seed=0, **keys):
    splits, description = make_splits(dataset, ValidationRecipe(**keys), seed)
    return [(train.tolist(), test.tolist()) for train, test in splits], description


@pytest.mark.parametrize(
    "keys", [{"scheme": "leave-one-out", "folds": 2}, {"folds": 3, "repeats": 2}, {"folds": 4}]
)
def test_each_group_is_left_out_once_when_there_are_no_more_groups_than_folds(keys):
    splits, description = split(design("ababab", "xxyyzz"), **keys)
    assert splits == [([2, 3, 4, 5], [0, 1]), ([0, 1, 4, 5], [2, 3]), ([0, 1, 2, 3], [4, 5])]
    assert description == "3 folds of one group each"


def test_each_repeat_is_the_folds_of_the_next_seed():
    dataset = design("ab" * 10)
    first, description = split(dataset, seed=4)
    second, _ = split(dataset, seed=5)
    assert first != second
    assert description == "5 folds of whole groups"
    assert split(dataset, seed=4, repeats=2) == (first + second, "2 × 5 folds of whole groups")


@pytest.mark.parametrize(
    "dataset",
    [design("aabbcc"), design("ababab", "xxyyzz"), targets([1, 1, 1, 2], "wxyz")],
    ids=["small classes", "mixed groups", "quantity"],
)
def test_each_bootstrap_draw_can_be_fitted_and_is_tested_on_the_rest(dataset):
    splits, description = split(dataset, scheme="bootstrap", repeats=40)
    assert (len(splits), description) == (40, "40 bootstrap draws of whole groups")
    for train, test in splits:
        assert len(train) == len(dataset.samples)
        assert test == sorted(set(range(len(dataset.samples))) - set(train)) != []
        assert set(dataset.y[train]) == set(dataset.y)
        assert len(set(dataset.groups[train])) > 1


def test_early_batches_train_and_late_ones_test():
    dataset = design("abababab", batches=["10", "10", "9", "9", "8", "8", "11", "11"])
    assert split(dataset, scheme="batch") == (
        [([2, 3, 4, 5], [0, 1, 6, 7])],
        "training on batches 8 to 9 and testing on 10 to 11",
    )
    assert split(dataset, scheme="batch", early_batches=1)[0] == [([4, 5], [0, 1, 2, 3, 6, 7])]
    assert split(dataset, scheme="batch", early_batches=3)[1].endswith("8 to 10 and testing on 11 to 11")


def test_batches_sort_by_text_and_number():
    assert batches_in_order(design("abab", batches=["b2", None, "a10", "a9"])) == ["a9", "a10", "b2"]


@pytest.mark.parametrize(
    ("dataset", "keys", "message"),
    [
        (design("aabb", "xyzz"), {}, "class 'b' are in one group"),
        (design("abab", "xxyy"), {}, "three or more groups"),
        (
            targets([1, 1, 1], "xyz"),
            {"scheme": "bootstrap", "repeats": 1},
            "too few groups for the bootstrap",
        ),
        (design("abab", batches=["1", "1", None, "2"]), {"scheme": "batch"}, "s2 has no batch"),
        (design("abab", batches="1111"), {"scheme": "batch"}, "none would be left"),
        (design("abab", batches="1122"), {"scheme": "batch", "early_batches": 2}, "none would be left"),
        (design("abab", "xyyz", "1122"), {"scheme": "batch"}, "both early and late"),
        (design("aabb", batches="1122"), {"scheme": "batch"}, "hold one class"),
    ],
)
def test_a_design_that_cannot_be_split_is_refused(dataset, keys, message):
    with pytest.raises(InputError, match=message):
        split(dataset, **keys)
