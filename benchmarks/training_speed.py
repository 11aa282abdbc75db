"""Speed of genetic programming and of a default training, and how training scales."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from gplearn.genetic import SymbolicRegressor as Gplearn
from harness import Figure, best_seconds, data, speed_up
from lab import ionnose
from pyoperon.sklearn import SymbolicRegressor as Operon

from ionnose.models.genetic.islands import evolve
from ionnose.models.training import train
from ionnose.spectra.scan import Axis, Sample, Scan


def measure() -> Iterator[Figure]:
    yield from _trees()
    usual = _training_s(100, 300)
    for what, rows, channels in (("rows", 1000, 300), ("channels", 100, 3000)):
        ratio = _training_s(rows, channels) / usual
        yield Figure(
            f"training with 10× the {what} of 100 × 300 (simulated)",
            f"{ratio:.1f}× the time",
            "10×",
            ratio <= 10,
        )
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        ionnose("train", data("tables/wax_odour.csv"), "--out", Path(folder, "m"))
        seconds = time.perf_counter() - start
    yield Figure(
        "`ionnose train` on wax_odour, with validation and report", f"{seconds:.0f} s", "60 s", seconds < 60
    )


def _trees():
    random = np.random.default_rng(0)
    X = random.normal(size=(63, 20))
    y = X[:, 0] * X[:, 1] + X[:, 2:8].sum(axis=1) + random.normal(0, 0.3, 63)

    def ours():
        return evolve(np.ascontiguousarray(X.T), (y - y.mean()) / y.std(), 42, 4, 4, 250, 40, 0.003, random)

    ours_s, nodes = best_seconds(ours) / 40_000, ours()[2]
    gplearn = Gplearn(population_size=500, generations=6, init_depth=(3, 5), random_state=0)
    gplearn_s = best_seconds(lambda: gplearn.fit(X, y), 2) / 3000
    size = np.mean(gplearn.run_details_["average_length"])
    yield speed_up(
        f"breeding and scoring a tree on 63 × 20 ({nodes:.0f} nodes; gplearn's {size:.0f})",
        ours_s,
        "gplearn",
        gplearn_s,
        30,
    )
    operon = Operon(
        population_size=1000,
        generations=40,
        max_length=round(nodes * 1.2),
        optimizer_iterations=0,
        n_threads=1,
    )
    operon_s = best_seconds(lambda: operon.fit(X, y), 2) / operon.stats_["evaluation_count"]
    yield Figure(
        f"the same, with pyoperon's trees capped at {round(nodes * 1.2)}",
        f"{1 / ours_s:,.0f} a second against {1 / operon_s:,.0f}",
    )


def _training_s(rows, channels):
    random, axis = np.random.default_rng(0), Axis.of_channels(range(1, channels + 1))
    means = random.normal(0, 0.1, (4, channels))
    samples = [
        Sample(str(n), [Scan(random.lognormal(means[n % 4], 0.3), (axis,), "ms")], "abcd"[n % 4])
        for n in range(rows)
    ]
    return best_seconds(lambda: train(samples, validate=False), 1)
