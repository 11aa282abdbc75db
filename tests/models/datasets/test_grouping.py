from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from specimens import scan

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.models.validation.confounding import time_confounding
from ionnose.models.validation.splits import make_splits
from ionnose.spectra.scan import Sample

PLAIN = Recipe(method="lda", select="none")
START = datetime(2026, 1, 1, tzinfo=UTC)


def table(labels, values=None, **columns):
    """Samples of unrelated noise, with one item of each column each."""
    if values is None:
        values = np.random.default_rng(0).lognormal(0, 0.2, (len(labels), 30))
    return [
        replace(Sample(f"s{n}", [scan(row)], label), **{key: cells[n] for key, cells in columns.items()})
        for n, (label, row) in enumerate(zip(labels, values, strict=True))
    ]


def clusters(count, each):
    random = np.random.default_rng(0)
    return random.lognormal(0, 0.2, (count, 30)).repeat(each, axis=0) * random.lognormal(
        0, 0.02, (count * each, 30)
    )


def timed(samples, minutes):
    return [
        replace(sample, scans=[replace(sample.scans[0], time=START + timedelta(minutes=int(minute)))])
        for sample, minute in zip(samples, minutes, strict=True)
    ]


def random_walk(count):
    return np.exp(np.random.default_rng(0).normal(0, 0.02, (count, 30)).cumsum(axis=0))


def ramp(steps):
    values = np.random.default_rng(0).lognormal(0, 0.02, (len(steps), 30))
    values[:, 3] += 0.02 * np.array(steps)
    return values


def splits_of(samples):
    dataset = Dataset.of(samples, PLAIN)
    return dataset, *make_splits(dataset, ValidationRecipe(), 0)


RUNS = ("a" * 10 + "b" * 10) * 6


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (table(RUNS, clusters(12, 10), batch=[str(n // 10) for n in range(120)]), "unseen batches"),
        (table(RUNS, clusters(12, 10)), "whole groups"),
        (table(RUNS, random_walk(120)), "stretches of time"),
    ],
    ids=["batches", "near copies", "drift"],
)
def test_meaningless_labels_do_not_pass_for_accuracy(samples, words):
    validation = train(samples, PLAIN).training.validation
    assert words in validation.scheme
    assert validation.accuracy < 0.75


def test_scan_times_outrank_the_order_of_rows():
    order = np.random.default_rng(0).permutation(120)
    samples = timed(table(RUNS, random_walk(120)), range(120))
    dataset = Dataset.of([samples[position] for position in order], PLAIN)
    assert np.count_nonzero(np.diff(dataset.groups[np.argsort(order)])) == dataset.group_count - 1 < 12
    assert len(set(dataset.replicate_groups)) == 120


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("soil{s}", 8),
        ("soil{s}_rep{r}", 8),
        ("soil{s}r{r}.mea.gz", 8),
        ("soil {s} ({r})", 8),
        ("soil{s}-{r}", 8),
        ("soil{s}{letter}", 8),
        ("soil{s}_rep{r}_pos", 8),
        ("soil{s}_R{r}_pos.mzML", 8),
        ("rep{r}_soil{s}", 8),
        ("Rep {letter} soil{s}", 8),
        ("R{r}_day{s}", 24),
        ("prep{r}_day{s}", 24),
        ("wax{n:02}", 24),
        ("s_{n}", 24),
        ("inj{n:03}", 24),
        ("{label}", 24),
        ("{label}_{n}", 24),
        ("{label}_rep{n}", 24),
    ],
)
def test_replicates_are_told_from_serial_numbers(pattern, count):
    labels = "aaabbb" * 4
    names = [
        pattern.format(n=n, s=n // 3, r=n % 3 + 1, letter="abc"[n % 3], label=label)
        for n, label in enumerate(labels)
    ]
    assert len(set(Dataset.of(table(labels, name=names), PLAIN).replicate_groups)) == count


def test_a_few_wild_samples_do_not_make_near_copies_of_the_rest():
    values = np.random.default_rng(0).lognormal(0, 0.02, (40, 30))
    values[:8] *= np.random.default_rng(1).lognormal(0, 1, (8, 30))
    assert Dataset.of(table("ab" * 20, values), PLAIN).group_count == 40


def test_two_batches_are_tested_on_each_other_but_do_not_set_the_inner_folds():
    dataset, splits, scheme = splits_of(table("ab" * 6, batch="111111222222"))
    assert scheme == "2 folds of one unseen batch each"
    assert [test.tolist() for _, test in splits] == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]]
    assert dataset.selection_groups.tolist() == dataset.replicate_groups.tolist() == list(range(12))


def test_a_group_in_every_batch_is_kept_out_of_training():
    groups = ["control" if n % 6 == 0 else str(n) for n in range(24)]
    dataset, splits, scheme = splits_of(
        table("ab" * 12, group=groups, batch=[str(n // 6) for n in range(24)])
    )
    assert "unseen batches" in scheme
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(24))
    for training, test in splits:
        assert set(training // 6).isdisjoint(test // 6)
        assert set(dataset.replicate_groups[training]).isdisjoint(dataset.replicate_groups[test])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"batch": "1" * 12}, "there is only one"),
        ({"batch": "12" * 6}, "class 'a' is in only one"),
        ({"batch": "111111222222", "group": "uvwxyz" * 2}, "groups have samples in several"),
        ({"batch": "111111111122"}, "too few or too small"),
    ],
)
def test_batches_that_cannot_be_held_out_give_way_with_a_warning(columns, cause):
    dataset, _, scheme = splits_of(table("ab" * 6, **columns))
    assert scheme == "5 folds of whole groups"
    assert cause in dataset.grouping.warnings[0]


@pytest.mark.parametrize(
    ("samples", "is_confounded"),
    [
        (timed(table("aaaabbbb"), range(8)), True),
        (timed(table("ababcdcd"), range(8)), True),
        (timed(table("aaaabbbb"), [0, 2, 4, 6, 1, 3, 5, 7]), False),
        (timed(table("aabbccaabbcc"), range(12)), False),
        (table("aaaabbbb", batch="11223344"), True),
        (table("aabbaabb", batch="11112222"), False),
        (table("aaaabbbb"), False),
        (table("a" * 20 + "b" * 20, ramp(range(40))), True),
        (table("a" * 20 + "b" * 20, ramp([*range(20)] * 2)), False),
        (table("a" * 20 + "b" * 20, ramp([0] * 20 + [20] * 20)), False),
        (table([None] * 40, ramp(range(40)), target=np.arange(40) ** 1.5), True),
        (table([None] * 40, ramp(np.arange(40) ** 1.5), target=np.arange(40) ** 1.5), False),
        (table("a" * 30 + "b" * 30, random_walk(60)), True),
        (timed(table([None] * 8, target=range(8)), range(8)), True),
        (timed(table([None] * 8, target=[0, 1, 2, 3] * 2), range(8)), False),
    ],
)
def test_time_is_confounded_only_where_nothing_recurs(samples, is_confounded):
    assert (time_confounding(Dataset.of(samples, PLAIN)) is not None) == is_confounded


def test_a_quantity_is_fitted_where_all_samples_but_one_are_replicates():
    samples = table([None] * 6, target=range(6), name="xxxxxy", group="xxxxxy")
    assert train(samples, Recipe(method="pls", select="none"), validate=False).training.groups == 2


NAMES = [f"F{n // 3}_rep{n % 3}" for n in range(24)]
FIRST_ROWS = [None if n % 3 else str(n) for n in range(24)]


@pytest.mark.parametrize(
    ("columns", "words", "is_warned"),
    [
        ({"name": NAMES, "group": [str(n) for n in range(24)]}, "a group of its own", True),
        ({"name": NAMES, "group": [str(n // 3) for n in range(24)]}, "a group of its own", False),
        ({"batch": FIRST_ROWS}, "fill in the batch on every row", True),
        ({"group": FIRST_ROWS}, "fill in the group on every row", True),
        ({"batch": [str(n // 6) if n != 7 else None for n in range(24)]}, "merged", False),
    ],
)
def test_columns_that_fail_to_keep_samples_together_are_named(columns, words, is_warned):
    warnings = Dataset.of(table("aaabbb" * 4, **columns), PLAIN).grouping.warnings
    assert any(words in warning for warning in warnings) == is_warned
