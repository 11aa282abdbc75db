"""Adapting the active model to standards that were recorded and labelled."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from sqlite_utils import Database

from ...models.adaptation import Adaptation, adapt
from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ...spectra.scan import Sample
from ..client import Client
from ..config import arguments
from ..config.loader import Config
from ..protocol.requests import Submit
from ..store import models, training_sets
from ..store.data_folder import database_path, open_store
from ..times import format_ms, parse_period_ms


@dataclass(frozen=True)
class StoredAdaptation:
    """An adaptation whose model is in the store. ``reason`` is its line in the history."""

    adaptation: Adaptation
    promoted: bool
    reason: str


def adapt_active(
    config: Config,
    instrument: str,
    start: str | date,
    end: str | date = "now",
    quantity: str | None = None,
    *,
    promote: bool = False,
    training_data: Iterable[Sample] | None = None,
) -> StoredAdaptation:
    """Adapt the active model to the standards of a period, and store the result as a candidate.

    Each labelled interval is one standard, or for a quantity each reference value.

    Args:
        config: The installation.
        instrument: The instrument's name.
        start: The start of the period, as a ``datetime`` or as text.
        end: Its end. A date alone includes that day.
        quantity: The quantity whose model is adapted. By default, the classifier is.
        promote: Whether to make the result the active model, if it is trusted.
        training_data: The samples that the active model was trained on, if it is a bundle of format 1.

    Returns:
        The adaptation, and whether its model is now the active one.

    Raises:
        InputError: An argument is wrong, there is no such active model, or the period holds too few standards.
    """
    name = arguments.instrument_of(config, instrument).name
    arguments.require_optional_text(quantity=quantity)
    promote = arguments.as_flag("promote", promote)
    period = parse_period_ms(arguments.as_time("start", start), arguments.as_time("end", end, is_end=True))
    if not database_path(config).exists():
        raise InputError(f"{name} has recorded no scans yet. Measure the standards and label them first.")
    with open_store(config) as db:
        active = _active_model(db, name, quantity)
        standards = _standards(db, name, active, period)
        adaptation = adapt(active, standards, training_data=training_data, skip_invalid=True)
    reason = adaptation.summary if adaptation.is_trusted else f"not trusted; {adaptation.summary}"
    # With no recorded periods, retraining holds a successor to the bundle's own rows, which include the standards.
    request = Submit(
        adaptation.bundle.id, reason, promote and adaptation.is_trusted, replaces=active.id, instrument=name
    )
    reply = Client(config).submit(adaptation.bundle, request)
    return StoredAdaptation(adaptation, reply["promoted"], reply["reason"])


def _active_model(db: Database, instrument: str, quantity: str | None) -> Bundle:
    if active := models.active(db, instrument, quantity):
        return active
    wanted = f"model of {quantity}" if quantity else "classifier"
    options = [
        f"--quantity {name}" if name else "no --quantity" for name in models.active_ids(db, instrument)
    ]
    cure = f"Give {', or '.join(options)}." if options else "Train one with `ionnose retrain`."
    raise InputError(f"{instrument} has no active {wanted} to adapt. {cure}")


def _standards(db: Database, instrument: str, active: Bundle, period: models.Period) -> list[Sample]:
    quantity = active.model.quantity
    if quantity:
        recorded = training_sets.from_references(db, instrument, quantity, active.recipe)
    else:
        recorded = training_sets.from_labels(db, instrument, active.recipe)
    start_ms, end_ms = period
    standards = []
    for sample in recorded.samples:
        source = recorded.sources[sample.name]
        if start_ms <= source.time_ms <= end_ms:
            standards.append(replace(sample, group=repr(source.period)))
    if not standards:
        wanted = f"scans with a value of {quantity}" if quantity else "labelled scans"
        raise InputError(
            f"{instrument} has no {wanted} from {format_ms(start_ms)} to {format_ms(end_ms)}. "
            "Check the period, or use `ionnose label`."
        )
    return standards
