"""The folder driver's guards against files that change before, while and after they are read."""

import os

import numpy as np
import pytest
from driving import Watch

from ionnose.drivers import folder
from ionnose.drivers.simulation.tofdaq_writer import encode_tofdaq
from ionnose.spectra.scan import Axis, Scan

SETTLE_S = 2
STALL_S = 8 * SETTLE_S
AXIS = Axis("mz", "Th", np.linspace(18, 20, 8))


@pytest.fixture
def watch(tmp_path):
    return Watch(tmp_path)


def save(path, content, modified_s):
    path.write_bytes(content)
    os.utime(path, (modified_s, modified_s))


def table(*values):
    return b"sample,44\n" + b"".join(b"s,%d\n" % value for value in values)


def acquisition(*values):
    return encode_tofdaq(
        [Scan(np.full(8, float(value)), (AXIS,), "ptr-tof") for value in values], finished=False
    )


def values_of(scans):
    return [scan.fault or scan.values[0] for scan in scans]


def before_next_read(monkeypatch, action):
    """Act once, after the driver has found a file settled and before it reads it."""
    read_from = folder.read_from

    def act_then_read(*arguments, **keywords):
        monkeypatch.setattr(folder, "read_from", read_from)
        action()
        return read_from(*arguments, **keywords)

    monkeypatch.setattr(folder, "read_from", act_then_read)


@pytest.mark.parametrize(("value", "modified_s"), [(2, 200), (22, 100)], ids=["only time", "only size"])
def test_a_change_starts_the_settling_time_again(watch, tmp_path, value, modified_s):
    save(tmp_path / "t.csv", table(1), 100)
    assert watch.scans(for_s=SETTLE_S - 0.5) == []
    save(tmp_path / "t.csv", table(value), modified_s)
    assert watch.scans(for_s=SETTLE_S) == []
    assert values_of(watch.scans()) == [value]


@pytest.mark.parametrize(("last", "modified_s"), [(6, 200), (66, 100)], ids=["only time", "only size"])
def test_reading_stops_when_the_file_is_rewritten_between_two_scans(watch, tmp_path, last, modified_s):
    save(tmp_path / "t.csv", table(1, 2, 3), 100)
    assert values_of(watch.scans(most=1)) == [1]
    save(tmp_path / "t.csv", table(1, 5, last), modified_s)
    assert values_of(watch.scans()) == [5, last]


def test_a_file_that_changes_as_it_is_opened_must_settle_again(watch, tmp_path, monkeypatch):
    save(tmp_path / "t.csv", table(1), 100)
    before_next_read(monkeypatch, lambda: save(tmp_path / "t.csv", table(2), 200))
    assert watch.scans(for_s=2 * SETTLE_S) == []
    save(tmp_path / "t.csv", table(25), 300)
    assert values_of(watch.scans()) == [25]


def test_a_row_added_just_after_the_last_was_read_is_not_lost(watch, tmp_path):
    save(tmp_path / "t.csv", table(1), 100)
    assert values_of(watch.scans(most=1)) == [1]
    save(tmp_path / "t.csv", table(1, 2), 200)
    assert values_of(watch.scans()) == [2]


def test_a_copy_that_resumes_during_the_last_attempt_is_not_reported(watch, tmp_path, monkeypatch):
    save(tmp_path / "a.mea", b"Chunks", 100)
    assert watch.scans() == []
    before_next_read(monkeypatch, lambda: save(tmp_path / "a.mea", b"Chunks count", 200))
    assert watch.scans(for_s=STALL_S + SETTLE_S) == []
    (report,) = watch.scans(for_s=2 * STALL_S)
    assert "cut short" in report.fault


def test_a_locked_file_is_reported_once_and_read_when_released(watch, tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError(13, "locked")

    save(tmp_path / "t.csv", table(1), 100)
    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "open", refuse)
        (report,) = watch.scans(for_s=3 * STALL_S)
    assert "locked" in report.fault
    assert values_of(watch.scans(for_s=2 * STALL_S)) == [1]


def test_a_growing_file_is_followed_one_write_behind_until_it_settles(watch, tmp_path):
    save(tmp_path / "a.h5", acquisition(1, 2, 3), 100)
    assert values_of(watch.scans(for_s=SETTLE_S)) == [1, 2]
    assert values_of(watch.scans()) == [3]


def test_a_growing_file_is_read_on_although_it_changes(watch, tmp_path, monkeypatch):
    save(tmp_path / "a.h5", acquisition(1, 2), 100)
    before_next_read(monkeypatch, lambda: save(tmp_path / "a.h5", acquisition(1, 2, 3), 200))
    assert values_of(watch.scans(for_s=1)) == [1, 2]


def test_a_failure_while_a_file_may_be_growing_does_not_delay_it(watch, tmp_path, monkeypatch):
    def fail():
        raise OSError("caught in the middle of a write")

    save(tmp_path / "a.h5", acquisition(1, 2), 100)
    before_next_read(monkeypatch, fail)
    assert values_of(watch.scans()) == [1, 2]


def test_a_growing_file_replaced_by_another_measurement_is_read_from_its_start(watch, tmp_path):
    save(tmp_path / "a.h5", acquisition(1, 2), 100)
    assert values_of(watch.scans()) == [1, 2]
    save(tmp_path / "a.h5", acquisition(7, 8, 9), 200)
    assert values_of(watch.scans()) == [7, 8, 9]


def test_a_file_is_finished_before_the_next_is_begun(watch, tmp_path):
    save(tmp_path / "a.h5", acquisition(1, 2), 100)
    save(tmp_path / "b.h5", acquisition(3, 4), 200)
    assert values_of(watch.scans()) == [1, 2, 3, 4]


def test_an_interrupted_file_is_read_on_even_if_its_old_time_returns(watch, tmp_path):
    save(tmp_path / "t.csv", table(1, 2, 3), 100)
    assert values_of(watch.scans(most=1)) == [1]
    os.utime(tmp_path / "t.csv", (200, 200))
    assert watch.driver.read() is None
    os.utime(tmp_path / "t.csv", (100, 100))
    assert values_of(watch.scans()) == [2, 3]
