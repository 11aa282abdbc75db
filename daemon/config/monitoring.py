"""The tables of an instrument's config that concern monitoring."""

from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...spectra.ms.gases import AIR, KEY_MASSES
from ...spectra.stored import Settings

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1, le=1000)]

BUILT_IN_ALARMS = ("deviation", "unknown", "invalid", "drift", "instrument", "store", "disk", "rule")
MQTT_ALARM = "mqtt-broker"
LAB_ALARM = "lab-disagrees"
BACKGROUND_ALARMS = (MQTT_ALARM, LAB_ALARM, "backup-failed", "store-salvage")
"""Raised by work outside the instruments' threads."""

# Lets pass fractions that were rounded, or that leave out a trace gas.
_FRACTION_SUM_TOLERANCE = 0.01


class StreamSettings(Settings, frozen=True):
    """How scans are assigned to the vessels that one instrument serves."""

    names: Annotated[tuple[str, ...], Meta(min_length=1)]
    by: Literal["valve", "schedule", "request"]
    flush_s: Annotated[float, Meta(ge=0)] = 0.0
    first_position: int = 0
    dwell_s: Positive | None = None
    start: Annotated[datetime, Meta(tz=True)] = datetime(2000, 1, 1, tzinfo=UTC)

    def __post_init__(self) -> None:
        if self.by == "schedule" and not (self.dwell_s and self.dwell_s > self.flush_s):
            raise ValueError("a schedule needs dwell_s, the time on each stream, longer than flush_s")


class ReferenceSettings(Settings, frozen=True):
    """A stream of a gas or a check sample that does not change."""

    stream: str
    gas: dict[str, float] = msgspec.field(default_factory=AIR.copy)
    drift_limit: Positive = 0.2
    correct: bool = True

    def __post_init__(self) -> None:
        _check_gas("gas", self.gas)


class OffGasSettings(Settings, frozen=True):
    """The flow is in normal litres, at 0 °C and 101.325 kPa."""

    flow_l_min: Positive
    volume_l: Positive
    inlet: dict[str, float] = msgspec.field(default_factory=AIR.copy)

    def __post_init__(self) -> None:
        _check_gas("inlet", self.inlet)


class AlarmRule(Settings, frozen=True):
    """Either a ``state``, or a ``value`` with a limit."""

    state: str | None = None
    value: str | None = None
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        has_limit = self.above is not None or self.below is not None
        if (self.state is None) == (self.value is None) or has_limit != (self.value is not None):
            raise ValueError('an alarm needs either state = "LABEL", or value = "NAME" with above or below')


class Monitoring(Settings, frozen=True):
    """``steady_scans`` is how long a label, or an alarm's condition, must last to count."""

    steady_scans: Count = 5
    silent_s: Positive | None = None
    streams: StreamSettings | None = None
    reference: ReferenceSettings | None = None
    offgas: OffGasSettings | None = None
    alarms: dict[str, AlarmRule] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.reference and self.reference.stream not in (self.streams.names if self.streams else ()):
            raise ValueError(f"reference.stream is {self.reference.stream!r}. Add that to streams.names")
        if self.offgas and not self.reference:
            raise ValueError(
                "offgas is calibrated on a known gas. Add a reference table that names its stream"
            )
        if taken := set(self.alarms).intersection(BUILT_IN_ALARMS):
            raise ValueError(f"the alarm {taken.pop()} is built in. Give yours another name")


def _check_gas(key: str, fractions: dict[str, float]) -> None:
    is_whole = abs(sum(fractions.values()) - 1) < _FRACTION_SUM_TOLERANCE and min(fractions.values()) >= 0
    are_known_gases = set(fractions) <= set(KEY_MASSES)
    if not (is_whole and are_known_gases and fractions.get("N2", 0) > 0):
        raise ValueError(
            f"{key} must give dry mole fractions of N2, and any of O2, Ar and CO2, that add up to 1"
        )
