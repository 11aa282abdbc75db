"""The retraining job. It loads scikit-learn, so it runs in a process of its own, never in the daemon."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import msgspec
from sqlite_utils import Database

from ...models.bundle.bundle import Bundle
from ...models.datasets.dataset import MIN_SAMPLES_FOR_QUANTITY
from ...models.recipe import Recipe
from ...models.report.page import render_report
from ...models.validation.parallel import Progress
from ...spectra.errors import InputError
from ...spectra.recipe import ChainRecipe
from ..client import Client
from ..config import arguments
from ..config.loader import Config, InstrumentConfig
from ..protocol.requests import Submit
from ..store import batches, models, references, training_sets
from ..store.data_folder import database_path, open_store
from ..store.recipes import recipe_for
from ..times import format_ms
from .candidate import propose
from .clock_baseline import clock_rmse
from .incumbent import Incumbent
from .suspects import Suspect


@dataclass(frozen=True)
class Retraining:
    """The outcome of a retraining.

    ``bundle`` is the new model, whether promoted or only kept. ``suspects`` are labels or values that look mistaken.
    """

    outcome: Literal["promoted", "kept", "nothing-new"]
    reason: str
    bundle: Bundle | None = None
    suspects: tuple[Suspect, ...] = ()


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
    """Fit a new model to the recorded scans, and promote it if it beats chance and is no worse than the active one.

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
        incumbent = Incumbent.load(db, instrument, quantity)
        recipe = recipe_for(settings, incumbent.bundle if incumbent else None, quantity)
        if quantity:
            training_set = _quantity_set(db, settings, quantity, recipe)
        else:
            training_set = training_sets.from_labels(db, instrument, recipe)
        if reason := _shortfall(training_set, quantity):
            return Retraining("nothing-new", reason)
        fingerprint = _fingerprint(training_set)
        earlier = models.with_fingerprint(db, fingerprint)
        if earlier and not _was_superseded(db, instrument, earlier, incumbent):
            return Retraining("nothing-new", f"the labels and the recipe are the same as for model {earlier}")

        training, verdict, suspects = propose(training_set, incumbent, jobs, progress)
        baseline = clock_rmse(training, training_set, batches.all_of(db, instrument))

    reason = verdict.reason
    if training_set.is_one_batch:
        reason += "; all labels are of one batch, so label another to learn how it does on new ones"
    if baseline is not None and training_set.recipe.chain.offgas:
        reason += f"; the batch's age alone gives an error of {baseline:.3g}"
    client = Client(config)
    times_ms = [source.time_ms for source in training_set.sources.values()]
    origin = (
        f"the scans of {instrument}, recorded from {format_ms(min(times_ms))} to {format_ms(max(times_ms))}"
    )
    client.folder.save_report(training.bundle.id, render_report(training, baseline, [origin]))
    request = Submit(
        training.bundle.id,
        reason,
        verdict.promote,
        replaces=incumbent.bundle.id if incumbent else None,
        lesson=fingerprint,
        fitted_on=tuple(training_set.periods),
        instrument=instrument,
    )
    reply = client.submit(training.bundle, request)
    outcome: Literal["promoted", "kept"] = "promoted" if reply["promoted"] else "kept"
    return Retraining(outcome, reply["reason"], training.bundle, tuple(suspects))


def _quantity_set(
    db: Database, instrument: InstrumentConfig, quantity: str, recipe: Recipe
) -> training_sets.TrainingSet:
    """The config decides whether a quantity follows from masses or from off-gas figures, whatever it did so far."""
    offgas = instrument.monitoring.offgas
    if offgas and quantity in offgas.inputs:
        # A total grows in step with what was made, which a square root would bend.
        chain = ChainRecipe(offgas=offgas.inputs[quantity], normalise="none", transform="none")
        recipe = Recipe(chain=chain, seed=recipe.seed, validation=recipe.validation)
        at_values = training_sets.from_references(db, instrument.name, quantity, recipe)
        return training_sets.with_offgas(db, instrument.name, at_values, offgas.max_gap_ms)
    if recipe.chain.offgas:
        recipe = recipe_for(instrument, None, quantity)
    return training_sets.from_references(db, instrument.name, quantity, recipe)


def _fingerprint(training_set: training_sets.TrainingSet) -> str:
    samples = [(sample.name, sample.label, sample.target, sample.group) for sample in training_set.samples]
    return hashlib.sha256(msgspec.json.encode([training_set.recipe, samples])).hexdigest()


def _shortfall(training_set: training_sets.TrainingSet, quantity: str | None) -> str | None:
    """Say why no model can be fitted yet, if so."""
    if quantity:
        if len(training_set.samples) >= MIN_SAMPLES_FOR_QUANTITY:
            return None
        place = (
            "a scan of a batch with unflagged off-gas totals"
            if training_set.recipe.chain.offgas
            else "a scan"
        )
        return f"only {len(training_set.samples)} values of {quantity} lie near {place}. Import six or more"
    if not training_set.samples:
        return "no scans are labelled yet. Use `ionnose label`"
    if len({sample.label for sample in training_set.samples} - {training_set.recipe.chain.background}) < 2:
        return f"only {training_set.samples[0].label!r} is labelled so far. Label a second class"
    return None


def _was_superseded(db: Database, instrument: str, model_id: str, incumbent: Incumbent | None) -> bool:
    """Tell whether the active model was retrained since that one was last judged: the labels were changed back."""
    if incumbent is None or not incumbent.fitted_on or incumbent.bundle.id == model_id:
        return False
    history = [line.model for line in models.history(db, instrument)]
    return model_id not in history[history.index(incumbent.bundle.id) :]
