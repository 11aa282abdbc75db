"""The ``[chain]`` table of a recipe: which steps turn a scan into features."""

from typing import Annotated, Literal

from msgspec import Meta

from .stored import Settings

Normalisation = Literal["none", "base-peak", "total", "reference"]
Transform = Literal["none", "sqrt", "log"]
Scaling = Literal["none", "standard", "pareto", "range"]


class MsRecipe(Settings, frozen=True):
    """How an analog quadrupole scan becomes unit masses."""

    calibrate: bool = True
    window_amu: Annotated[float, Meta(gt=0, le=0.5)] = 0.3


class ChainRecipe(Settings, frozen=True):
    """The steps of the chain, in the order in which they run. ``auto`` is settled in training."""

    ms: MsRecipe = MsRecipe()
    average: Annotated[int, Meta(ge=1, le=1000)] = 1
    background: str | None = None
    normalise: Normalisation | Literal["auto"] = "auto"
    reference: float | str | None = None
    transform: Transform | Literal["auto"] = "auto"
    scale: Scaling = "standard"

    def __post_init__(self) -> None:
        if self.normalise == "reference" and self.reference is None:
            raise ValueError('normalise = "reference" needs the channel to divide by, as in reference = 40')
        if self.normalise != "reference" and self.reference is not None:
            raise ValueError(
                'reference is only used with normalise = "reference". Set that, or remove the key'
            )
