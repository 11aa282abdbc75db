"""Loading a large table, beside pandas."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Figure, best_seconds

from ionnose.drivers.files import read_samples

ROWS, CHANNELS = 10_000, 2000


def measure() -> Iterator[Figure]:
    values = np.random.default_rng(0).lognormal(5, 2, (ROWS, CHANNELS))
    with TemporaryDirectory() as folder:
        whole, tenth = (_write(Path(folder, str(rows)), values[:rows]) for rows in (ROWS, ROWS // 10))
        ours, theirs = (
            best_seconds(lambda read=read: read(whole), 3) for read in (read_samples, pd.read_csv)
        )
        yield Figure(
            "10,000 × 2,000", f"{ours / theirs:.2f}× pandas's time ({ours:.1f} s)", "2×", ours <= 2 * theirs
        )
        share = best_seconds(lambda: read_samples(tenth), 3) / ours
        yield Figure("a tenth of it", f"{share:.2f} of that time", "about 0.1", share < 0.13)
        tracemalloc.start()
        read_samples(whole)
        memory = tracemalloc.get_traced_memory()[1] / values.nbytes
        tracemalloc.stop()
        yield Figure("peak memory", f"{memory:.2f}× its array", "3×", memory <= 3)


def _write(path, values):
    with path.open("w") as file:
        print("sample,label", *range(1, CHANNELS + 1), sep=",", file=file)
        for number, row in enumerate(values):
            print(f"s{number},c{number % 5}" + (",%.6g" * CHANNELS) % tuple(row), file=file)
    return path
