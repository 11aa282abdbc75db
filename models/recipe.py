"""A recipe: everything that decides which model a given set of samples leads to."""

from typing import Annotated, Literal

from msgspec import Meta

from ..spectra.recipe import ChainRecipe
from ..spectra.stored import Settings
from .genetic.settings import GeneticSettings
from .selection.settings import ThreeStepSettings

Method = Literal["auto", "artmap", "lda", "pls", "pca-lda-knn", "pda", "forest", "svm", "mlp", "rbf", "gp"]
Selection = Literal[
    "three-step", "vip", "rf-rfe", "sffs", "correlation", "mutual-information", "rank-products", "none"
]
Scheme = Literal["folds", "leave-one-out", "bootstrap", "batch"]


class ValidationRecipe(Settings, frozen=True):
    """How accuracy is estimated. ``repeats`` is by default 1 for folds, and 25 for the bootstrap."""

    folds: Annotated[int, Meta(ge=2)] = 5
    scheme: Scheme = "folds"
    repeats: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    early_batches: Annotated[int, Meta(ge=1)] | None = None
    permutations: Annotated[int, Meta(ge=0, le=10_000)] = 0


class Recipe(Settings, frozen=True):
    """The keys of a recipe file. A bundle keeps its recipe, and retraining follows it.

    Without ``select`` and ``max_features``, three-step selection keeps at most 20 channels. For a quantity,
    ``auto`` and ``gp`` may then use them all.
    """

    method: Method = "auto"
    select: Selection | None = None
    max_features: Annotated[int, Meta(ge=1)] | None = None
    seed: Annotated[int, Meta(ge=0, lt=2**31)] = 0
    quantity: Annotated[str, Meta(min_length=1, max_length=100)] | None = None
    remove_outliers: bool = False
    chain: ChainRecipe = ChainRecipe()
    three_step: ThreeStepSettings = ThreeStepSettings()
    gp: GeneticSettings = GeneticSettings()
    validation: ValidationRecipe = ValidationRecipe()
