"""The retraining job. It loads scikit-learn, so it runs in a process of its own, never in the daemon."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np
from sqlite_utils import Database

from ..models.bundle import Bundle
from ..models.dataset import Dataset
from ..models.recipe import Recipe
from ..models.training import Progress, train_on
from ..spectra.scan import Sample
from .client import Client
from .config import Config
from .promotion import judge
from .requests import Submit
from .store import labels, models, scans
from .store.connection import open_reader
from .times import to_ms
from .toml_file import load_recipe

SCANS_AN_INTERVAL = 25
"""Neighbouring scans are near copies, so a long interval is thinned to this many, evenly spread."""


@dataclass(frozen=True)
class Retraining:
    """What came of it. ``bundle`` is the new model, whether promoted or only kept."""

    outcome: Literal["promoted", "kept", "nothing-new"]
    reason: str
    bundle: Bundle | None = None


def retrain(
    config: Config, instrument: str, *, jobs: int = 1, progress: Progress | None = None
) -> Retraining:
    """Rerun the whole selection on an instrument's labelled scans, and promote the result if it is no worse."""
    settings, client = config.instrument(instrument), Client(config)
    configured_recipe = load_recipe(settings.recipe) if settings.recipe else None
    if not client.folder.database.exists():
        return Retraining("nothing-new", "no scans are recorded yet")
    with open_reader(client.folder.database) as db:
        incumbent = models.active(db, instrument)
        recipe = configured_recipe or (incumbent.recipe if incumbent else Recipe())
        intervals = labels.intervals(db, instrument)
        # A model that learned from averages of so many spectra must be given such averages live.
        averaged = max((scans.count(db, instrument, *interval[:2])[1] for interval in intervals), default=1)
        chain = msgspec.structs.replace(recipe.chain, average=max(recipe.chain.average, averaged))
        recipe, window = msgspec.structs.replace(recipe, chain=chain), -(-chain.average // averaged)
        samples = [sample for interval in intervals for sample in _samples(db, instrument, interval, window)]
        if not samples:
            return Retraining("nothing-new", "no scans are labelled yet. Use `ionnose label`")
        if len({sample.label for sample in samples} - {recipe.chain.background}) < 2:
            return Retraining(
                "nothing-new", f"only {samples[0].label!r} is labelled so far. Label a second class"
            )
        lesson = hashlib.sha256(
            msgspec.json.encode([recipe, [(s.name, s.label) for s in samples]])
        ).hexdigest()
        if earlier := models.with_lesson(db, lesson):
            return Retraining("nothing-new", f"the labels and the recipe are the same as for model {earlier}")

        dataset = Dataset.of(samples, recipe.chain, skip_invalid=True)
        training = train_on(
            dataset, recipe, validate=not dataset.classes_in_one_group(), jobs=jobs, progress=progress
        )
        seen = models.fitted_on(db, incumbent.id) if incumbent else []
        verdict = judge(
            training, dataset, incumbent, [sample for sample in samples if not _within(sample, seen)]
        )

    request = Submit(
        training.bundle.id,
        verdict.reason,
        verdict.promote,
        replaces=incumbent.id if incumbent else None,
        lesson=lesson,
        fitted_on=tuple((interval.from_ms, interval.to_ms) for interval in intervals),
        instrument=instrument,
    )
    reply = client.submit(training.bundle, request)
    return Retraining("promoted" if reply["promoted"] else "kept", reply["reason"], training.bundle)


def _samples(db: Database, instrument: str, interval: labels.Interval, window: int) -> Iterator[Sample]:
    """Pick scans, each with the ones before it that the live chain would have averaged it with."""
    ids = scans.sound_ids(db, instrument, interval.from_ms, interval.to_ms)
    if not ids:
        return
    lead_in = min(window, len(ids)) - 1
    for last in np.unique(np.linspace(lead_in, len(ids) - 1, SCANS_AN_INTERVAL).round().astype(int)).tolist():
        run = scans.StoredScans(db, ids[last - lead_in : last + 1])
        yield Sample(f"scan {ids[last]}", run, interval.label, group=str(interval.group), lead_in=lead_in)


def _within(sample: Sample, periods: list[models.Period]) -> bool:
    times = [to_ms(scan.time) for scan in sample.scans if scan.time]
    return any(start <= time_ms <= end for time_ms in times for start, end in periods)
