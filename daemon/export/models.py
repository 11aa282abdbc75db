"""Taking a model out of the record."""

from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ..config import arguments
from ..config.loader import Config
from ..store import models
from ..store.data_folder import open_store


def active_bundle(config: Config, instrument: str, quantity: str | None = None) -> Bundle:
    """Return an instrument's active model, for ``Bundle.save``. ``Client.bundle`` finds any other by its id.

    Args:
        config: The installation.
        instrument: The instrument's name.
        quantity: The quantity whose model is wanted. By default the classifier, or else the only model.

    Raises:
        InputError: There is no such model, or there are several and no classifier.
    """
    instrument = arguments.instrument_of(config, instrument).name
    arguments.require_optional_text(quantity=quantity)
    with open_store(config) as db:
        active = models.active_ids(db, instrument)
        if quantity is None and len(active) == 1:
            (quantity,) = active
        if quantity in active:
            return models.load(db, active[quantity])
    problem = "no active classifier" if quantity is None else f"no active model of {quantity!r}"
    if quantities := ", ".join(filter(None, active)):
        raise InputError(f"{instrument} has {problem}. Give --quantity one of: {quantities}.")
    raise InputError(f"{instrument} has {problem}. Give an id from `ionnose model list`.")
