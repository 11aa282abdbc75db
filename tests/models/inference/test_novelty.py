"""Novelty on simulated spectra: two sources of variation over forty channels, and noise."""

import re

import msgspec
import numpy as np
import pytest
import specimens

from ionnose.models.datasets.folds import group_folds
from ionnose.models.inference.novelty import Novelty

CHANNELS = [f"c{number}" for number in range(40)]
SOURCES = np.repeat(np.eye(2), 20, axis=1)
BASELINE = 50
NOISE = 0.2


def spectra(count, seed, noise=NOISE):
    random = np.random.default_rng(seed)
    return BASELINE + random.normal(size=(count, 2)) @ SOURCES + random.normal(0, noise, (count, 40))


def fitted(rows):
    return Novelty.fit(rows, group_folds(np.zeros(len(rows)), None, 5, 0))


def fraction_unknown(novelty, rows):
    return len(novelty.novelty_reasons(rows, CHANNELS)) / len(rows)


def reason(novelty, **offsets):
    """The reason for the mean training spectrum with some channels raised, or None."""
    row = novelty.centre + np.array([offsets.get(name, 0) for name in CHANNELS])
    return novelty.novelty_reasons(row[None], CHANNELS).get(0)


def times_limit(text):
    return float(re.search(r"([\d.]+) times the limit", text)[1])


@pytest.fixture(scope="module")
def novelty():
    return fitted(spectra(200, seed=0))


@pytest.mark.parametrize("count", [20, 200, 1000])
def test_new_spectra_of_the_same_kind_are_known(count):
    assert fraction_unknown(fitted(spectra(count, seed=0)), spectra(500, seed=1)) < 0.03


def test_a_slightly_noisier_day_is_known_and_a_much_noisier_one_is_not(novelty):
    assert fraction_unknown(novelty, spectra(200, seed=1, noise=1.2 * NOISE)) < 0.05
    assert fraction_unknown(novelty, spectra(200, seed=1, noise=2.2 * NOISE)) > 0.95


def test_a_contaminant_within_its_channels_usual_range_is_found(novelty):
    assert reason(novelty, c7=4 * NOISE) is None
    assert reason(novelty, c7=7 * NOISE).endswith("most at c7")


def test_far_too_much_of_a_known_source_is_unknown_and_its_channels_are_named(novelty):
    assert reason(novelty, **dict.fromkeys(CHANNELS[20:], 2.5)) is None
    named = reason(novelty, **dict.fromkeys(CHANNELS[20:], 5)).partition("most at ")[2].split(", ")
    assert len(named) == 3
    assert set(named) <= set(CHANNELS[20:])


def test_a_contaminant_is_named_rather_than_a_strong_known_source(novelty):
    assert reason(novelty, c7=2, **dict.fromkeys(CHANNELS[20:], 3)).endswith("most at c7")


def test_the_reason_names_the_main_channels_worst_first(novelty):
    assert reason(novelty, c3=6, c30=10, c12=2).endswith("most at c30, c3")


def test_the_multiple_of_the_limit_grows_in_step_with_the_contaminant(novelty):
    assert times_limit(reason(novelty, c7=20)) == pytest.approx(
        2 * times_limit(reason(novelty, c7=10)), rel=0.02
    )


def test_each_row_is_judged_alone_and_left_unchanged(novelty):
    rows = spectra(4, seed=2)
    rows[2, 5] += 9
    rows[1, 8] = np.nan
    original = rows.copy()
    assert list(novelty.novelty_reasons(rows, CHANNELS)) == [2]
    np.testing.assert_array_equal(rows, original)


@pytest.mark.parametrize("measured", [[3, 4, 5, 25, 26, 27], [3, 4, 5], list(range(1, 40))])
def test_unmeasured_channels_neither_raise_nor_hide_a_contaminant(novelty, measured):
    rows = np.full((200, 40), np.nan)
    rows[:, measured] = spectra(200, seed=1)[:, measured]
    assert fraction_unknown(novelty, rows) < 0.03
    rows[:, 4] += 4
    assert fraction_unknown(novelty, rows) > 0.95


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_does_not_matter_even_with_a_constant_channel(unit):
    training = spectra(100, seed=0)
    training[:, 0] = 0
    rows = training[:3].copy()
    rows[:, 0] = [0.1, 30, 0]
    assert list(fitted(training * unit).novelty_reasons(rows * unit, CHANNELS)) == [1]


def test_after_identical_spectra_only_that_spectrum_is_known():
    novelty = fitted(np.ones((10, 40)))
    assert reason(novelty) is None
    assert reason(novelty, c7=0.1).endswith("most at c7")


def test_the_limits_come_from_the_folds_that_are_given():
    random = np.random.default_rng(0)
    groups = np.repeat(range(10), 10)
    rows = random.normal(size=(10, 40))[groups] + random.normal(0, 0.05, (100, 40))
    new_groups = random.normal(size=(100, 40))
    by_group = Novelty.fit(rows, group_folds(np.zeros(100), groups, 10, 0))
    assert fraction_unknown(by_group, new_groups) < 0.05
    assert fraction_unknown(fitted(rows), new_groups) > 0.95


def test_a_few_wide_noisy_spectra_know_themselves():
    rows = np.random.default_rng(0).normal(size=(15, 40))
    assert fraction_unknown(fitted(rows), rows) == 0


def test_few_channels_still_leave_a_residual():
    rows = np.random.default_rng(0).normal(size=(100, 4))
    assert fitted(rows).components.shape == (2, 4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: {"spread": stored.spread[1:]},
        lambda stored: {"spread": 0 * stored.spread},
        lambda stored: {"variances": 0 * stored.variances},
        lambda stored: {"components": stored.components[:, 1:]},
        lambda _: {"limits": (1.0, 0.0, 1.0)},
    ],
)
def test_stored_parts_that_do_not_fit_are_refused(novelty, damage):
    with pytest.raises(ValueError, match="bad novelty"):
        Novelty(**msgspec.structs.asdict(novelty) | damage(novelty))


def test_the_gain_of_each_channel_does_not_matter(novelty):
    gains = np.geomspace(1e-3, 1e3, 40)
    rows = spectra(50, seed=1, noise=1.6 * NOISE)
    expected = novelty.novelty_reasons(rows, CHANNELS)
    assert 0 < len(expected) < len(rows)
    assert fitted(spectra(200, seed=0) * gains).novelty_reasons(rows * gains, CHANNELS) == expected


def test_a_minor_source_is_judged_by_its_own_variance():
    random = np.random.default_rng(0)
    sources = np.repeat(np.eye(2), [30, 10], axis=1)
    novelty = fitted(random.normal(size=(200, 2)) @ sources + random.normal(0, NOISE, (200, 40)))
    assert reason(novelty, **dict.fromkeys(CHANNELS[:30], 2.5)) is None
    assert reason(novelty, **dict.fromkeys(CHANNELS[30:], 5)) is not None


def test_few_rows_support_few_components():
    assert len(fitted(np.random.default_rng(0).normal(size=(15, 40))).components) == 3


def test_a_label_that_the_whole_scan_belies_is_unknown(bundle):
    model = bundle.model
    swapped = msgspec.structs.replace(model.training_rows, classes=(model.training_rows.classes + 1) % 3)
    (scan,) = specimens.scans_of("air", seed=5)
    assert model.follow()(scan).status == "ok"
    prediction = msgspec.structs.replace(model, training_rows=swapped).follow()(scan)
    assert (prediction.status, prediction.label) == ("unknown", "air")
    assert prediction.reason.endswith("nearest to beer")
