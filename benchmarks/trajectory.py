"""The reference trajectory: planted faults in real batches, and simulated ones."""

import csv
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from harness import Figure, data

from ionnose import Trajectory, read_batches
from ionnose.drivers.simulation import Batch, Quadrupole
from ionnose.spectra.batch_record import BatchRecord

HOURS = np.linspace(0, 24, 200)
CULTURE = "lactic culture"


class Tally:
    """A fault is caught if the alarm is off just before its onset, and stands at some time after it."""

    def __init__(self):
        self.planted = Counter()
        self.delays_h = {}
        self.false_alarms = []
        self.end_in_range = []

    def add(self, good, others, faults=()):
        trajectory = Trajectory.learn(good)
        for batch in others:
            positions = trajectory.check(batch)
            self.false_alarms.append(any(position.alarm for position in positions))
            for hours, position in zip(batch.hours, positions, strict=True):
                if position.remaining_range_h:
                    least_h, most_h = position.remaining_range_h
                    self.end_in_range.append(least_h <= batch.hours[-1] - hours <= most_h)
        for batch, kind, onset_h in faults:
            alarms = np.array([position.alarm for position in trajectory.check(batch)])
            is_after = batch.hours >= onset_h
            self.planted[kind] += 1
            delays_h = self.delays_h.setdefault(kind, [])
            if alarms[is_after].any() and not alarms[~is_after][-1:].any():
                delays_h.append(batch.hours[alarms & is_after][0] - onset_h)
        return self

    def figures(self, name, min_caught=None, max_false=None, always=()):
        if self.planted:
            caught = {kind: len(delays_h) for kind, delays_h in self.delays_h.items()}
            total = sum(caught.values())
            kinds = ", ".join(f"{kind} {caught[kind]}/{count}" for kind, count in self.planted.items())
            measured = f"{total} of {self.planted.total()} ({kinds})"
            met = min_caught and total >= min_caught and all(caught[k] == self.planted[k] for k in always)
            yield Figure(f"{name}: faults caught", measured, str(min_caught or ""), met)
        false = sum(self.false_alarms)
        goal = ("", None) if max_false is None else (str(max_false), false <= max_false)
        yield Figure(f"{name}: good batches with an alarm", f"{false} of {len(self.false_alarms)}", *goal)
        yield Figure(f"{name}: rows whose 90 % range holds the end", f"{np.mean(self.end_in_range):.0%}")


def measure() -> Iterator[Figure]:
    yield from simulated()
    yield from nylon()
    yield from yeast()
    yield from dryer()


def nylon():
    batches = read_batches(data("batches/nylon.csv"))
    faults = _faults("nylon-altered.csv")
    others = _numbered(batches, 3, [0])
    yield from Tally().add(_numbered(batches, 3, [1, 2]), others, faults).figures("nylon, from 38", 50, 1)
    yield from Tally().add(_numbered(batches, 6, [1]), others, faults).figures("nylon, from ten", 50, 1)


def yeast():
    batches = read_batches(data("batches/yeast.csv"))
    faults = _faults("yeast-altered.csv")
    tally = Tally()
    for left_out in batches:
        own = [fault for fault in faults if fault[0].name.startswith(f"{left_out.name}-")]
        tally.add([batch for batch in batches if batch is not left_out], [left_out], own)
    yield from tally.figures("yeast", 18, 1, always=("dies", "stalls"))


def dryer():
    batches = read_batches(data("batches/dryer.csv"))
    for remainder, name in enumerate(("dryer", "dryer, second split", "dryer, third split")):
        good = _numbered(batches, 3, {0, 1, 2} - {remainder})
        tally = Tally().add(good, _numbered(batches, 3, [remainder]))
        yield from tally.figures(name, max_false=None if remainder else 2)


def simulated():
    good = [_simulate(CULTURE, seed) for seed in range(10)]
    # A whiff of ethanol for 20 minutes, as from wiping a port.
    good[3].values[40:43, [30, 44, 28, 26, 45]] += 4e-12 * np.array([1, 0.5, 0.28, 0.22, 0.21])
    faults = []
    for seed in range(5050, 5055):
        faults += [
            (_simulate("yeast contamination", seed), "yeast", 0),
            (_simulate("clostridial contamination", seed), "clostridium", 0),
            (_simulate(CULTURE, seed, np.where(HOURS < 12, HOURS, 0)), "dead", 12),
            (_simulate(CULTURE, seed, np.minimum(HOURS, 10)), "stalled", 10),
            (_simulate("sterile medium", seed), "sterile", 0),
        ]
    others = [_simulate(CULTURE, seed) for seed in range(5000, 5030)]
    tally = Tally().add(good, others, faults)
    yield from tally.figures("simulated, with a blip", 25, 1)
    delay_h = max(tally.delays_h["dead"], default=np.inf)
    yield Figure("simulated: longest delay on a dead culture", f"{delay_h:.1f} h", "2 h", delay_h <= 2)
    slow = [replace(batch, hours=HOURS / 0.7) for batch in others]
    yield next(Tally().add(good, slow).figures("simulated, at 0.7 of the usual pace"))


def _simulate(scenario, seed, ages_h=HOURS):
    batch = Batch(scenario, seed)
    head = Quadrupole(seed)
    spectra = np.array([head.spectrum(batch.state(age_h)) for age_h in ages_h])
    return BatchRecord(str(seed), tuple(map(str, range(1, 101))), HOURS, spectra)


def _numbered(batches, divisor, remainders):
    return [batch for batch in batches if int(batch.name[1:]) % divisor in remainders]


def _faults(table):
    with data("batches/faults.csv").open() as file:
        listed = {row["batch"]: row for row in csv.DictReader(file)}
    batches = read_batches(data(f"batches/{table}"))
    return [
        (batch, listed[batch.name]["fault"], float(listed[batch.name]["from_hours"])) for batch in batches
    ]
