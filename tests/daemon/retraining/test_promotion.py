"""Each rule of promotion, on stand-ins for the models."""

from types import SimpleNamespace

import numpy as np
import pytest

from ionnose.daemon.retraining import promotion
from ionnose.daemon.retraining.chance import ChanceTest, against_chance
from ionnose.daemon.retraining.comparison import Comparison, Pair, compare
from ionnose.daemon.retraining.first_data import Recall
from ionnose.daemon.retraining.promotion import Check, verdict_of
from ionnose.models.inference.prediction import Prediction


def answer(given, status="ok"):
    return Prediction(status, label=given) if isinstance(given, str) else Prediction(status, value=given)


def pairs(*wrong_of_100, unknown=0):
    """A group for each pair of counts: the new model's errors, and the old one's."""
    return [
        Pair(group, "a", answer("ab"[n < new], "unknown" if n < unknown else "ok"), answer("ab"[n < old]))
        for group, (new, old) in enumerate(wrong_of_100)
        for n in range(100)
    ]


def training(truths, answers, means=None):
    """A group of two scans for each truth."""
    is_quantity = not isinstance(truths, str)
    groups = np.repeat(np.arange(len(truths)), 2)
    y = np.array(truths if is_quantity else ["ab".index(label) for label in truths])[groups]
    samples = [SimpleNamespace(label=truths[group]) for group in groups]
    dataset = SimpleNamespace(
        is_quantity=is_quantity, samples=samples, y=y, groups=groups, group_count=len(truths), classes="ab"
    )
    X = np.array(means or truths, dtype=float)[groups, None] + np.resize([[0.1], [-0.1]], (len(y), 1))
    fit = SimpleNamespace(dataset=dataset, table=SimpleNamespace(X=X, y=y, sample_of_row=np.arange(len(y))))
    return SimpleNamespace(
        dataset=dataset, fit=fit, held_out=[*enumerate(answer(answers[g]) for g in groups)]
    )


@pytest.mark.parametrize(
    ("truths", "answers", "means", "passed"),
    [
        ("ababab", "ababab", [0, 9, 1, 10, 2, 11], True),
        ("ababab", "ababab", [0, 3, 1, 4, 2, 7], False),
        ("ababab", "ababba", [0, 900, 1, 901, 2, 902], False),
        ("abab", "abab", [0, 90, 1, 91], True),
        ("abab", "abab", [0, 4, 1, 5], False),
        ("ab" * 6, "ab" * 6, list(range(12)), True),
        ("aaaaaaaabb", "a" * 10, [0, 1] * 4 + [90, 91], False),
        ([1.0, 2, 3, 4, 5, 6], [1.2, 2, 3, 4, 5, 5.5], None, True),
        ([1.0, 2, 3, 4, 5, 6], [3.0, 2, 3, 4, 5, 4], None, False),
        ([1.0, 2, 3, 4, 5, 6], [None, 2, 3, 4, 5, None], None, False),
        ([1.0, 2, 3, 4, 5, 6], [6.0, 5, 4, 3, 2, 1], None, False),
    ],
)
def test_few_groups_beat_chance_only_if_the_result_is_clear(truths, answers, means, passed):
    assert promotion.beats_chance(against_chance(training(truths, answers, means))).passed is passed


def test_the_odds_are_those_of_the_binomial_and_of_students_t():
    test = against_chance(training("ababab", "ababaa", [0, 3, 1, 4, 2, 5]))
    assert (test.score, test.p_held_out, test.p_apart) == pytest.approx(
        (5 / 6, 7 / 64, 2 * 0.02131), rel=1e-3
    )


@pytest.mark.parametrize(("step", "passed"), [(0, False), (50, True)])
def test_classes_in_the_order_of_time_must_differ_by_more_than_drift(step, passed):
    means = [drift + step * (drift > 2.5) for drift in (0, 1.1, 2, 3, 3.9, 5)]
    check = promotion.beats_chance(against_chance(training("aaabbb", "aaabbb", means), np.arange(12.0)))
    assert (check.passed, "confounded" in check.figures) == (passed, not passed)


@pytest.mark.parametrize(
    ("errors", "passed"),
    [
        ([(0, 0), (0, 0)], True),
        ([(100, 0), (0, 90)], False),
        ([(4, 0), (0, 2)], True),
        ([(1, 0), (1, 0)], False),
        ([(1, 0)], True),
        ([(3, 0)], False),
    ],
)
def test_a_loss_must_be_both_small_and_within_the_noise(errors, passed):
    assert promotion.no_worse_on_new(pairs(*errors), 0, "old").passed is passed


@pytest.mark.parametrize(
    ("value", "passed", "error"), [(8.2, True, 3.2), (1.6, False, 3.4), (None, False, 9)]
)
def test_a_quantity_is_compared_by_its_error(value, passed, error):
    check = promotion.no_worse_on_new([Pair(1, 5.0, answer(value), answer(8.0))], 9, "old")
    assert check.passed is passed
    assert check.figures.startswith(f"an error of {error} against 3 for old, on 1 group that")


def test_a_long_interval_weighs_no_more_than_a_short_one():
    short = Pair("short", "b", answer("a"), answer("b"))
    assert str(compare([*pairs((0, 100)), short])) == "50.0% right against 50.0%"


def test_a_useless_old_model_excuses_nothing():
    assert [check.passed for check in promotion.is_of_use(pairs((50, 100)), 0.5, 0)] == [False]
    assert promotion.is_of_use(pairs((49, 100)), 0.5, 0) == []


@pytest.mark.parametrize(
    ("recall", "held_out_loss", "passed"),
    [
        (Recall([], False), 0, True),
        (Recall(pairs((10, 0)), False), 0, False),
        (Recall(pairs((10, 0)), False), 0.1, True),
        (Recall(pairs((0, 0), unknown=9), False), 0, True),
        (Recall(pairs((0, 0), unknown=11), False), 0, False),
        (Recall(pairs((15, 0), unknown=19), True), 0, True),
        (Recall(pairs((20, 0)), True), 0, False),
        (Recall(pairs((0, 0), unknown=21), True), 0, False),
        (Recall([Pair(1, 5.0, answer(7.0), answer(5.0))], True), 2, True),
        (Recall([Pair(1, 5.0, answer(7.0), answer(5.0))], True), 1.5, False),
    ],
)
def test_the_first_data_are_neither_mislabelled_nor_called_unknown(recall, held_out_loss, passed):
    assert promotion.remembers(recall, held_out_loss, 0, "first").passed is passed


def test_a_verdict_gives_the_figures_and_the_next_step():
    good = promotion.beats_chance(ChanceTest(False, 1.0, 0.5, 12, 1e-4))
    assert verdict_of([good]) == (
        True,
        "it has 100% of held-out scans right (weighing each class and each of its groups the same) "
        "where guessing gives 50%, in 12 groups. "
        "`ionnose model rollback` undoes this",
    )
    assert verdict_of([good, Check(False, "x", "Do"), Check(False, "y", "Later")]) == (False, "x; y. Do")
    assert not promotion.untestable([], 2).passed
    assert not promotion.no_worse_on_known(Comparison(False, 0.1, 0.0), "old").passed
    assert promotion.knows_classes(["a"], ["a", "b"]) == []
    assert verdict_of(promotion.knows_classes(["a", "c"], ["a"])).reason.startswith("it would forget 'c',")
