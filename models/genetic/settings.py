"""What a recipe may set in genetic programming."""

from typing import Annotated, Literal

from msgspec import Meta

from ...spectra.stored import Settings


class GeneticSettings(Settings, frozen=True):
    """``node_penalty`` is in standard deviations of the target."""

    inputs: Literal["components", "masses"] = "components"
    components: Annotated[int, Meta(ge=1, le=100)] = 20
    operators: Literal["arithmetic", "nonlinear"] = "arithmetic"
    islands: Annotated[int, Meta(ge=1, le=100)] = 4
    population: Annotated[int, Meta(ge=10, le=10_000)] = 100
    generations: Annotated[int, Meta(ge=1, le=100_000)] = 40
    runs: Annotated[int, Meta(ge=1, le=1000)] = 8
    node_penalty: Annotated[float, Meta(ge=0)] = 0.003
