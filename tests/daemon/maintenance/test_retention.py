"""What retention deletes and spares, whatever the clock does, and what that costs."""

import random
from contextlib import closing, contextmanager

import pytest
from specimens import scans_of

from ionnose.daemon.config.settings import Storage
from ionnose.daemon.control.commands import _checked_label
from ionnose.daemon.maintenance.housekeeping import Retention
from ionnose.daemon.protocol.messages import label_message
from ionnose.daemon.store import batches, clock, events, labels, references, results, scans, sequences
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.store.connection import open_writer
from ionnose.spectra.errors import InputError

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
def lab(tmp_path, monkeypatch):
    with closing(open_writer(tmp_path / "store.db")) as db:
        db.execute("PRAGMA synchronous = OFF")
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


def test_a_spelling_is_refused_only_while_its_twin_is_in_use(lab):
    labels.add(lab.db, "a", 0, 9, "Würze", "")
    with pytest.raises(InputError, match="only in case"):
        _checked_label(lab.db, "a", "WÜRZE")
    labels.add(lab.db, "a", 0, 9, None, "")
    assert _checked_label(lab.db, "a", "WÜRZE") == "WÜRZE"


def test_intervals_agree_with_labelling_each_millisecond(lab):
    chance = random.Random(0)
    painted = {}
    for _ in range(200):
        start = chance.randrange(300)
        end = start + chance.randrange(12)
        label = chance.choice(["air", "beer", None])
        labels.add(lab.db, "a", start, end, label, "")
        painted.update(dict.fromkeys(range(start, end + 1), label))
    found = [
        (at, one.label) for one in labels.intervals(lab.db, "a") for at in range(one.from_ms, one.to_ms + 1)
    ]
    assert found == sorted((at, label) for at, label in painted.items() if label)


def test_the_parts_of_one_labelling_stay_one_group_when_it_is_extended(lab):
    for statement in [(0, 19, "air"), (5, 9, "beer"), (15, 29, "air"), (25, 39, "air"), (50, 59, "air")]:
        labels.add(lab.db, "a", *statement, "")
    assert [interval.group for interval in labels.intervals(lab.db, "a")] == [4, 2, 4, 5]
