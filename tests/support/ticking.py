"""A live instrument without I/O, for the real daemon process. Each scan's ``file`` is the moment that it ended."""

import itertools
import time
from pathlib import Path

import numpy as np

from ionnose.drivers.base import Driver, NoMoreScans
from ionnose.spectra.scan import Axis, Sample, Scan
from ionnose.spectra.stored import Settings

DRIVERS = {"ticker": "ticking:Ticker"}
MASSES = Axis.of_channels(range(1, 201))
POISONED = Axis("mz", "Th", MASSES.values, channels=([],) * len(MASSES))
CLASSES = ("air", "beer", "cider")


def samples(count=90, seed=0):
    """Classes take turns, ten scans at a time."""
    random, made = np.random.default_rng(seed), []
    for n in range(count):
        values = np.linspace(1, 2, len(MASSES)) * random.lognormal(0, 0.03, len(MASSES))
        values[10 + 20 * (n // 10 % 3) :: 60] *= 2
        made.append(Sample(str(n), [Scan(values, (MASSES,), "ms")], CLASSES[n // 10 % 3]))
    return made


class TickerSettings(Settings, frozen=True):
    """A ``rate`` of 0 is as fast as scans are taken. It hangs while the file ``hang`` exists.

    While ``poison`` exists, its scans are on an axis that makes the chain raise.
    """

    rate: float = 10.0
    count: int = 2**62
    hang: Path | None = None
    poison: Path | None = None


class Ticker(Driver):
    settings_type = TickerSettings

    def __init__(self, settings, context=None):
        super().__init__(settings, context)
        self.can_wait = not settings.rate
        self.rows = itertools.islice(
            itertools.cycle(s.scans[0].values for s in samples(300, 1)), settings.count
        )

    def probe(self):
        return "ticks"

    def open(self):
        self.due = time.monotonic()

    def has_more(self):
        return not self.settings.rate

    def close(self):
        pass

    def read(self):
        while self.settings.hang and self.settings.hang.exists():
            time.sleep(0.01)
        if self.settings.rate:
            self.due += 1 / self.settings.rate
            self.context.stop.wait(self.due - time.monotonic())
        if (values := next(self.rows, None)) is None:
            raise NoMoreScans
        now = self.context.clock.now()
        axis = POISONED if self.settings.poison and self.settings.poison.exists() else MASSES
        return Scan(values, (axis,), "ms", time=now, conditions={"file": repr(time.monotonic())})
