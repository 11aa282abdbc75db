"""A recipe: everything that decides which model a given set of samples leads to."""

from typing import Annotated, Literal

from msgspec import Meta

from ..spectra.recipe import ChainRecipe
from ..spectra.stored import Settings
from .selection.settings import ThreeStepSettings

Method = Literal["artmap", "lda"]
Selection = Literal["three-step", "none"]


class ValidationRecipe(Settings, frozen=True):
    """How accuracy is estimated."""

    folds: Annotated[int, Meta(ge=2)] = 5


class Recipe(Settings, frozen=True):
    """The keys of a recipe file. A bundle keeps its recipe, and retraining follows it."""

    method: Method = "artmap"
    select: Selection = "three-step"
    max_features: Annotated[int, Meta(ge=1)] = 20
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    chain: ChainRecipe = ChainRecipe()
    three_step: ThreeStepSettings = ThreeStepSettings()
    validation: ValidationRecipe = ValidationRecipe()
