"""The retraining job. It loads scikit-learn, so it runs in a process of its own, never in the daemon."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import msgspec

from ...models.bundle.bundle import Bundle
from ...models.datasets.dataset import MIN_SAMPLES_FOR_QUANTITY, Dataset
from ...models.recipe import Recipe
from ...models.report.page import render_report
from ...models.validation.parallel import Progress
from ...models.validation.run import train_on
from ...spectra.scan import Sample
from ..client import Client
from ..config.loader import Config
from ..config.parsing import load_recipe
from ..protocol.requests import Submit
from ..store import models, references, training_sets
from ..store.connection import open_reader
from ..times import to_ms
from .promotion import judge


@dataclass(frozen=True)
class Retraining:
    """What came of it. ``bundle`` is the new model, whether promoted or only kept."""

    outcome: Literal["promoted", "kept", "nothing-new"]
    reason: str
    bundle: Bundle | None = None


def quantities_to_retrain(config: Config, instrument: str) -> list[str]:
    """Name the quantities that have reference values."""
    database = Client(config).folder.database
    if not database.exists():
        return []
    with open_reader(database) as db:
        return references.quantities(db, instrument)


def retrain(
    config: Config,
    instrument: str,
    quantity: str | None = None,
    *,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Retraining:
    """Rerun the whole selection for an instrument's classifier, or for one of its quantities, and promote the
    result if it is no worse."""
    settings, client = config.instrument(instrument), Client(config)
    configured_recipe = load_recipe(settings.recipe) if settings.recipe else Recipe()
    if not client.folder.database.exists():
        return Retraining("nothing-new", "no scans are recorded yet")
    with open_reader(client.folder.database) as db:
        incumbent = models.active(db, instrument, quantity)
        recipe = _recipe(configured_recipe, settings.recipe is not None, incumbent, quantity)
        lesson = (
            training_sets.from_references(db, instrument, quantity, recipe)
            if quantity
            else training_sets.from_labels(db, instrument, recipe)
        )
        if reason := _too_little(lesson, quantity):
            return Retraining("nothing-new", reason)
        taught = [(sample.name, sample.label, sample.target, sample.group) for sample in lesson.samples]
        digest = hashlib.sha256(msgspec.json.encode([lesson.recipe, taught])).hexdigest()
        if earlier := models.with_fingerprint(db, digest):
            return Retraining("nothing-new", f"the labels and the recipe are the same as for model {earlier}")

        dataset = Dataset.of(lesson.samples, lesson.recipe, skip_invalid=True)
        can_validate = dataset.group_count > 2 and not dataset.classes_in_one_group()
        training = train_on(dataset, lesson.recipe, validate=can_validate, jobs=jobs, progress=progress)
        seen = models.fitted_on(db, incumbent.id) if incumbent else []
        verdict = judge(
            training, incumbent, [sample for sample in lesson.samples if not _within(sample, seen)]
        )

    client.folder.save_report(training.bundle.id, render_report(training))
    request = Submit(
        training.bundle.id,
        verdict.reason,
        verdict.promote,
        replaces=incumbent.id if incumbent else None,
        lesson=digest,
        fitted_on=tuple(lesson.periods),
        instrument=instrument,
    )
    reply = client.submit(training.bundle, request)
    return Retraining("promoted" if reply["promoted"] else "kept", reply["reason"], training.bundle)


def _recipe(configured: Recipe, is_given: bool, incumbent: Bundle | None, quantity: str | None) -> Recipe:
    """The config's recipe is the classifier's. A first model of a quantity borrows only its chain."""
    if quantity:
        return incumbent.recipe if incumbent else Recipe(chain=configured.chain)
    return incumbent.recipe if incumbent and not is_given else configured


def _too_little(lesson: training_sets.TrainingSet, quantity: str | None) -> str | None:
    if quantity:
        enough = len(lesson.samples) >= MIN_SAMPLES_FOR_QUANTITY
        return (
            None
            if enough
            else f"only {len(lesson.samples)} values of {quantity} lie near a scan. Import six or more"
        )
    if not lesson.samples:
        return "no scans are labelled yet. Use `ionnose label`"
    if len({sample.label for sample in lesson.samples} - {lesson.recipe.chain.background}) < 2:
        return f"only {lesson.samples[0].label!r} is labelled so far. Label a second class"
    return None


def _within(sample: Sample, periods: list[models.Period]) -> bool:
    times = [to_ms(scan.time) for scan in sample.scans if scan.time]
    return any(start <= time_ms <= end for time_ms in times for start, end in periods)
