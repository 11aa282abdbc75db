"""Fitting an instrument's reference trajectory to the batches marked good. Part of the retraining job."""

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
from ..config import arguments
from ..config.loader import Config
from ..store import batches, models, scans
from ..store.data_folder import database_path, open_store
from ..store.recipes import recipe_for
from ..store.training_sets import for_stored_averages, spread_over

# Both are judgements: a batch is thinned to the first, and one with fewer than the second is left out.
_SCANS_PER_BATCH = 200
_MIN_SCANS = 10
_HOUR_MS = 3.6e6


def relearn_trajectory(config: Config, instrument: str) -> str | None:
    """Fit and activate a new reference trajectory, if the good batches or the models have changed.

    Args:
        config: The installation.
        instrument: The instrument's name.

    Returns:
        A sentence on the outcome, or ``None`` if there was nothing to do.

    Raises:
        InputError: Too few scans of the good batches are valid.
    """
    settings = arguments.instrument_of(config, instrument)
    instrument = settings.name
    if not database_path(config).exists():
        return None
    with open_store(config) as db:
        good = [batch for batch in batches.all_of(db, instrument) if batch.good and batch.stop_ms is not None]
        bundles = list(models.active_bundles(db, instrument).values())
        # The bands are drawn under the published features, so they are in the unit of the first model's chain.
        chain = bundles[0].model.chain if bundles else None
        recipe = chain.recipe if chain else recipe_for(settings, None).chain
        fingerprint = _fingerprint(good, bundles, recipe)
        if not good or fingerprint == batches.trajectory_fingerprint(db, instrument):
            return None
        periods = [(batch.start_ms, batch.stop_ms or 0) for batch in good]
        recipe, window = for_stored_averages(db, instrument, periods, recipe)
        by_batch = [list(_samples(db, instrument, batch, window)) for batch in good]
        recorded = [samples for samples in by_batch if len(samples) >= _MIN_SCANS]
        if len(recorded) < MIN_BATCHES:
            return f"no reference trajectory yet: {len(recorded)} good batches have scans, and it takes {MIN_BATCHES}"
        trajectory = fit_trajectory(recorded, recipe, chain, bundles)
    Client(config).submit_trajectory(instrument, archive.pack(trajectory), fingerprint)
    return f"the reference trajectory now follows {len(recorded)} good batches"


def _fingerprint(good: Sequence[batches.Batch], bundles: Sequence[Bundle], recipe: ChainRecipe) -> str:
    periods = [(batch.name, batch.stream, batch.start_ms, batch.stop_ms) for batch in good]
    model_ids = [bundle.id for bundle in bundles]
    return hashlib.sha256(msgspec.json.encode([periods, model_ids, recipe])).hexdigest()


def fit_trajectory(
    recorded: Sequence[Sequence[Sample]], recipe: ChainRecipe, chain: Chain | None, bundles: Sequence[Bundle]
) -> Trajectory:
    """Fit to batches of samples, each sample with its age in hours as its ``target``."""
    recipe = msgspec.structs.replace(recipe, background=None)
    cache = DiskCache()
    prepared = [prepare(samples, recipe, lambda *_: None, cache.keep) for samples in recorded]
    chain = chain or Chain.fit([sample for samples in prepared for sample in samples], recipe)[0]
    chain = msgspec.structs.replace(chain, recipe=recipe)
    read = (
        _read_batch(raw, samples, chain, bundles) for raw, samples in zip(recorded, prepared, strict=True)
    )
    good_batches = [batch for batch in read if batch is not None]
    if len(good_batches) < MIN_BATCHES:
        raise InputError(
            "too few of the good batches' scans are valid for a trajectory. Check them with `ionnose export`."
        )
    return Trajectory.fit(chain, good_batches)


def _read_batch(
    raw: Sequence[Sample], prepared: Sequence[Sample], chain: Chain, bundles: Sequence[Bundle]
) -> GoodBatch | None:
    """Return a batch's channels and published figures over time, unless too few of its scans are valid."""
    rows = chain.read(prepared)
    normalised = chain.levels.normalised(rows.values)
    is_valid = np.isfinite(normalised).all(axis=1)
    valid = [prepared[at] for at in rows.sample[is_valid]]
    if len(valid) < _MIN_SCANS:
        return None
    published = {name for bundle in bundles for name in bundle.model.features[:MAX_FEATURES_SHOWN]}
    shown = sorted(published.intersection(chain.channels))
    figures = {name: normalised[is_valid, chain.channels.index(name)] for name in shown}
    raw_by_name = {sample.name: sample for sample in raw}
    for model in (bundle.model for bundle in bundles if bundle.model.quantity):
        estimates = [model.predict(raw_by_name[sample.name]).value or 0.0 for sample in valid]
        figures[str(model.quantity)] = np.array(estimates)
    ages_h = np.array([sample.target for sample in valid])
    return GoodBatch(ages_h, chain.levels.scaled(normalised[is_valid]), figures)


def _samples(db: Database, instrument: str, batch: batches.Batch, window: int) -> Iterator[Sample]:
    listed = scans.valid(db, instrument, batch.stream, batch.start_ms, batch.stop_ms or 0)
    for run in spread_over(listed, _SCANS_PER_BATCH, window):
        stored = scans.StoredScans(db, [scan.id for scan in run])
        age_h = (run[-1].time_ms - batch.start_ms) / _HOUR_MS
        yield Sample(f"scan {run[-1].id}", stored, target=age_h, lead_in=len(run) - 1)
