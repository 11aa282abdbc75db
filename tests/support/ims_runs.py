"""Simulated IMS measurements with a known truth."""

import numpy as np

from ionnose.drivers.simulation import SCENARIOS, Batch, GcDriftTube
from ionnose.spectra.scan import Axis, Sample, Scan

STATES = [Batch(scenario, 0).state(20) for scenario in SCENARIOS]


def gc_samples(each=4, seed=0):
    tube = GcDriftTube(seed)
    return [
        Sample(f"{state.label}{n}", [tube.scan(state)], state.label) for n in range(each) for state in STATES
    ]


def planted_run(seed=0, sign=1, peaks=80, shape=(4082, 3150)):
    """A run on a sloping baseline with a noise of 5, and the row and column of peaks from 15 times that."""
    random = np.random.default_rng(seed)
    rows, columns = np.arange(shape[0], dtype=np.float32)[:, None], np.arange(shape[1], dtype=np.float32)

    def bell(along, centre, sigma):
        return np.exp(-0.5 * ((along - centre) / sigma) ** 2)

    counts = 5 * random.standard_normal(shape, np.float32) + 0.02 * rows
    counts += 100 + 0.01 * columns + 4000 * bell(columns, 1160, 7)
    places = []
    while len(places) < peaks:
        row, column = random.uniform(100, shape[0] - 100), random.uniform(1230, shape[1] - 100)
        if all(abs(row - r) > 150 or abs(column - c) > 50 for r, c in places):
            near = slice(int(column) - 60, int(column) + 60)
            height = 75 * 30 ** (len(places) / peaks)
            counts[:, near] += (
                height
                * bell(rows, row, random.uniform(6, 30))
                * bell(columns[near], column, random.uniform(5, 9))
            )
            places.append((row, column))
    axes = (
        Axis("retention", "s", np.arange(shape[0]) * 0.147),
        Axis("drift", "ms", np.arange(shape[1]) / 150),
    )
    return Scan((sign * counts).round().astype(np.int16), axes, "gc-ims"), np.array(places)
