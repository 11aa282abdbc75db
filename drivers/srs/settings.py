"""The keys of an ``srs-rga`` instrument."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ...spectra.scan import Axis
from ..common.quadrupole import MassSettings

# The head accepts no lower voltage, except 0.
_MIN_MULTIPLIER_VOLTS = 10


class SrsSettings(MassSettings, frozen=True):
    """``noise_floor`` goes from 0, slow and quiet, to 7. ``multiplier_volts = 0`` selects the Faraday cup."""

    port: str
    mode: Literal["histogram", "analog"] = "histogram"
    steps_per_amu: Annotated[int, Meta(ge=10, le=25)] = 10
    noise_floor: Annotated[int, Meta(ge=0, le=7)] = 4
    emission_ma: Annotated[float, Meta(ge=0.1, le=3.5)] = 1.0
    multiplier_volts: Annotated[int, Meta(ge=0, le=2000)] = 0
    interval_s: Annotated[float, Meta(ge=0)] = 0.0
    stop_bits: Literal[1, 2] = 1
    flow_control: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mode == "analog" and self.first_mass == self.last_mass:
            raise ValueError("an analog scan needs a first_mass below last_mass")
        if self.masses and self.mode == "analog":
            raise ValueError(
                'masses picks single masses, which mode = "analog" cannot. Remove one of the two'
            )
        if 0 < self.multiplier_volts < _MIN_MULTIPLIER_VOLTS:
            raise ValueError(
                f"multiplier_volts must be 0, for the Faraday cup, or {_MIN_MULTIPLIER_VOLTS} and above"
            )

    def axis(self) -> Axis:
        """Return a continuous m/z axis for an analog scan, and otherwise a channel for each mass."""
        if self.mode == "analog":
            steps = np.arange((self.last_mass - self.first_mass) * self.steps_per_amu + 1)
            return Axis("mz", "Th", self.first_mass + steps / self.steps_per_amu)
        return Axis.of_channels(self.scanned())
