"""Accuracy, speed and memory of the PTR-TOF chain."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Figure, best_seconds, data, peak_megabytes, speed_up, status_megabytes
from lab import receive, running, write_config
from scipy.optimize import curve_fit

from ionnose.drivers.files import read_scans
from ionnose.drivers.simulation import PtrTof
from ionnose.drivers.simulation.tofdaq_writer import encode_tofdaq
from ionnose.models.training import train
from ionnose.spectra.recipe import TofRecipe
from ionnose.spectra.scan import Sample
from ionnose.spectra.tof.survey import survey
from ionnose.spectra.tof.tracking import wanted_masses

SPECTRA = 200


def measure() -> Iterator[Figure]:
    random, analyser = np.random.default_rng(0), PtrTof(0, points=350_000, last_mz=400)
    known = [mz for mz in wanted_masses(TofRecipe()) if mz > 20]
    others = [n * 1.0005 + side for n in range(100, 398) for side in (-0.13, -0.02, 0.09)]
    masses = known + [mz for mz in others if np.abs(np.array(known) - mz).min() > 0.04]
    usual = dict(zip(masses, random.lognormal(7, 1, len(masses)), strict=True))
    scans = [analyser.spectrum(usual | {masses[9]: 2000 * (1 + n % 2)}) for n in range(12)]
    bundle = train([Sample(str(n), [scan], "ab"[n % 2]) for n, scan in enumerate(scans)], validate=False)
    yield _live_spectrum(bundle, scans)
    with TemporaryDirectory() as folder:
        yield from _daemon(Path(folder), bundle, scans)
    yield from _calibration()


def _live_spectrum(bundle, scans):
    read, stream, peaks = bundle.model.chain.follow(), cycle(scans), bundle.model.chain.front_end.mz
    mz, values = scans[0].axes[0].values, scans[0].values

    def gaussians(x, *parameters):
        centres, heights = np.reshape(parameters, (2, -1))
        return np.exp(-0.5 * ((x[:, None] - centres) * 11_775 / centres) ** 2) @ heights

    def peer():
        for nominal in np.unique(np.round(peaks)):
            own = peaks[np.round(peaks) == nominal]
            near = slice(*np.searchsorted(mz, [nominal - 0.4, nominal + 0.4]))
            curve_fit(
                gaussians,
                mz[near],
                values[near],
                np.r_[own, np.interp(own, mz[near], values[near]) + 1],
                maxfev=10**5,
            )

    # 64 calls take in two renewals of the calibration.
    ours = best_seconds(lambda: read(next(stream)), calls=64)
    what = f"calibration and areas, 350,000 points and {len(peaks)} peaks (simulated)"
    return speed_up(what, ours, "curve_fit for each nominal mass", best_seconds(peer, 2), 50)


def _daemon(folder, bundle, scans):
    bundle.save(folder / "m")
    megabytes = []
    for count in (20, SPECTRA):
        (folder / "a.h5").write_bytes(encode_tofdaq(list(islice(cycle(scans), count))))
        megabytes.append(peak_megabytes("predict", folder / "m", folder / "a.h5"))
    few, many = megabytes
    yield Figure(
        f"`predict` on a file of 20 and of {SPECTRA} such spectra",
        f"{few:.0f} MB and {many:.0f} MB",
        "within 10 %",
        many < 1.1 * few,
    )

    config = write_config(folder, a={"driver": "replay", "path": "a.h5", "rate": 0, "model": "m"})
    with (
        running(config, preexec_fn=lambda: os.sched_setaffinity(0, {0})) as (process, client),
        client.subscribe(after=0) as labels,
    ):
        done, start = len(receive(labels, 1)), time.perf_counter()
        receive(labels, SPECTRA - done)
        rate = (SPECTRA - done) / (time.perf_counter() - start)
        held = status_megabytes(Path(f"/proc/{process.pid}/status").read_text(), "VmHWM")
    yield Figure(
        "the daemon on one core, with such spectra",
        f"{rate:.0f} a second, in {held:.0f} MB",
        "10, in 400 MB",
        rate >= 10 and held < 400,
    )
    with closing(sqlite3.connect(folder / "data" / "ionnose.db")) as db:
        (size,) = db.execute(
            "SELECT (SELECT total(length(data)) FROM scans) + total(length(reading) + length(body)) FROM results"
        ).fetchone()
    yield Figure("stored at 1 Hz", f"{size / SPECTRA * 86_400 / 1e9:.1f} GB a day")


def _calibration():
    expected = json.loads(data("expected.json").read_text())
    for what, prefix, goal in (("6 mycobacteria files", "ptr/myco", 3), ("the Vocus file", "ptr/V3", 5)):
        errors = []
        for name in (name for name in expected if name.startswith(prefix)):
            scans = list(read_scans(data(name)))
            for exact in (ion["exact"] for ion in expected[name]["ions"].values()):
                rest = tuple(mz for mz in wanted_masses(TofRecipe()) if abs(mz - exact) > 0.002)
                errors.append(
                    1e6 * np.abs(survey(scans, TofRecipe(calibrants=rest)).peaks.mz / exact - 1).min()
                )
        median = np.median(errors)
        yield Figure(
            f"median error of an ion left out, {what}", f"{median:.1f} ppm", f"{goal} ppm", median <= goal
        )
