"""Accuracy, speed and memory of the IMS and GC-IMS chains."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Figure, best_seconds, data, peak_megabytes, speed_up
from ims_runs import STATES, planted_run
from pybaselines import Baseline

from ionnose.drivers.files import read_samples, read_scans
from ionnose.drivers.simulation import DriftTube, GcDriftTube
from ionnose.drivers.simulation.mea_writer import encode_mea
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.spectra.gcims.baseline import asymmetric_least_squares
from ionnose.spectra.peak_table import find_peaks
from ionnose.spectra.scan import Sample

_PEER = """
import sys, time, ims
start = time.perf_counter()
run = ims.Spectrum.read_mea(sys.argv[1]).binning(2).riprel().cut_dt(0.8, None)
run.savgol().asymcorr(niter=8).find_peaks(limit=3, denoise=None)
print(time.perf_counter() - start)
"""


def measure() -> Iterator[Figure]:
    yield _baseline()
    yield _live_spectrum()
    with TemporaryDirectory() as folder:
        yield _training_memory(Path(folder))
        yield from _full_size(Path(folder, "full.mea"))
    bundle = train(
        read_samples(data("ims/candy/manifest.csv")), Recipe(validation=ValidationRecipe(13)), jobs=-1
    )
    right = round(13 * bundle.training.validation.accuracy)
    yield Figure(
        "candy, leaving one run out",
        f"{right} of 13, on {len(bundle.model.features)} peaks",
        "12",
        right >= 12,
    )


def _baseline():
    image = np.random.default_rng(0).normal(size=(2041, 556))
    ours = best_seconds(lambda: asymmetric_least_squares(image, 1e6, 0.01, 10))
    fitter = Baseline(np.arange(2041))
    peer = best_seconds(
        lambda: [fitter.asls(column, lam=1e6, p=0.01, max_iter=9, tol=0) for column in image.T], 2
    )
    return speed_up("baseline of 2041 × 556, 10 rounds", ours, "pybaselines", peer, 10)


def _live_spectrum():
    tube = DriftTube(0, points=3000)
    samples = [Sample(str(n), [tube.scan(STATES[n % 3])], STATES[n % 3].label) for n in range(30)]
    label, scan = train(samples, validate=False).model.follow(), tube.scan(STATES[1])
    ms = 1000 * best_seconds(lambda: label(scan), calls=200)
    return Figure("a 3,000-point spectrum to its label (simulated)", f"{ms:.2f} ms", "1 ms", ms < 1)


def _training_memory(folder):
    tube, megabytes = GcDriftTube(0), []
    for n in range(200):
        (folder / f"{n}.mea").write_bytes(encode_mea(tube.scan(STATES[n % 3])))
    for count in (20, 200):
        (folder / "runs.csv").write_text(
            "file,label\n" + "".join(f"{n}.mea,{STATES[n % 3].label}\n" for n in range(count))
        )
        megabytes.append(peak_megabytes("train", folder / "runs.csv", "--out", folder / "m", "--jobs", 1))
    few, many = megabytes
    return Figure(
        "training on 20 and on 200 runs (simulated)",
        f"{few:.0f} MB and {many:.0f} MB",
        "within 10 %",
        many < 1.1 * few,
    )


def _full_size(path):
    run, _ = planted_run()
    path.write_bytes(encode_mea(run))
    megabytes = peak_megabytes("peaks", path)
    yield Figure(
        "`ionnose peaks` on 4082 × 3150 (simulated)", f"{megabytes:.0f} MB", "500 MB", megabytes < 500
    )
    peer = float(
        subprocess.check_output(
            [sys.executable, "-c", _PEER, path], text=True, stderr=subprocess.DEVNULL
        ).split()[-1]
    )
    ours = best_seconds(lambda: find_peaks(read_scans(path)))
    yield speed_up("that file to its peak table", ours, "gc-ims-tools", peer, 100)
