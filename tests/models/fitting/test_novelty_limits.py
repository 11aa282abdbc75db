"""The limits of ``unknown``, on simulated rows: three classes, far apart, in twenty channels."""

import numpy as np
import pytest

from ionnose.models.fitting import novelty_limits
from ionnose.models.fitting.novelty_limits import fit_discriminant, fit_novelty
from ionnose.models.inference.neighbours import NeighbourIndex

CENTRES = 8 * np.random.default_rng(0).normal(size=(3, 20))
CHANNELS = [f"c{number}" for number in range(20)]


def rows_of(classes, seed=1):
    return CENTRES[classes] + np.random.default_rng(seed).normal(size=(len(classes), 20))


def fitted(X, y, groups=None):
    samples = np.arange(len(X))
    return fit_novelty(X, y, samples if groups is None else groups, samples, 0)


def fraction_unknown(fit, X, rows):
    index = NeighbourIndex(fit.novelty.standardised(X[fit.rows]), fit.neighbours.discriminant)
    is_far = (index.distances(fit.novelty.standardised(rows))[0] > fit.neighbours.limits).any(axis=1)
    is_far[list(fit.novelty.novelty_reasons(rows, CHANNELS))] = True
    return is_far.mean()


Y = np.arange(90) % 3
KNOWN = rows_of(np.arange(300) % 3, seed=2)
BETWEEN = (CENTRES[0] + CENTRES[1]) / 2 + np.random.default_rng(3).normal(size=(50, 20))


@pytest.mark.parametrize("y", [Y, Y.astype(float)], ids=["classes", "quantity"])
def test_a_class_between_the_known_ones_is_unknown_and_they_are_not(y):
    fit = fitted(X := rows_of(Y), y)
    assert fit.novelty.novelty_reasons(BETWEEN, CHANNELS) == {}
    assert fraction_unknown(fit, X, BETWEEN) == 1
    assert fraction_unknown(fit, X, KNOWN) < 0.03
    assert (len(fit.duds), len(fit.rows)) == (0, 90)


@pytest.mark.parametrize("spike", [60, 1e6])
@pytest.mark.parametrize("count", [1, 2])
def test_dud_rows_are_left_out_and_do_not_blind_their_channel(spike, count):
    X = rows_of(Y)
    X[[5, 6][:count], 7] += spike * np.array([1, -1][:count])
    fit = fitted(X, Y)
    assert fit.duds.tolist() == [5, 6][:count]
    assert fraction_unknown(fit, X, KNOWN + 15 * np.eye(20)[7]) == 1


def test_a_sample_is_a_dud_with_all_its_rows_unless_it_is_all_of_its_class():
    samples = np.arange(90) // 3
    y = samples % 3
    X = rows_of(y)
    X[samples == 4, 7] += 500
    assert fit_novelty(X, y, samples, samples, 0).duds.tolist() == [4]
    y[samples == 4] = 3
    assert len(fit_novelty(X, y, samples, samples, 0).rows) == 90


def test_one_odd_batch_widens_the_limits_twofold_at_most():
    groups = np.arange(90) // 9
    X = rows_of(Y)
    usual = fitted(X, Y, groups).neighbours.limits
    X[groups == 2] += 6 * np.random.default_rng(4).normal(size=20)
    fit = fitted(X, Y, groups)
    assert 1 < fit.neighbours.limits[0] / usual[0] < 2.1
    assert fraction_unknown(fit, X, BETWEEN) == 1


@pytest.mark.parametrize("groups", [Y, np.zeros(90, dtype=int), np.where(Y == 0, 0, np.arange(90))])
def test_a_class_in_one_group_does_not_count_as_new_when_the_limits_are_set(groups):
    fit = fitted(X := rows_of(Y), Y, groups)
    assert fraction_unknown(fit, X, BETWEEN) == 1
    assert fraction_unknown(fit, X, KNOWN) < 0.03


def test_replicates_do_not_vouch_for_each_other():
    groups = np.arange(90) // 3
    X = rows_of(groups % 3)[3 * groups] + np.random.default_rng(5).normal(0, 0.01, (90, 20))
    assert fraction_unknown(fitted(X, groups % 3, groups), X, KNOWN) < 0.05
    assert fraction_unknown(fitted(X, groups % 3), X, KNOWN) > 0.95


def test_many_rows_are_thinned_and_a_rare_class_is_kept_whole(monkeypatch):
    monkeypatch.setattr(novelty_limits, "_ROW_BOUNDS", (30, 30))
    y = np.repeat([0, 1, 2], [60, 4, 26])
    rows = fitted(rows_of(y), y).rows
    assert np.bincount(y[rows]).tolist() == [13, 4, 13]
    assert (rows[0], rows[-1]) == (0, 89)


def test_the_discriminant_axes_are_in_within_class_deviations():
    y = np.arange(600) % 3
    axes = fit_discriminant(rows_of(y), y)
    np.testing.assert_allclose(np.cov(((rows_of(y) - CENTRES[y]) @ axes).T), np.eye(2), atol=0.2)


def test_the_three_distances_are_to_the_nearest_rows():
    index = NeighbourIndex(np.array([[0.0, 0.0], [3.0, 4.0]]), np.array([[0.0], [2.0]]))
    distances, nearest = index.distances(np.tile([[0.0, 3.0], [3.0, 5.0]], (200, 1)))
    expected = [[9, 4.25, (10 * 4.25) ** 0.5], [1, 4.25, 4.25**0.5]]
    np.testing.assert_allclose(distances, np.tile(expected, (200, 1)))
    assert nearest.tolist() == [0, 1] * 200


def test_a_channel_that_varies_only_by_rounding_may_move_a_little():
    X = rows_of(Y)
    X[:, 0] *= 1e-16
    rows = KNOWN.copy()
    rows[:, 0] = 0.01
    assert fraction_unknown(fitted(X, Y), X, rows) < 0.03
