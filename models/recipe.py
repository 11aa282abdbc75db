"""A recipe: everything that decides which model a given set of samples leads to."""

from typing import Annotated, Literal

from msgspec import Meta

from ..spectra.recipe import ChainRecipe
from ..spectra.stored import Settings
from .arguments import ExplainsUnknownKeys

Method = Literal["auto", "artmap", "lda", "pls", "pca-lda-knn", "pda", "forest", "svm", "mlp", "rbf", "gp"]
Selection = Literal[
    "three-step", "vip", "rf-rfe", "sffs", "correlation", "mutual-information", "rank-products", "none"
]
Scheme = Literal["folds", "leave-one-out", "bootstrap", "batch"]
Collinearity = Literal["correlation", "cosine"]


class ThreeStepSettings(Settings, metaclass=ExplainsUnknownKeys, frozen=True, kw_only=True):
    """The ``[three_step]`` table: the settings of each step, in order. docs/selection.md explains them."""

    min_discrimination: Annotated[float, Meta(ge=0)] = 0.5
    pair_rescue: bool = True
    collinearity: Collinearity = "correlation"
    max_collinearity: Annotated[float, Meta(gt=0, le=1)] = 0.9
    max_candidates: Annotated[int, Meta(ge=1, le=1000)] = 80
    searches: Annotated[int, Meta(ge=1, le=100)] = 5
    temperatures: Annotated[int, Meta(ge=1, le=10_000)] = 50
    moves: Annotated[int, Meta(ge=1, le=10_000)] = 40
    channel_charge: Annotated[float, Meta(ge=0, le=1)] = 0.0005


class GeneticSettings(Settings, metaclass=ExplainsUnknownKeys, frozen=True):
    """The ``[gp]`` table (see docs/methods.md). ``node_penalty`` is in standard deviations of the target."""

    inputs: Literal["components", "masses"] = "components"
    components: Annotated[int, Meta(ge=1, le=100)] = 20
    operators: Literal["arithmetic", "nonlinear"] = "arithmetic"
    islands: Annotated[int, Meta(ge=1, le=100)] = 4
    population: Annotated[int, Meta(ge=10, le=10_000)] = 100
    generations: Annotated[int, Meta(ge=1, le=100_000)] = 40
    runs: Annotated[int, Meta(ge=1, le=1000)] = 8
    node_penalty: Annotated[float, Meta(ge=0)] = 0.003


class ValidationRecipe(Settings, metaclass=ExplainsUnknownKeys, frozen=True):
    """The ``[validation]`` table: how accuracy is estimated.

    Attributes:
        folds: Number of cross-validation folds.
        scheme: How groups of samples are held out.
        repeats: Repeats of the folds (by default 1), or draws of the bootstrap (by default 25).
        early_batches: For the ``batch`` scheme, how many batches to train on; by default half.
        permutations: Number of copies with shuffled labels to validate as well, for a p-value.
    """

    folds: Annotated[int, Meta(ge=2)] = 5
    scheme: Scheme = "folds"
    repeats: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    early_batches: Annotated[int, Meta(ge=1)] | None = None
    permutations: Annotated[int, Meta(ge=0, le=10_000)] = 0


class Recipe(Settings, metaclass=ExplainsUnknownKeys, frozen=True):
    """The keys of a recipe file. A bundle keeps its recipe, and retraining follows it.

    Without ``select`` and ``max_features``, three-step selection keeps at most 20 channels. For a quantity,
    ``auto`` and ``gp`` may then use them all. The values are checked by ``train``.

    Attributes:
        method: The learner. ``auto`` chooses one by cross-validation inside the training data.
        select: How channels are selected.
        max_features: The most channels to select.
        seed: Fixes every random draw, and so the bundle.
        quantity: The target's name in results. If set, targets are learned even where there are labels.
        remove_outliers: Whether outlying samples are left out of each fit, or only reported.
        chain: The preprocessing from a scan to features.
        three_step: Settings of three-step selection.
        gp: Settings of genetic programming.
        validation: How accuracy is estimated.

    Raises:
        InputError: A keyword is not one of these.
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
