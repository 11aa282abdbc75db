"""How often retraining promotes a model of simulated noise, and a clearly better model."""

# The fitting, the validation and the rules are retraining's own. To be cheap, the samples never pass through a
# database, the recipe is LDA or PLS with a fixed chain and no selection, and an interval has 8 scans of 6 channels.
# The novelty limits and the calibration, most of a fit's time, are skipped: they change no label and no value.

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple
from unittest import mock

import numpy as np
from harness import Figure

from ionnose.daemon.protocol.requests import FittedPeriod
from ionnose.daemon.retraining.candidate import propose
from ionnose.daemon.retraining.incumbent import Incumbent
from ionnose.daemon.store.training_sets import Source, TrainingSet
from ionnose.daemon.times import from_ms
from ionnose.models.fitting import fit
from ionnose.models.fitting.model_selection import HeldOut
from ionnose.models.inference.tasks import Calibration
from ionnose.models.recipe import Recipe
from ionnose.models.training import train
from ionnose.spectra.recipe import ChainRecipe
from ionnose.spectra.scan import Axis, Sample, Scan

TRIALS = int(os.environ.get("TRIALS", "100"))
SCANS = 8
AXIS = Axis.of_channels([18, 28, 32, 40, 44, 46])
CHAIN = ChainRecipe(normalise="none", transform="none")


class Design(NamedTuple):
    """Sizes are in standard deviations of a scan's noise. With no classes, it is a quantity, a value an interval."""

    name: str
    intervals: int
    classes: int = 2
    offset: float = 0.0
    gain: float = 0.0
    drift: float = 0.0
    in_turn: bool = True
    signal: float = 0.0


NOISE = [
    Design("3 intervals a class", 6),
    Design("3 a class, each with its offsets", 6, offset=2),
    Design("3 a class, each with its gain", 6, gain=5),
    Design("4 a class, offsets and drift", 8, offset=1, drift=1),
    Design("6 a class, each with its gain", 12, gain=5),
    Design("3 a class, one class after the other, drift", 6, offset=0.5, drift=2, in_turn=False),
    Design("6 a class, one class after the other, drift", 12, offset=0.5, drift=2, in_turn=False),
    Design("3 classes, 2 intervals each, offsets", 6, classes=3, offset=2),
    Design("a quantity, 6 values", 6, classes=0, gain=5),
    Design("a quantity, 12 values, drift", 12, classes=0, drift=1),
]
BETTER = [
    Design("3 intervals a class", 6, offset=0.5, signal=6),
    Design("4 a class, drift", 8, offset=0.5, drift=0.2, signal=6),
    Design("6 a class, half the signal", 12, offset=0.5, signal=3),
    Design("a quantity, 12 values", 12, classes=0, offset=0.5, signal=30),
]


def record(design: Design, random: np.random.Generator) -> TrainingSet:
    """The signal is in two channels. Drift is a steady slope, plus a random walk with half as large a step."""
    width = len(AXIS)
    steps = design.drift * (random.normal(size=width) + random.normal(0, 0.5, (design.intervals, width)))
    samples = []
    sources = {}
    for interval, drift in enumerate(steps.cumsum(axis=0)):
        if design.classes:
            level = (
                interval % design.classes if design.in_turn else interval * design.classes // design.intervals
            )
        else:
            level = random.uniform()
        centre = 100 + drift + random.normal(0, design.offset, width) + random.normal(0, design.gain)
        centre[:2] += design.signal * level * np.array([1, -1])
        label = "abc"[level] if design.classes else None
        target = None if design.classes else level
        start_ms = 1000 * SCANS * interval
        period = FittedPeriod(start_ms, start_ms + 1000 * SCANS - 1, None, label or target)
        for time_ms in range(start_ms, period.to_ms, 1000)[: SCANS if design.classes else 1]:
            scan = Scan(random.normal(centre), (AXIS,), "ms", time=from_ms(time_ms))
            samples.append(Sample(str(time_ms), [scan], label, target, f"interval {interval}"))
            sources[str(time_ms)] = Source(time_ms, period)
    method, quantity = ("lda", None) if design.classes else ("pls", "level")
    return TrainingSet(samples, sources, Recipe(method=method, select="none", quantity=quantity, chain=CHAIN))


@contextmanager
def cheap_fits() -> Iterator[None]:
    def no_novelty(X, *_):
        return mock.Mock(novelty=None, neighbours=None, rows=np.arange(len(X)), duds=np.arange(0))

    with (
        mock.patch.multiple(
            fit,
            fit_novelty=no_novelty,
            choose_learner=lambda table, recipe: (recipe, HeldOut(table.y + 1.0, table.y, table.groups)),
            threadpool_limits=nullcontext,
        ),
        mock.patch.object(Calibration, "fit", return_value=Calibration(1e-6, 1.0)),
    ):
        yield


def is_promoted(design: Design, seed: int) -> bool:
    """Noise meets no active model, which is its best chance. A signal meets one that was retrained on noise."""
    random = np.random.default_rng(seed)
    incumbent = None
    if design.signal:
        earlier = record(design._replace(signal=0), random)
        incumbent = Incumbent(train(earlier.samples, earlier.recipe, validate=False), [], None)
    return propose(record(design, random), incumbent).verdict.promote


def measure() -> Iterator[Figure]:
    for design in (*NOISE, *BETTER):
        with cheap_fits():
            count = sum(is_promoted(design, seed) for seed in range(TRIALS))
        measured = f"{count} of {TRIALS} promoted"
        if design.signal:
            yield Figure(f"better: {design.name}", measured, "at least 95 %", count >= 0.95 * TRIALS)
        else:
            yield Figure(f"noise: {design.name}", measured, "at most 5 %", count <= 0.05 * TRIALS)
