"""What a recipe may set in the three-step selection."""

from typing import Annotated, Literal

from msgspec import Meta

from ...spectra.stored import Settings

Collinearity = Literal["correlation", "cosine"]


class ThreeStepSettings(Settings, frozen=True, kw_only=True):
    """The settings of each step, in order. docs/selection.md explains them."""

    min_discrimination: Annotated[float, Meta(ge=0)] = 0.5
    pair_rescue: bool = True
    collinearity: Collinearity = "correlation"
    max_collinearity: Annotated[float, Meta(gt=0, le=1)] = 0.9
    max_candidates: Annotated[int, Meta(ge=1, le=1000)] = 80
    searches: Annotated[int, Meta(ge=1, le=100)] = 5
    temperatures: Annotated[int, Meta(ge=1, le=10_000)] = 50
    moves: Annotated[int, Meta(ge=1, le=10_000)] = 40
    channel_charge: Annotated[float, Meta(ge=0, le=1)] = 0.0005
