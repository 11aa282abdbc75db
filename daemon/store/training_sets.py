"""Recorded scans as training samples: those of labelled intervals, or those beside reference values."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from ...models.recipe import Recipe
from ...spectra.ms import offgas_inputs
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Sample, Scan
from ..protocol.requests import FittedPeriod
from ..times import format_ms, to_ms
from . import batches, labels, models, offgas, references, scans

SCANS_PER_INTERVAL = 25
"""Neighbouring scans are near copies, so a long interval is thinned to this many, evenly spread."""

Run = Sequence[scans.Listed]
"""A scan, after those that the live chain would have averaged it with."""


class Source(NamedTuple):
    """A sample's time, and the labelled period or the reference value that it comes from."""

    time_ms: int
    period: FittedPeriod


@dataclass(frozen=True)
class TrainingSet:
    """The samples, the source of each by its name, and the recipe adjusted to how the scans are stored."""

    samples: list[Sample]
    sources: dict[str, Source]
    recipe: Recipe
    is_one_batch: bool = False
    """Whether all labels lie in one batch, so that intervals are the groups and no other batch is tested."""

    @property
    def periods(self) -> list[FittedPeriod]:
        return list(dict.fromkeys(source.period for source in self.sources.values()))


def from_labels(db: Database, instrument: str, recipe: Recipe) -> TrainingSet:
    """Return samples from across each labelled interval, for a classifier."""
    intervals = labels.intervals(db, instrument)
    all_batches = batches.all_of(db, instrument)
    periods = [(interval.from_ms, interval.to_ms) for interval in intervals]
    chain, window = for_stored_averages(db, instrument, periods, recipe.chain)
    samples = []
    by_interval = []
    sources = {}
    for interval in intervals:
        period = FittedPeriod(interval.from_ms, interval.to_ms, interval.stream, interval.label)
        listed = scans.valid(db, instrument, interval.stream, interval.from_ms, interval.to_ms)
        for run in spread_over(listed, SCANS_PER_INTERVAL, window):
            by_interval.append(_sample(db, run, f"interval {interval.group}", label=interval.label))
            batch = _batch_of(all_batches, interval.stream, run)
            samples.append(replace(by_interval[-1], group=batch) if batch else by_interval[-1])
            sources[samples[-1].name] = Source(run[-1].time_ms, period)
    # What all classes share cannot tell them apart, so within a lone batch its intervals can test each other.
    is_one_batch = len({sample.group for sample in samples}) == 1 and samples[0] is not by_interval[0]
    recipe = msgspec.structs.replace(recipe, chain=chain)
    return TrainingSet(by_interval if is_one_batch else samples, sources, recipe, is_one_batch)


def from_references(db: Database, instrument: str, quantity: str, recipe: Recipe) -> TrainingSet:
    """Return the scan nearest to each reference value of a quantity, with that value as its target."""
    values = references.values(db, instrument, quantity)
    all_batches = batches.all_of(db, instrument)
    around = [references.reach(all_batches, stream, at_ms) for stream, at_ms in values]
    chain, window = for_stored_averages(db, instrument, around, recipe.chain)
    samples = {}
    targets = defaultdict(list)
    sources = {}
    latest: dict[str | None, Sample] = {}
    for ((stream, at_ms), value), period in zip(values.items(), around, strict=True):
        if near := scans.valid(db, instrument, stream, *period):
            last = min(range(len(near)), key=lambda at: abs(near[at].time_ms - at_ms))
            run = near[max(0, last - window + 1) : last + 1]
            # Injections that were stamped minutes apart may share their nearest scan.
            targets[run[-1].id].append(value)
            target = fmean(targets[run[-1].id])
            # Equal values in a row are of one steady state, and would vouch for each other in validation.
            plateau = latest[stream].group if stream in latest and latest[stream].target == target else None
            sample = _sample(db, run, _batch_of(all_batches, stream, run) or plateau, target=target)
            samples[run[-1].id] = latest[stream] = sample
            fitted = FittedPeriod(run[0].time_ms, run[-1].time_ms, stream, target)
            sources[sample.name] = Source(run[-1].time_ms, fitted)
    return TrainingSet(
        list(samples.values()), sources, msgspec.structs.replace(recipe, chain=chain, quantity=quantity)
    )


def with_offgas(db: Database, instrument: str, training_set: TrainingSet, max_gap_ms: int) -> TrainingSet:
    """Give each scan its rates and totals, also in a batch that was entered later.

    A sample outside a batch is left out, and so is one whose totals rest on a long gap. Once there is a
    calibration, so is one whose totals were summed without, since they are on another scale.
    """
    has_calibration = offgas.active_calibration(db, instrument) is not None
    all_batches = batches.all_of(db, instrument)

    def with_figures(scan: Scan) -> Scan | None:
        assert scan.time
        time_ms = to_ms(scan.time)
        batch = next((batch for batch in all_batches if batch.holds(scan.stream, time_ms)), None)
        totals = offgas.totals(db, instrument, batch, max_gap_ms, time_ms) if batch else None
        if totals is None or time_ms - totals.time_ms > max_gap_ms or totals.gap_warning():
            return None
        if has_calibration and totals.calibration_warning():
            return None
        # Results may have been thinned out, while the scan still has its own rates.
        rates = {name: float(scan.conditions.get(name, rate)) for name, rate in totals.rates.items()}
        totals = totals.after(time_ms, rates, max_gap_ms, is_calibrated=True)
        return offgas_inputs.attach(scan, rates | totals.figures(), None)

    samples = []
    for sample in training_set.samples:
        found = [*filter(None, map(with_figures, sample.scans))]
        if len(found) > sample.lead_in:
            samples.append(replace(sample, scans=found))
    sources = {sample.name: training_set.sources[sample.name] for sample in samples}
    return TrainingSet(samples, sources, training_set.recipe)


def as_samples(db: Database, instrument: str, listed: Iterable[scans.Recorded]) -> Iterator[Sample]:
    """Yield each scan, with its label and group if it has them."""
    intervals = labels.intervals(db, instrument)
    all_batches = batches.all_of(db, instrument)
    by_stream = defaultdict(list)
    for interval in intervals:
        by_stream[interval.stream].append(interval)
    for scan in listed:
        run = [scans.Listed(scan.id, scan.time_ms)]
        group = _batch_of(all_batches, scan.stream, run)
        if labelled := labels.holding(by_stream[scan.stream], scan.time_ms):
            yield _sample(db, run, group or f"interval {labelled.group}", labelled.label)
        else:
            yield _sample(db, run, group)


def for_stored_averages(
    db: Database, instrument: str, periods: list[models.Period], chain: ChainRecipe
) -> tuple[ChainRecipe, int]:
    """Return the chain adjusted to stored averages, and how many stored scans make one of its averages.

    A model that was fitted on averages of so many spectra must be given such averages live.
    """
    averaged = max((scans.most_averaged(db, instrument, *period) for period in periods), default=1)
    chain = msgspec.structs.replace(chain, average=max(chain.average, averaged))
    return chain, math.ceil(chain.average / averaged)


def spread_over(listed: Sequence[scans.Listed], count: int, window: int) -> Iterator[Run]:
    """Pick up to ``count`` runs of ``window`` scans, evenly."""
    if not listed:
        return
    lead_in = min(window, len(listed)) - 1
    ends = np.linspace(lead_in, len(listed) - 1, count).round().astype(int)
    for last in np.unique(ends).tolist():
        yield listed[last - lead_in : last + 1]


def _batch_of(all_batches: Sequence[batches.Batch], stream: str | None, run: Run) -> str | None:
    """Scans of one batch share far more than their label, so a batch is one group."""
    return next(
        (f"batch {batch.name}" for batch in all_batches if batch.holds(stream, run[-1].time_ms)), None
    )


def _sample(
    db: Database, run: Run, group: str | None, label: str | None = None, target: float | None = None
) -> Sample:
    name = f"scan {run[-1].id} at {format_ms(run[-1].time_ms)}"
    return Sample(
        name,
        scans.StoredScans(db, [scan.id for scan in run]),
        label,
        target,
        group or name,
        lead_in=len(run) - 1,
    )
