"""What retention deletes and spares, whatever the clock does, and what that costs."""

from contextlib import closing, contextmanager

import pytest
from specimens import scans_of

from ionnose.daemon.config.settings import Storage
from ionnose.daemon.control.commands import _checked_label
from ionnose.daemon.maintenance.housekeeping import Retention
from ionnose.daemon.protocol.messages import label_message
from ionnose.daemon.store import (
    batches,
    clock,
    events,
    labels,
    references,
    results,
    retention,
    scans,
    sequences,
)
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.protection import Protection

MINUTE = 60_000
DAY = 1440 * MINUTE
YEAR = 365 * DAY
START = 20_000 * DAY
(SCAN,) = scans_of("air")


class Lab:
    """A store, with the wall clock and the monotonic clock in the test's hands."""

    def __init__(self, db):
        self.db = db
        self.wall_ms = START
        self.monotonic_ms = 0
        self.restart()

    def restart(self, off_ms=0):
        self.wall_ms += off_ms
        self.leaps = clock.LeapWatch()
        self.retention = Retention()

    def run_for(self, elapsed_ms):
        self.check_clock()
        self.wall_ms += elapsed_ms
        self.monotonic_ms += elapsed_ms
        self.check_clock()

    def check_clock(self):
        with self.db.atomic():
            self.leaps.check(self.db, self.wall_ms)
        self.leaps.committed()

    def record(self, times_ms=None, said=lambda _: "air", instrument="a"):
        self.check_clock()
        times_ms = list(times_ms or [self.wall_ms])
        first_seq = sequences.last(self.db, "results", instrument) + 1
        with self.db.atomic():
            ids = scans.add(self.db, [(instrument, scans.pack(SCAN, at)) for at in times_ms], self.wall_ms)
            rows = []
            for seq, (scan_id, at) in enumerate(zip(ids, times_ms, strict=True), first_seq):
                message = label_message({}, SCAN, instrument, "")
                message.seq = seq
                message.label = said(at)
                rows.append(results.row(message, b"{}", at, (scan_id, None, 0)))
            results.add(self.db, rows, self.wall_ms)

    def sweep(self, **storage):
        self.check_clock()
        for _ in range(2):
            self.retention.prepare(self.db, Storage(**storage))
            while self.retention.step(self.db, self.wall_ms):
                self.retention.prepare(self.db, Storage(**storage))

    def left(self, column="id", table="scans"):
        return [value for (value,) in self.db.execute(f"SELECT {column} FROM {table} ORDER BY id")]


@pytest.fixture
def lab(monkeypatch):
    with closing(open_writer(":memory:")) as db:
        made = Lab(db)
        monkeypatch.setattr(clock, "time", type("Time", (), {"monotonic": lambda: made.monotonic_ms / 1000}))
        yield made


@contextmanager
def instructions(db):
    """Count the steps of SQLite's virtual machine, which do not depend on how busy the machine is."""
    steps = []
    db.conn.set_progress_handler(lambda: steps.append(1), 10)
    yield steps
    db.conn.set_progress_handler(None, 0)


@pytest.mark.parametrize(
    "leaps",
    [
        [YEAR],
        [YEAR, 0],
        [YEAR, -YEAR],
        [-YEAR, YEAR],
        [-YEAR, 0, YEAR, 0],
        [YEAR, -YEAR, 0, 0],
        [10 * DAY] * 12,
    ],
)
@pytest.mark.parametrize("restarts", [True, False], ids=["at a start", "while running"])
def test_no_leap_of_the_clock_ages_a_scan_or_keeps_it_for_ever(lab, leaps, restarts):
    lab.record()
    for leap_ms in leaps:
        lab.wall_ms += leap_ms
        if restarts:
            lab.restart()
        lab.record()
        lab.sweep(raw_days=90)
    lab.run_for(89 * DAY)
    lab.record()
    lab.sweep(raw_days=90)
    assert len(lab.left()) == len(leaps) + 2
    lab.run_for(2 * DAY)
    lab.sweep(raw_days=90)
    assert lab.left() == [len(leaps) + 2]


def test_nights_switched_off_count_towards_age(lab):
    for _ in range(100):
        lab.record()
        lab.run_for(DAY // 3)
        lab.restart(off_ms=2 * DAY // 3)
    lab.sweep(raw_days=90)
    assert lab.left() == list(range(11, 101))


def test_a_leap_whose_commit_failed_is_noted_by_the_next(lab):
    lab.record([1, 2])
    lab.wall_ms += YEAR
    lab.db.execute("BEGIN")
    lab.leaps.check(lab.db, lab.wall_ms)
    lab.db.conn.rollback()
    lab.sweep(raw_days=90)
    assert lab.left() == [1, 2]


def test_a_database_of_format_1_trusts_no_leap_either(lab):
    lab.record([1, 2])
    events.add(lab.db, "a", lab.wall_ms, "stopped", None)
    events.add(lab.db, "a", lab.wall_ms + YEAR, "label", None, "a command under the wrong clock")
    lab.db.execute("DELETE FROM clock")
    lab.restart(off_ms=YEAR)
    lab.sweep(raw_days=90)
    assert lab.left() == [1, 2]


def test_a_few_scans_stamped_in_the_future_hold_up_no_others(lab):
    lab.record(range(1, 101))
    lab.db.execute("UPDATE scans SET stored_ms = stored_ms + ? WHERE id < 3", (YEAR,))
    lab.run_for(2 * DAY)
    lab.sweep(raw_days=1)
    assert lab.left() == [1, 2, 100]


def test_scans_within_ten_minutes_of_a_reference_value_stay(lab):
    offsets = [-10 * MINUTE - 1, -10 * MINUTE, 0, 10 * MINUTE, 10 * MINUTE + 1, DAY]
    lab.record(START + offset for offset in offsets)
    references.add(lab.db, "a", None, [("ethanol", START, 1.0)], "")
    references.add(lab.db, "other", None, [("ethanol", START + 11 * MINUTE, 1.0)], "")
    lab.run_for(2 * DAY)
    lab.sweep(raw_days=1)
    assert lab.left() == [2, 3, 4, 6]


def test_what_is_protected_at_the_last_moment_stays_and_what_is_released_goes(lab):
    lab.record(range(1, 7))
    lab.run_for(2 * DAY)
    lab.retention.prepare(lab.db, Storage(raw_days=1))
    labels.add(lab.db, "a", 1, 2, "air", "")
    batches.put(lab.db, "a", Batch("B", None, 4, None, False, ""))
    lab.retention.step(lab.db, lab.wall_ms)
    assert lab.left() == [1, 2, 4, 5, 6]
    labels.add(lab.db, "a", 2, 2, None, "")
    lab.sweep(raw_days=1)
    assert lab.left() == [1, 4, 5, 6]
    batches.put(lab.db, "a", Batch("B", None, 4, 5, False, ""))
    lab.sweep(raw_days=1)
    assert lab.left() == [1, 6]


def test_labels_that_a_salvage_brings_back_protect_their_scans(lab):
    lab.record(range(1, 4))
    lab.db.execute("INSERT INTO labels (id, instrument, from_ms, to_ms, label) VALUES (9, 'a', 7, 8, 'air')")
    lab.run_for(2 * DAY)
    lab.retention.prepare(lab.db, Storage(raw_days=1))
    lab.db.execute("INSERT INTO labels (id, instrument, from_ms, to_ms, label) VALUES (1, 'a', 1, 1, 'air')")
    events.add(lab.db, "", 0, "salvage", None)
    lab.sweep(raw_days=1)
    assert lab.left() == [1, 3]


def test_old_results_are_thinned_only_on_request_and_never_in_a_kept_batch(lab):
    lab.record(
        [START + at * MINUTE for at in range(40)], lambda at: "beer" if at == START + 3 * MINUTE else "air"
    )
    batches.put(lab.db, "a", Batch("good", None, START + 22 * MINUTE, START + 24 * MINUTE, True, ""))
    lab.run_for(2 * DAY)
    lab.record(instrument="b")
    lab.sweep(raw_days=1, max_gb=1e-9)
    lab.sweep(result_days=3)
    assert len(lab.left(table="results")) == 41
    lab.sweep(result_days=1)
    assert lab.left("seq", "results") == [1, 4, 11, 21, 23, 24, 25, 31, 1]
    assert sequences.last(lab.db, "results", "a") == 40


def test_labels_and_retention_cost_no_more_as_labels_and_values_pile_up(lab):
    def costs():
        lab.sweep(raw_days=1)
        lab.record(range(START, START + 300))
        lab.run_for(2 * DAY)
        with instructions(lab.db) as labelling:
            labels.add(lab.db, "a", 0, 1, _checked_label(lab.db, "a", "air"), "")
        with instructions(lab.db) as pruning:
            lab.sweep(raw_days=1)
        return len(labelling), len(pruning)

    for label in ("Air", "air", "beer"):
        labels.add(lab.db, "a", 0, 1, label, "")
    costs()
    few = costs()
    with lab.db.atomic():
        for at in range(1, 1000):
            labels.add(lab.db, "a", at * DAY, at * DAY, ["air", "beer"][at % 2], "")
        references.add(lab.db, "a", None, [("ethanol", at * DAY + DAY // 2, 1.0) for at in range(1000)], "")
    lab.record(at * DAY for at in range(1, 1000))
    lab.run_for(2 * DAY)
    many = costs()
    assert many[0] <= few[0] + 2
    assert many[1] <= 1.1 * few[1]


def leaps_noted(lab):
    return lab.left("leap_ms", "clock_leaps")


def test_a_leap_is_noted_from_ten_minutes_on_and_the_stamp_is_renewed_each_minute(lab):
    lab.monotonic_ms = 5000
    lab.run_for(MINUTE - 1)
    assert lab.left("time_ms", "clock") == [START]
    lab.run_for(1)
    assert lab.left("time_ms", "clock") == [START + MINUTE]
    lab.wall_ms += 10 * MINUTE - 1
    lab.run_for(MINUTE)
    assert leaps_noted(lab) == []
    lab.wall_ms -= 10 * MINUTE
    lab.check_clock()
    assert leaps_noted(lab) == [-10 * MINUTE]


def test_the_last_stamp_is_that_of_the_last_row_and_at_most_a_second_after_its_arrival(lab):
    assert clock.last_stamp_ms(lab.db) == 0
    lab.record([START + DAY])
    assert clock.last_stamp_ms(lab.db) == START + 1000


def test_a_row_is_old_only_beyond_the_limit(lab):
    limit = clock.AgeLimit(lab.db, "scans", START, DAY)
    assert not limit.is_exceeded(1, START - DAY)
    assert limit.is_exceeded(1, START - DAY - 1)


def test_free_pages_do_not_count_as_used(lab):
    empty_bytes = retention.used_bytes(lab.db)
    assert empty_bytes == len(lab.db.conn.serialize())
    lab.db.execute("INSERT INTO models (bundle) VALUES (zeroblob(100000))")
    lab.db.execute("DELETE FROM models")
    assert retention.used_bytes(lab.db) == empty_bytes


def test_a_slice_ends_at_its_rows_its_bytes_or_the_first_young_scan(lab, monkeypatch):
    def slice_after(position):
        limit = clock.AgeLimit(lab.db, "scans", lab.wall_ms, DAY)
        return retention.next_slice(lab.db, "scans", position, limit, Protection(lab.db))

    lab.record(range(1, 6))
    lab.run_for(2 * DAY)
    assert slice_after(0) == ([1, 2, 3, 4], 4, False)
    lab.record(range(6, 10))
    assert slice_after(0) == ([1, 2, 3, 4, 5], 5, False)
    monkeypatch.setattr(retention, "_SLICE_ROWS", 4)
    assert slice_after(0) == ([1, 2, 3, 4], 4, True)
    monkeypatch.setattr(retention, "_SLICE_BYTES", SCAN.values.nbytes)
    assert slice_after(2) == ([3, 4], 4, True)


def test_old_scans_are_found_behind_many_young_ones(lab):
    lab.record(range(1, 201))
    lab.db.execute("UPDATE scans SET stored_ms = stored_ms - ? WHERE id BETWEEN 180 AND 190", (2 * DAY,))
    lab.retention.prepare(lab.db, Storage(raw_days=1))
    lab.db.execute("DELETE FROM scans WHERE id < 170")
    lab.sweep(raw_days=1)
    assert lab.left() == [*range(170, 180), *range(191, 201)]


def test_a_placeholder_stays_until_a_scan_follows_it(lab):
    lab.db.execute("INSERT INTO scans (id, instrument) VALUES (7, '')")
    retention.drop_placeholders(lab.db)
    lab.record()
    retention.drop_placeholders(lab.db)
    assert lab.left() == [8]


def test_protection_is_read_anew_only_when_something_is_released(lab):
    batches.put(lab.db, "a", Batch("B", None, 4, 5, True, ""))
    protection = Protection(lab.db)
    labels.add(lab.db, "a", 1, 2, "air", "")
    assert protection.update(lab.db)
    assert not protection.is_outdated
    assert [at for at in range(7) if protection.covers("a", at)] == [1, 2, 4, 5]


def test_each_further_salvage_outdates_the_protection(lab):
    events.add(lab.db, "", 0, "salvage", None)
    protection = Protection(lab.db)
    events.add(lab.db, "", 1, "salvage", None)
    assert not protection.update(lab.db)
