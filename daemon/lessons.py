"""Recorded scans as training samples: those of labelled intervals, or those beside reference values."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from sqlite_utils import Database

from ..models.recipe import Recipe
from ..spectra.scan import Sample
from .store import labels, models, references, scans

SCANS_AN_INTERVAL = 25
"""Neighbouring scans are near copies, so a long interval is thinned to this many, evenly spread."""

REFERENCE_REACH_MS = 10 * 60_000
"""A reference value is matched with the nearest scan, if there is one this close."""


@dataclass(frozen=True)
class Lesson:
    """The samples, the periods that they come from, and the recipe adjusted to how the scans are stored."""

    samples: list[Sample]
    periods: list[models.Period]
    recipe: Recipe


def from_labels(db: Database, instrument: str, recipe: Recipe) -> Lesson:
    intervals = labels.intervals(db, instrument)
    periods = [(interval.from_ms, interval.to_ms) for interval in intervals]
    recipe, window = _for_stored_averages(db, instrument, periods, recipe)
    samples = [sample for interval in intervals for sample in _thinned(db, instrument, interval, window)]
    return Lesson(samples, periods, recipe)


def from_references(db: Database, instrument: str, quantity: str, recipe: Recipe) -> Lesson:
    values = references.values(db, instrument, quantity)
    around = [(at_ms - REFERENCE_REACH_MS, at_ms + REFERENCE_REACH_MS) for at_ms in values]
    recipe, window = _for_stored_averages(
        db, instrument, around, msgspec.structs.replace(recipe, quantity=quantity)
    )
    samples, periods = [], []
    for (at_ms, value), period in zip(values.items(), around, strict=True):
        if near := scans.sound(db, instrument, *period):
            last = min(range(len(near)), key=lambda at: abs(near[at].time_ms - at_ms))
            run = near[max(0, last - window + 1) : last + 1]
            stored = scans.StoredScans(db, [scan.id for scan in run])
            samples.append(
                Sample(
                    f"scan {run[-1].id} for {at_ms}",
                    stored,
                    target=value,
                    group=str(run[-1].id),
                    lead_in=len(run) - 1,
                )
            )
            periods.append((run[0].time_ms, run[-1].time_ms))
    return Lesson(samples, periods, recipe)


def _for_stored_averages(
    db: Database, instrument: str, periods: list[models.Period], recipe: Recipe
) -> tuple[Recipe, int]:
    """A model that learned from averages of so many spectra must be given such averages live.

    Also gives how many stored scans make up one of the chain's averages.
    """
    averaged = max((scans.count(db, instrument, *period)[1] for period in periods), default=1)
    chain = msgspec.structs.replace(recipe.chain, average=max(recipe.chain.average, averaged))
    return msgspec.structs.replace(recipe, chain=chain), -(-chain.average // averaged)


def _thinned(db: Database, instrument: str, interval: labels.Interval, window: int) -> Iterator[Sample]:
    """Pick scans, each with the ones before it that the live chain would have averaged it with."""
    ids = [scan.id for scan in scans.sound(db, instrument, interval.from_ms, interval.to_ms)]
    if not ids:
        return
    lead_in = min(window, len(ids)) - 1
    for last in np.unique(np.linspace(lead_in, len(ids) - 1, SCANS_AN_INTERVAL).round().astype(int)).tolist():
        run = scans.StoredScans(db, ids[last - lead_in : last + 1])
        yield Sample(f"scan {ids[last]}", run, interval.label, group=str(interval.group), lead_in=lead_in)
