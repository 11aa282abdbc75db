"""The config keys that describe a drift tube, for drivers that cannot ask it."""

from typing import Annotated, Literal

from msgspec import Meta

from ...spectra.stored import Settings

Positive = Annotated[float, Meta(gt=0)]


class DriftTubeSettings(Settings, frozen=True, kw_only=True):
    """With all four numbers, results carry the reduced mobility K0."""

    polarity: Literal["positive", "negative"] | None = None
    tube_length_mm: Positive | None = None
    drift_voltage_v: Positive | None = None
    temperature_c: Annotated[float, Meta(gt=-273)] | None = None
    pressure_kpa: Positive | None = None

    def conditions(self) -> dict[str, float | str]:
        """Return the keys that are set, as a scan's conditions."""
        values = {key: getattr(self, key) for key in DriftTubeSettings.__struct_fields__}
        return {key: value for key, value in values.items() if value is not None}
