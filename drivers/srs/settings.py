"""The keys of an ``srs-rga`` instrument."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ...spectra.scan import Axis
from ...spectra.stored import Settings

Mass = Annotated[int, Meta(ge=1, le=999)]


class SrsSettings(Settings, frozen=True):
    port: str
    first_mass: Mass = 1
    last_mass: Mass = 100
    filament: bool = False
    mode: Literal["histogram", "analog"] = "histogram"
    masses: tuple[Mass, ...] = ()
    steps_per_amu: Annotated[int, Meta(ge=10, le=25)] = 10
    noise_floor: Annotated[int, Meta(ge=0, le=7)] = 4
    emission_ma: Annotated[float, Meta(ge=0.1, le=3.5)] = 1.0
    multiplier_volts: Annotated[int, Meta(ge=0, le=2000)] = 0
    interval_s: Annotated[float, Meta(ge=0)] = 0.0
    stop_bits: Literal[1, 2] = 1
    flow_control: bool = True

    def __post_init__(self) -> None:
        if self.first_mass + (self.mode == "analog") > self.last_mass:
            raise ValueError(f"first_mass ({self.first_mass}) must be below last_mass ({self.last_mass})")
        if self.masses and self.mode == "analog":
            raise ValueError(
                'masses picks single masses, which mode = "analog" cannot. Remove one of the two'
            )
        if len(set(self.masses)) < len(self.masses):
            raise ValueError("masses lists a mass twice. List each once")
        if 0 < self.multiplier_volts < 10:
            raise ValueError("multiplier_volts must be 0, for the Faraday cup, or 10 and above")

    def axis(self) -> Axis:
        if self.mode == "analog":
            steps = np.arange((self.last_mass - self.first_mass) * self.steps_per_amu + 1)
            return Axis("mz", "Th", self.first_mass + steps / self.steps_per_amu)
        return Axis.of_channels(self.masses or range(self.first_mass, self.last_mass + 1))
