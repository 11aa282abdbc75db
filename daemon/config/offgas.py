"""An instrument's ``offgas`` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...spectra.ms.gases import AIR, KEY_MASSES
from ...spectra.recipe import OffGasInput
from ...spectra.stored import Settings

_Positive = Annotated[float, Meta(gt=0)]
_Inputs = Annotated[tuple[OffGasInput, ...], Meta(min_length=1)]

# Lets pass fractions that were rounded, or that leave out a trace gas.
_FRACTION_SUM_TOLERANCE = 0.01
_MS_PER_MINUTE = 60_000


class OffGasSettings(Settings, frozen=True):
    """The flow is in normal litres, at 0 °C and 101.325 kPa. ``inputs`` names the figures for a quantity's model."""

    flow_l_min: _Positive
    volume_l: _Positive
    inlet: dict[str, float] = msgspec.field(default_factory=AIR.copy)
    alcohols: tuple[Literal["ethanol", "methanol"], ...] = ("ethanol", "methanol")
    calibration_days: _Positive = 30.0
    max_gap_min: Annotated[float, Meta(gt=0, le=1e6)] = 60.0
    inputs: dict[str, _Inputs] = msgspec.field(default_factory=dict)
    bottle_stream: str | None = None

    def __post_init__(self) -> None:
        check_gas("inlet", self.inlet)
        for quantity, figures in self.inputs.items():
            if len(set(figures)) < len(figures):
                raise ValueError(f"inputs.{quantity} names a figure twice. Name each once")

    @property
    def max_gap_ms(self) -> int:
        return round(self.max_gap_min * _MS_PER_MINUTE)


def check_gas(key: str, fractions: dict[str, float]) -> None:
    """Raise ``ValueError`` unless these are the dry mole fractions of a gas with nitrogen."""
    is_whole = abs(sum(fractions.values()) - 1) < _FRACTION_SUM_TOLERANCE and min(fractions.values()) >= 0
    are_known_gases = set(fractions) <= set(KEY_MASSES)
    if not (is_whole and are_known_gases and fractions.get("N2", 0) > 0):
        raise ValueError(
            f"{key} must give dry mole fractions of N2, and any of O2, Ar and CO2, that add up to 1"
        )
