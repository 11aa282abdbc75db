"""Learning a trajectory and following batches along it. The batches are made up, and the faults planted."""

from dataclasses import replace

import numpy as np
import pytest

from ionnose import InputError, Trajectory, read_batches
from ionnose.models.trajectory.fitting import odd_batches
from ionnose.models.trajectory.follower import Follower
from ionnose.spectra.batch_record import BatchRecord

CHANNELS = ("co2", "oxygen", "heat", "ph", "setpoint")


def batch(seed, rows=60, pace=1.0, stalls_at_h=np.inf):
    random = np.random.default_rng(seed)
    hours = np.linspace(0, 20 / pace, rows)
    age = np.minimum(hours, stalls_at_h) * pace / 20
    values = np.column_stack([5 * age**2, 21 - 4 * age, 30 + np.sin(6 * age), 7 - age, np.full(rows, 37.0)])
    values[:, :4] += random.normal(0, 0.03, (rows, 4)) + random.normal(0, 0.02, 4)
    values[:, 3] = values[:, 3].round(1)
    return BatchRecord(f"B{seed}", CHANNELS, hours, values)


def altered(record, channel, change, from_h=10, to_h=np.inf):
    values = record.values.copy()
    values[(record.hours >= from_h) & (record.hours < to_h), CHANNELS.index(channel)] += change
    return replace(record, values=values)


def first_alarm(trajectory, record):
    rows = zip(record.hours, trajectory.check(record), strict=True)
    return next(((hours, position.reason) for hours, position in rows if position.alarm), None)


@pytest.fixture(scope="module")
def trajectory():
    return Trajectory.learn([batch(seed) for seed in range(10)])


@pytest.mark.parametrize(("rows", "pace"), [(60, 1), (60, 0.7), (60, 1.2), (600, 1), (30, 1)])
def test_a_good_batch_is_quiet_at_any_pace_and_rate_of_rows(trajectory, rows, pace):
    positions = trajectory.check(batch(50, rows, pace))
    progress = [position.progress for position in positions]
    assert not any(position.alarm for position in positions)
    assert progress == sorted(progress)
    assert progress[rows // 2] == pytest.approx(0.5, abs=0.06)


def test_the_time_to_the_end_comes_with_its_range(trajectory):
    position = trajectory.check(batch(50))[15]
    least_h, most_h = position.remaining_range_h
    assert 13 < least_h < 20 * 44 / 59 < most_h < 17
    assert least_h < position.remaining_h < most_h


@pytest.mark.parametrize(
    ("channel", "change", "to_h", "words", "by_h"),
    [
        ("heat", 0.35, np.inf, "heat high", 17),
        ("oxygen", -2, np.inf, "oxygen low", 11),
        ("co2", 9, 10.8, "co2 high", 11),
        ("setpoint", 5, np.inf, "setpoint high", 11),
    ],
)
def test_an_alarm_says_which_channel_which_way_and_since_when(trajectory, channel, change, to_h, words, by_h):
    hours, reason = first_alarm(trajectory, altered(batch(50), channel, change, to_h=to_h))
    assert 10 < hours < by_h
    assert reason.startswith(words)
    assert float(reason.split()[-1]) == pytest.approx(10, abs=1)


def test_a_stall_is_called_one(trajectory):
    hours, reason = first_alarm(trajectory, batch(50, stalls_at_h=8))
    assert hours < 13
    assert reason.startswith("stalled since hour 8")


def waiting(at_h, until_h):
    """Return a batch that stands still from ``at_h``."""
    hours = np.arange(0, until_h, 20 / 59)
    course = batch(50).values
    return BatchRecord("W", CHANNELS, hours, course[np.minimum(np.arange(len(hours)), round(at_h * 59 / 20))])


def test_a_batch_frozen_just_short_of_its_end_is_overdue(trajectory):
    record = waiting(at_h=19.3, until_h=40)
    positions = trajectory.check(record)
    first = next(at for at, position in enumerate(positions) if "overdue" in (position.reason or ""))
    assert record.hours[first] < 30
    assert positions[first - 1].remaining_h is None
    assert positions[-1].alarm


def test_a_finished_batch_may_wait_long_and_is_never_called_stalled(trajectory):
    reasons = [position.reason or "" for position in trajectory.check(waiting(at_h=20, until_h=50))]
    assert not any("stalled" in reason for reason in reasons)
    assert not any("overdue" in reason for reason in reasons[:105])
    assert reasons[-1].startswith("overdue since hour 2")


def test_progress_is_held_while_the_alarm_stands(trajectory):
    positions = trajectory.check(altered(batch(50), "co2", 9, from_h=4, to_h=5))
    (held,) = {position.progress for position in positions if position.alarm}
    assert held == pytest.approx(0.2, abs=0.05)
    assert positions[-1].progress > 0.95


def test_a_blank_row_has_no_time_to_the_end(trajectory):
    record = batch(50)
    record.values[30:] = np.nan
    assert trajectory.check(record)[-1].remaining_h is None


def sigmoid(seed, pace=1.0):
    random = np.random.default_rng(seed)
    hours = np.arange(0, 48 / pace, 0.4)
    co2 = (2 + 60 / (1 + np.exp(4.5 - 9 * hours * pace / 48))) * random.normal(1, 0.01)
    return BatchRecord(f"S{seed}", ("co2",), hours, random.normal(co2, 0.13)[:, None])


def test_a_single_channel_is_quiet_at_a_slow_pace_and_still_finds_a_fault():
    trajectory = Trajectory.learn([sigmoid(seed) for seed in range(6)])
    assert not any(first_alarm(trajectory, sigmoid(seed, pace=0.6)) for seed in range(50, 54))
    faulty = sigmoid(50)
    faulty.values[60:] *= 0.7
    assert first_alarm(trajectory, faulty)


def spectrum(seed):
    record = batch(seed)
    values = np.tile(record.values[:, :4] + 1, 3) * np.random.default_rng(seed).normal(1, 0.004, (60, 12))
    return BatchRecord(record.name, tuple(map(str, range(28, 40))), record.hours, values)


def test_a_missing_channel_of_a_spectrum_does_not_move_the_others():
    trajectory = Trajectory.learn([spectrum(seed) for seed in range(6)])
    for channel in range(4):
        record = spectrum(50)
        record.values[20:, channel] = np.nan
        assert first_alarm(trajectory, record) is None


def test_a_good_batch_that_was_cut_off_is_named_and_widens_no_range():
    cut = replace(batch(9), hours=batch(9).hours[:8], values=batch(9).values[:8])
    trajectory = Trajectory.learn([*map(batch, range(3)), cut])
    assert trajectory.odd_batches == ["B9"]
    least_h, most_h = trajectory.check(batch(50))[30].remaining_range_h
    assert most_h - least_h < 4


def test_among_four_batches_only_one_far_out_is_odd():
    assert odd_batches({"a": 1.4, "b": 0.3, "c": 0.5, "d": 2.3}) == ["d"]
    assert odd_batches({"a": 1.4, "b": 0.3, "c": 0.5, "d": 2.3, "e": 0.4}) == ["a", "d"]


def test_no_answer_depends_on_a_later_row(trajectory):
    whole = altered(batch(50, 300), "heat", 1)
    begun = replace(whole, hours=whole.hours[:170], values=whole.values[:170])
    assert trajectory.check(begun) == trajectory.check(whole)[:170]


def test_an_alarm_stands_while_its_channel_or_all_are_missing(trajectory):
    record = altered(altered(batch(50), "heat", 2), "heat", np.nan, from_h=14)
    record.values[-3:] = np.nan
    last = trajectory.check(record)[-1]
    assert (last.alarm, last.deviation) == (True, None)


def test_gaps_are_learned_around_and_an_empty_channel_is_left_out():
    good = [batch(seed) for seed in range(5)]
    for seed, record in enumerate(good):
        record.values[np.random.default_rng(seed).random(record.values.shape) < 0.2] = np.nan
        record.values[:, 3] = np.nan
    good[0].values[:, 2] = np.nan
    trajectory = Trajectory.learn(good)
    assert trajectory.channels == ("co2", "oxygen", "heat", "setpoint")
    assert trajectory.is_provisional
    assert first_alarm(trajectory, batch(50)) is None
    assert first_alarm(trajectory, altered(batch(50), "heat", 2))


def test_an_odd_good_batch_is_named_and_blinds_nothing():
    trajectory = Trajectory.learn([altered(batch(0), "heat", 3), *map(batch, range(1, 10))])
    assert trajectory.odd_batches == ["B0"]
    assert "good batch B0 is odd" in trajectory.warnings()[0]
    assert first_alarm(trajectory, altered(batch(50), "heat", 0.5))


def test_a_saved_follower_goes_on_as_if_nothing_had_happened(trajectory):
    record = altered(batch(50), "heat", 0.5)
    saved = None
    positions = []
    for hours, row in zip(record.hours, record.values, strict=True):
        follower = Follower(trajectory.reference, saved)
        positions.append(follower.add(hours, row))
        saved = follower.save()
    assert positions == trajectory.check(record)


def test_progress_and_alarm_outlast_a_trajectory_of_other_channels(trajectory):
    fewer = [batch(seed, 40) for seed in range(4)]
    other = Trajectory.learn([replace(b, channels=CHANNELS[:3], values=b.values[:, :3]) for b in fewer])
    record = altered(batch(50), "heat", 0.5, from_h=2)
    follower = Follower(trajectory.reference)
    *_, before = map(follower.add, record.hours[:40], record.values[:40])
    after = Follower(other.reference, follower.save()).add(record.hours[40], record.values[40, :3])
    assert before.alarm
    assert after.alarm
    assert before.progress <= after.progress < before.progress + 0.1


def test_a_file_gives_the_same_answers(trajectory, tmp_path):
    trajectory.save(tmp_path / "t")
    assert Trajectory.load(tmp_path / "t").check(batch(50)) == trajectory.check(batch(50))
    (tmp_path / "t").write_text("batch,hours")
    with pytest.raises(InputError, match="is not a trajectory"):
        Trajectory.load(tmp_path / "t")


@pytest.mark.parametrize(
    ("third", "words"),
    [
        ([], "takes 3 good batches"),
        ([batch(1)], "named B1"),
        ([batch(2, rows=3)], "B2 is too short"),
        ([replace(batch(2), hours=batch(2).hours + 48)], "from its own start"),
    ],
)
def test_unusable_batches_are_refused(third, words):
    with pytest.raises(InputError, match=words):
        Trajectory.learn([batch(0), batch(1), *third])


def test_a_batch_without_a_watched_channel_is_refused(trajectory):
    with pytest.raises(InputError, match="B1 lacks setpoint"):
        trajectory.check(replace(batch(1), channels=(*CHANNELS[:4], "other")))


def test_a_table_may_mix_batches_and_have_gaps(tmp_path):
    (tmp_path / "t.csv").write_text("Hours;Batch;m/z 44;pH\n0;a;1,5;\n0;b;2;7\n0,5;a;3;NA\n")
    a, b = read_batches(tmp_path / "t.csv")
    assert (a.channels, a.lines, b.lines, a.hours.tolist()) == (("44", "pH"), (2, 4), (3,), [0, 0.5])
    np.testing.assert_array_equal(a.values, [[1.5, np.nan], [3, np.nan]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("batch,x\na,1", "headed 'hours'"),
        ("batch,hours,x\na,2,1\na,1,1", "line 3.*goes back"),
        ("batch,hours,x\na,,1", "line 2.*time is missing"),
        ("batch,hours,x\n,1,1", "has no name"),
        ("batch,hours,44,44.0\na,1,1,1", "occurs twice"),
        ("batch,hours,row,x\na,1,1,1", "no measurement"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=words):
        read_batches(tmp_path / "t.csv")
