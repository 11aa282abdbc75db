"""Learning an instrument's reference trajectory from the batches marked good. Part of the retraining job."""

import hashlib
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from sqlite_utils import Database

from ...models.bundle import archive
from ...models.bundle.bundle import Bundle
from ...models.datasets.disk_cache import DiskCache
from ...models.inference.model import MAX_FEATURES_SHOWN
from ...models.trajectory.model import MIN_BATCHES, GoodBatch, Trajectory
from ...spectra.chain.chain import Chain, prepare
from ...spectra.errors import InputError
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Sample
from ..client import Client
from ..config.loader import Config
from ..config.parsing import load_recipe
from ..store import batches, models, scans
from ..store.connection import open_reader
from ..store.training_sets import for_stored_averages, spread_over

_SCANS_A_BATCH = 200
_MIN_SCANS = 10


def relearn_trajectory(config: Config, instrument: str) -> str | None:
    """Put a new trajectory in force if the good batches or the models have changed, and then say so."""
    settings, client = config.instrument(instrument), Client(config)
    if not client.folder.database.exists():
        return None
    with open_reader(client.folder.database) as db:
        good = [batch for batch in batches.all_of(db, instrument) if batch.good and batch.stop_ms is not None]
        bundles = models.active_bundles(db, instrument)
        # The bands are drawn under the published features, so they are in the unit of the first model's chain.
        first = next(iter(bundles.values()), None)
        recipe = (
            first.model.chain.recipe
            if first
            else load_recipe(settings.recipe).chain
            if settings.recipe
            else ChainRecipe()
        )
        lesson = hashlib.sha256(
            msgspec.json.encode([[b[:4] for b in good], [b.id for b in bundles.values()], recipe])
        ).hexdigest()
        if not good or lesson == batches.trajectory_fingerprint(db, instrument):
            return None
        recipe, window = for_stored_averages(
            db, instrument, [(b.start_ms, b.stop_ms or 0) for b in good], recipe
        )
        recorded = [
            found
            for batch in good
            if len(found := list(_samples(db, instrument, batch, window))) >= _MIN_SCANS
        ]
        if len(recorded) < MIN_BATCHES:
            return f"no reference trajectory yet: {len(recorded)} good batches have scans, and it takes {MIN_BATCHES}"
        trajectory = fit_trajectory(
            recorded, recipe, first.model.chain if first else None, list(bundles.values())
        )
    client.submit_trajectory(instrument, archive.pack(trajectory), lesson)
    return f"the reference trajectory now follows {len(recorded)} good batches"


def fit_trajectory(
    recorded: Sequence[Sequence[Sample]], recipe: ChainRecipe, chain: Chain | None, bundles: Sequence[Bundle]
) -> Trajectory:
    """Learn from batches of samples, each sample with its hour as its ``target``."""
    recipe, spill = msgspec.structs.replace(recipe, background=None), DiskCache()
    prepared = [prepare(samples, recipe, lambda *_: None, spill.keep) for samples in recorded]
    chain = chain or Chain.fit([sample for samples in prepared for sample in samples], recipe)[0]
    chain = msgspec.structs.replace(chain, recipe=recipe)
    shown = sorted(
        {name for bundle in bundles for name in bundle.model.features[:MAX_FEATURES_SHOWN]}.intersection(
            chain.channels
        )
    )
    courses = []
    for raw, samples in zip(recorded, prepared, strict=True):
        rows = chain.read(samples)
        normalised = chain.levels.normalised(rows.values)
        sound = np.isfinite(normalised).all(axis=1)
        kept, by_name = [samples[at] for at in rows.sample[sound]], {sample.name: sample for sample in raw}
        figures = {name: normalised[sound, chain.channels.index(name)] for name in shown}
        for model in (bundle.model for bundle in bundles if bundle.model.quantity):
            figures[str(model.quantity)] = np.array(
                [model.predict(by_name[sample.name]).value or 0.0 for sample in kept]
            )
        if len(kept) >= _MIN_SCANS:
            courses.append(
                GoodBatch(
                    np.array([sample.target for sample in kept]),
                    chain.levels.scaled(normalised[sound]),
                    figures,
                )
            )
    if len(courses) < MIN_BATCHES:
        raise InputError(
            "too few of the good batches' scans are valid for a trajectory. Check them with `ionnose export`."
        )
    return Trajectory.fit(chain, courses)


def _samples(db: Database, instrument: str, batch: batches.Batch, window: int) -> Iterator[Sample]:
    listed = scans.valid(db, instrument, batch.stream, batch.start_ms, batch.stop_ms or 0)
    for run in spread_over(listed, _SCANS_A_BATCH, window):
        stored = scans.StoredScans(db, [scan.id for scan in run])
        yield Sample(
            f"scan {run[-1].id}",
            stored,
            target=(run[-1].time_ms - batch.start_ms) / 3.6e6,
            lead_in=len(run) - 1,
        )
