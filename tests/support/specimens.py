"""Small synthetic spectra with known classes, as samples and as tables."""

import csv

import numpy as np

from ionnose.models.recipe import Recipe, ThreeStepSettings
from ionnose.spectra.scan import Axis, Sample, Scan

MASSES = Axis.of_channels(range(1, 31))
MARKERS = {"air": 4, "beer": 12, "cider": 21}
QUICK = Recipe(method="lda", three_step=ThreeStepSettings(temperatures=5, moves=10))


def spectrum(label, random):
    values = np.linspace(1, 2, len(MASSES)) * random.lognormal(0, 0.03, len(MASSES))
    values[MARKERS[label] - 1] *= 3
    return values * 1e-10


def scan(values, axis=MASSES, **more):
    return Scan(np.asarray(values, dtype=float), (axis,), "ms", **more)


def samples(each=8, seed=0, labels=tuple(MARKERS)):
    random = np.random.default_rng(seed)
    return [
        Sample(f"{label}{n}", [scan(spectrum(label, random))], label) for n in range(each) for label in labels
    ]


def blends(seed=0):
    """Air with from 0 to 100 % of beer."""
    random = np.random.default_rng(seed)
    return [
        Sample(
            f"blend{n}",
            [scan(share * spectrum("beer", random) + (1 - share) * spectrum("air", random))],
            target=100 * share,
        )
        for n, share in enumerate(np.linspace(0, 1, 40).tolist())
    ]


def write_table(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["sample", "label", *next(iter(rows[0].scans)).axes[0].channels])
        writer.writerows([row.name, row.label, *next(iter(row.scans)).values.tolist()] for row in rows)
    return path


def scans_of(*labels, seed=0, **more):
    random = np.random.default_rng(seed)
    return [scan(spectrum(label, random), **more) for label in labels]
