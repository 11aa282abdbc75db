"""The retraining job. It loads scikit-learn, so it runs in a process of its own, never in the daemon."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import msgspec

from ...models.bundle.bundle import Bundle
from ...models.datasets.dataset import MIN_SAMPLES_FOR_QUANTITY, Dataset
from ...models.report.page import render_report
from ...models.validation.parallel import Progress
from ...models.validation.run import train_on
from ...spectra.errors import InputError
from ...spectra.scan import Sample
from ..client import Client
from ..config import arguments
from ..config.loader import Config
from ..protocol.requests import FittedPeriod, Submit
from ..store import models, references, training_sets
from ..store.data_folder import database_path, open_store
from ..store.recipes import recipe_for
from ..times import to_ms
from .promotion import judge

# With fewer, a fit that leaves one group out would see a single group.
_MIN_GROUPS_TO_VALIDATE = 3


@dataclass(frozen=True)
class Retraining:
    """The outcome of a retraining. ``bundle`` is the new model, whether promoted or only kept."""

    outcome: Literal["promoted", "kept", "nothing-new"]
    reason: str
    bundle: Bundle | None = None


def quantities_to_retrain(config: Config, instrument: str) -> list[str]:
    """Name the quantities that have reference values."""
    if not database_path(config).exists():
        return []
    with open_store(config) as db:
        return references.quantities(db, instrument)


def retrain(
    config: Config,
    instrument: str,
    quantity: str | None = None,
    *,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Retraining:
    """Fit a new model to the recorded scans, and promote it if it is no worse than the active one.

    Args:
        config: The installation.
        instrument: The instrument's name.
        quantity: A quantity with reference values. By default, the classifier is retrained.
        jobs: The number of processes, or -1 for one on each core.
        progress: Called with the number of fits done, and their total.

    Returns:
        The outcome and its reason, and the new bundle if one was fitted.

    Raises:
        InputError: An argument or the recipe is wrong, or the scans cannot be fitted.
    """
    settings = arguments.instrument_of(config, instrument)
    instrument = settings.name
    arguments.require_optional_text(quantity=quantity)
    jobs = arguments.as_integer("jobs", jobs)
    if jobs == 0:
        raise InputError("jobs is 0. Give the number of processes, or -1 for one on each core.")
    if progress is not None:
        arguments.require_callable("progress", progress)
    if not database_path(config).exists():
        # A wrong recipe is reported even before there is anything to fit.
        recipe_for(settings, None)
        return Retraining("nothing-new", "no scans are recorded yet")
    with open_store(config) as db:
        incumbent = models.active(db, instrument, quantity)
        recipe = recipe_for(settings, incumbent, quantity)
        if quantity:
            training_set = training_sets.from_references(db, instrument, quantity, recipe)
        else:
            training_set = training_sets.from_labels(db, instrument, recipe)
        if reason := _shortfall(training_set, quantity):
            return Retraining("nothing-new", reason)
        fingerprint = _fingerprint(training_set)
        if earlier := models.with_fingerprint(db, fingerprint):
            return Retraining("nothing-new", f"the labels and the recipe are the same as for model {earlier}")

        dataset = Dataset.of(training_set.samples, training_set.recipe, skip_invalid=True)
        can_validate = dataset.group_count >= _MIN_GROUPS_TO_VALIDATE and not dataset.classes_in_one_group()
        training = train_on(dataset, training_set.recipe, validate=can_validate, jobs=jobs, progress=progress)
        fitted_on = models.fitted_on(db, incumbent.id) if incumbent else []
        unseen = [sample for sample in training_set.samples if not _within(sample, fitted_on)]
        verdict = judge(training, incumbent, unseen)

    client = Client(config)
    client.folder.save_report(training.bundle.id, render_report(training))
    request = Submit(
        training.bundle.id,
        verdict.reason,
        verdict.promote,
        replaces=incumbent.id if incumbent else None,
        lesson=fingerprint,
        fitted_on=tuple(training_set.periods),
        instrument=instrument,
    )
    reply = client.submit(training.bundle, request)
    return Retraining("promoted" if reply["promoted"] else "kept", reply["reason"], training.bundle)


def _fingerprint(training_set: training_sets.TrainingSet) -> str:
    samples = [(sample.name, sample.label, sample.target, sample.group) for sample in training_set.samples]
    return hashlib.sha256(msgspec.json.encode([training_set.recipe, samples])).hexdigest()


def _shortfall(training_set: training_sets.TrainingSet, quantity: str | None) -> str | None:
    """Say why no model can be fitted yet, if so."""
    if quantity:
        if len(training_set.samples) >= MIN_SAMPLES_FOR_QUANTITY:
            return None
        return f"only {len(training_set.samples)} values of {quantity} lie near a scan. Import six or more"
    if not training_set.samples:
        return "no scans are labelled yet. Use `ionnose label`"
    if len({sample.label for sample in training_set.samples} - {training_set.recipe.chain.background}) < 2:
        return f"only {training_set.samples[0].label!r} is labelled so far. Label a second class"
    return None


def _within(sample: Sample, periods: list[FittedPeriod]) -> bool:
    times = [to_ms(scan.time) for scan in sample.scans if scan.time]
    return any(start <= time_ms <= end for time_ms in times for start, end, *_ in periods)
