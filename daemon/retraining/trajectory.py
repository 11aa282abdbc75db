"""Fitting each process's reference trajectory to its batches marked good. Part of the retraining job."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from ...models.bundle import archive
from ...models.bundle.bundle import Bundle
from ...models.datasets.disk_cache import DiskCache
from ...models.inference.model import MAX_FEATURES_SHOWN
from ...models.trajectory.fitting import MIN_BATCHES, fit_bands, fit_reference
from ...models.trajectory.model import Trajectory
from ...spectra.batch_record import BatchRecord
from ...spectra.chain.chain import Chain, prepare
from ...spectra.errors import InputError
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Floats, Sample
from ..client import Client
from ..config import arguments
from ..config.loader import Config, InstrumentConfig
from ..protocol.requests import WithdrawTrajectory
from ..store import batches, models, scans
from ..store.data_folder import database_path, open_store
from ..store.recipes import recipe_for
from ..store.training_sets import for_stored_averages, spread_over

# Both are judgements: a batch is thinned to the first, and one with fewer than the second is left out.
_SCANS_PER_BATCH = 200
_MIN_SCANS = 10
_HOUR_MS = 3.6e6


def relearn_trajectory(config: Config, instrument: str) -> str | None:
    """Fit and activate a reference trajectory for each process whose good batches, or the models, have changed.

    The trajectory of a process that no longer has three good batches is withdrawn.

    Args:
        config: The installation.
        instrument: The instrument's name.

    Returns:
        A sentence on each outcome, or ``None`` if there was nothing to do.

    Raises:
        InputError: Too few scans of a process's good batches are valid. The other processes are still fitted.
    """
    settings = arguments.instrument_of(config, instrument)
    if not database_path(config).exists():
        return None
    with open_store(config) as db:
        good = [
            batch for batch in batches.all_of(db, settings.name) if batch.good and batch.stop_ms is not None
        ]
        active = batches.trajectory_fingerprints(db, settings.name)
    outcomes = []
    has_failed = False
    for process in dict.fromkeys([*(batch.process for batch in good), *active]):
        prefix = f"for {process}, " if process else ""
        own = [batch for batch in good if batch.process == process]
        try:
            outcome = _relearn(config, settings, process, own, active.get(process))
        except InputError as error:
            outcome = str(error).removesuffix(".")
            has_failed = True
        if outcome:
            outcomes.append(prefix + outcome)
    if has_failed:
        raise InputError("; ".join(outcomes) + ".")
    return "; ".join(outcomes) or None


def _relearn(
    config: Config,
    settings: InstrumentConfig,
    process: str | None,
    good: Sequence[batches.Batch],
    active_fingerprint: str | None,
) -> str | None:
    instrument = settings.name
    trajectory = None
    with open_store(config) as db:
        bundles = list(models.active_bundles(db, instrument).values())
        # The bands are drawn under the published features, so they are in the unit of the first model's chain.
        chain = bundles[0].model.chain if bundles else None
        recipe = chain.recipe if chain else recipe_for(settings, None).chain
        fingerprint = _fingerprint(good, bundles, recipe)
        if fingerprint == active_fingerprint:
            return None
        recorded = {}
        if good:
            periods = [(batch.start_ms, batch.stop_ms or 0) for batch in good]
            recipe, window = for_stored_averages(db, instrument, periods, recipe)
            by_batch = {batch.name: list(_samples(db, instrument, batch, window)) for batch in good}
            recorded = {name: samples for name, samples in by_batch.items() if len(samples) >= _MIN_SCANS}
        if len(recorded) >= MIN_BATCHES:
            trajectory = fit_trajectory(recorded, recipe, chain, bundles)
    if trajectory:
        Client(config).submit_trajectory(instrument, archive.pack(trajectory), fingerprint, process)
        unused = [batch.name for batch in good if batch.name not in trajectory.deviations]
        clauses = [f"the reference trajectory now follows {len(trajectory.deviations)} good batches"]
        clauses += trajectory.warnings()
        clauses += [f"good batch {name} has too few valid scans to be used" for name in unused]
        return "; ".join(clauses)
    shortage = f"{len(recorded)} good batches have scans, and it takes {MIN_BATCHES}"
    if active_fingerprint is None:
        return f"no reference trajectory yet: {shortage}"
    Client(config).change(WithdrawTrajectory(process, instrument=instrument))
    return f"the reference trajectory is withdrawn: {shortage}"


def _fingerprint(good: Sequence[batches.Batch], bundles: Sequence[Bundle], recipe: ChainRecipe) -> str:
    """With the format in it, a trajectory of an older one is replaced at the next retraining."""
    periods = [(batch.name, batch.stream, batch.start_ms, batch.stop_ms) for batch in good]
    model_ids = [bundle.id for bundle in bundles]
    return hashlib.sha256(msgspec.json.encode([archive.FORMAT, periods, model_ids, recipe])).hexdigest()


def fit_trajectory(
    recorded: Mapping[str, Sequence[Sample]],
    recipe: ChainRecipe,
    chain: Chain | None,
    bundles: Sequence[Bundle],
) -> Trajectory:
    """Fit to named batches of samples, each sample with its age in hours as its ``target``."""
    recipe = msgspec.structs.replace(recipe, background=None)
    cache = DiskCache()
    prepared = {
        name: prepare(samples, recipe, lambda *_: None, cache.keep) for name, samples in recorded.items()
    }
    chain = chain or Chain.fit([sample for samples in prepared.values() for sample in samples], recipe)[0]
    chain = msgspec.structs.replace(chain, recipe=recipe)
    read = [_read_batch(name, recorded[name], prepared[name], chain, bundles) for name in recorded]
    good = [batch for batch in read if batch is not None]
    if len(good) < MIN_BATCHES:
        raise InputError(
            "too few of the good batches' scans are valid for a trajectory. Check them with `ionnose export`."
        )
    channels = [batch.channels for batch in good]
    fit = fit_reference(channels, is_normalised=True)
    bands = fit_bands(fit.reference, channels, [batch.figures for batch in good])
    return Trajectory(fit.reference, fit.deviations, fit.excluded, chain, bands)


class _GoodBatch(NamedTuple):
    """The chain's channels, and for the same scans the published figures that get a band."""

    channels: BatchRecord
    figures: Mapping[str, Floats]


def _read_batch(
    name: str, raw: Sequence[Sample], prepared: Sequence[Sample], chain: Chain, bundles: Sequence[Bundle]
) -> _GoodBatch | None:
    """Return a batch's channels and published figures over time, unless too few of its scans are valid."""
    rows = chain.read(prepared)
    normalised = chain.levels.normalised(rows.values)
    is_valid = np.isfinite(normalised).all(axis=1)
    valid = [prepared[at] for at in rows.sample[is_valid]]
    if len(valid) < _MIN_SCANS:
        return None
    published = {feature for bundle in bundles for feature in bundle.model.features[:MAX_FEATURES_SHOWN]}
    shown = sorted(published.intersection(chain.channels))
    figures = {feature: normalised[is_valid, chain.channels.index(feature)] for feature in shown}
    raw_by_name = {sample.name: sample for sample in raw}
    for model in (bundle.model for bundle in bundles if bundle.model.quantity):
        estimates = [model.predict(raw_by_name[sample.name]).value or 0.0 for sample in valid]
        figures[str(model.quantity)] = np.array(estimates)
    ages_h = np.array([sample.target for sample in valid])
    return _GoodBatch(BatchRecord(name, chain.channels, ages_h, normalised[is_valid]), figures)


def _samples(db: Database, instrument: str, batch: batches.Batch, window: int) -> Iterator[Sample]:
    listed = scans.valid(db, instrument, batch.stream, batch.start_ms, batch.stop_ms or 0)
    for run in spread_over(listed, _SCANS_PER_BATCH, window):
        stored = scans.StoredScans(db, [scan.id for scan in run])
        age_h = (run[-1].time_ms - batch.start_ms) / _HOUR_MS
        yield Sample(f"scan {run[-1].id}", stored, target=age_h, lead_in=len(run) - 1)
