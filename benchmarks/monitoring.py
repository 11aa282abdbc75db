"""Unknown samples and drift on real data; alarms on simulated batches."""

import csv
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from fermenting import course
from harness import Figure, data

from ionnose.daemon.config.monitoring import AlarmRule, Monitoring
from ionnose.daemon.labelling.pipeline import Pipeline
from ionnose.daemon.monitoring.monitor import BatchContext, Monitor
from ionnose.daemon.retraining.trajectory import fit_trajectory
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.times import from_ms
from ionnose.drivers.base import Memory
from ionnose.drivers.files import read_samples
from ionnose.drivers.simulation import SCENARIOS
from ionnose.models.training import train
from ionnose.spectra.ms.drift import CORRECTION, DriftTracker, corrected

# The limits were worked out on seeds below 200.
FIRST_UNSEEN_SEED = 5000
HOUR_MS = 3_600_000


def measure() -> Iterator[Figure]:
    yield from _alarms()
    yield from _drift()


def _drift():
    scans = {sample.name: sample.scans[0] for sample in read_samples(data("ims/peak_table_pool.csv"))}
    with data("ims/annotations_pool.csv").open() as file:
        in_order = [scans[name] for name in sorted(row["SampleID"] for row in csv.DictReader(file))]
    for every in (1, 5):
        tracker, before, after = DriftTracker(), [], []
        for position, scan in enumerate(in_order):
            is_reference = position % every == 0 or not tracker.baseline
            if tracker.baseline and (every == 1 or not is_reference):
                before.append(scan.values)
                after.append(corrected(replace(scan, conditions={CORRECTION: tracker.correction()})).values)
            if is_reference:
                tracker.update(scan)
        spreads = [np.median(np.nanstd(rows, axis=0) / np.nanmean(rows, axis=0)) for rows in (before, after)]
        what = f"median relative spread of the pool's peaks, one run in {every} as the reference"
        yield Figure(what, "{:.1%} before, {:.1%} after".format(*spreads))


def _alarms():
    batches = [course(SCENARIOS[seed % 3], seed, 24 + seed) for seed in range(24)]
    bundle = train([replace(s, target=None) for batch in batches for s in batch], validate=False)
    good = {str(seed): course("lactic culture", seed) for seed in range(30, 50)}
    trajectory = fit_trajectory(good, bundle.model.chain.recipe, bundle.model.chain, [bundle])
    batch_context = BatchContext([Batch("b", None, 0, None, False, "")], {None: trajectory})

    def first_alarm(scenario, seed):
        """Return the hours from the contaminant's showing in the gas to the first alarm."""
        settings = Monitoring(alarms={"yeast": AlarmRule(state="yeast")})
        pipeline = Pipeline("a", {None: bundle}, Monitor("a", settings, Memory(), [], batch_context), None)
        pace = np.random.default_rng(seed).uniform(0.7, 1.2)
        samples = course(scenario, seed, 720, pace)
        shows = next((s.target for s in samples if s.label in ("yeast", "clostridium")), 0)
        for sample in samples:
            if pipeline.process([replace(sample.scans[0], time=from_ms(int(sample.target * HOUR_MS)))])[
                0
            ].alarms:
                return sample.target - shows
        return None

    seeds = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 100)
    false = sum(first_alarm("lactic culture", seed) is not None for seed in seeds[:50])
    yield Figure("clean batches with an alarm (simulated)", f"{false} of 50", "1", false <= 1)
    for scenario, own in (("yeast contamination", seeds[50:75]), ("clostridial contamination", seeds[75:])):
        delays = [delay for seed in own if (delay := first_alarm(scenario, seed)) is not None]
        timing = "delay {:+.1f} h, median {:+.1f} h, to {:+.1f} h".format(
            *np.percentile(delays, [0, 50, 100])
        )
        yield Figure(
            f"{scenario} with an alarm (simulated)", f"{len(delays)} of 25; {timing}", "24", len(delays) >= 24
        )
