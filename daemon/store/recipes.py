"""The recipe by which an instrument's recorded scans are prepared, for retraining and for export."""

from ...models.bundle.bundle import Bundle
from ...models.recipe import Recipe
from ..config.loader import InstrumentConfig
from ..config.parsing import load_recipe


def recipe_for(instrument: InstrumentConfig, active: Bundle | None, quantity: str | None = None) -> Recipe:
    """Return the config's recipe, or else the active model's, or else the default.

    The config's recipe is the classifier's. A quantity keeps that of its active model, and its first model
    borrows only the config's chain.
    """
    configured = load_recipe(instrument.recipe) if instrument.recipe else None
    if quantity and active:
        return active.recipe
    if quantity:
        return Recipe(chain=configured.chain) if configured else Recipe()
    if configured:
        return configured
    return active.recipe if active else Recipe()
