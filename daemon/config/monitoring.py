"""The tables of an instrument's config that concern monitoring."""

import difflib
import math
from collections.abc import Container
from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...spectra.ms.gases import AIR
from ...spectra.stored import Settings
from ..protocol.messages import Severity
from .offgas import OffGasSettings, check_gas

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1, le=1000)]

BUILT_IN_ALARMS = ("deviation", "unknown", "invalid", "drift", "instrument", "store", "disk", "rule")
MQTT_ALARM = "mqtt-broker"
NOTIFY_ALARM = "notify-failed"
LAB_ALARM = "lab-disagrees"
BACKGROUND_ALARMS = (MQTT_ALARM, NOTIFY_ALARM, LAB_ALARM, "backup-failed", "store-salvage")
"""Raised by work outside the instruments' threads."""
NO_RESULTS_ALARM = "no-results"
DATA_LOST_ALARM = "data-lost"
NO_OFFGAS_ALARM = "no-offgas"
NO_REFERENCE_ALARM = "no-reference"
NO_TRAJECTORY_ALARM = "no-trajectory"
ALL_BUILT_IN_ALARMS = (
    *BUILT_IN_ALARMS,
    *BACKGROUND_ALARMS,
    NO_RESULTS_ALARM,
    DATA_LOST_ALARM,
    NO_OFFGAS_ALARM,
    NO_REFERENCE_ALARM,
    NO_TRAJECTORY_ALARM,
)
# With these, a batch is going wrong, or is not being watched or recorded. The others can wait for the morning.
_CRITICAL_ALARMS = (
    "deviation",
    "invalid",
    "instrument",
    "store",
    NO_RESULTS_ALARM,
    DATA_LOST_ALARM,
    NOTIFY_ALARM,
    NO_OFFGAS_ALARM,
)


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
    """A stream of a gas or a check sample that does not change. It is missed after ``max_age_h``."""

    stream: str
    gas: dict[str, float] = msgspec.field(default_factory=AIR.copy)
    drift_limit: Positive = 0.2
    correct: bool = True
    max_age_h: Positive = 24.0

    def __post_init__(self) -> None:
        check_gas("gas", self.gas)


class AlarmRule(Settings, frozen=True):
    """Either a ``state``, or a ``value`` with a limit.

    The condition must last ``delay_s`` to raise the alarm. To clear it, the value must be back within its
    limit by ``dead_band``, which is in the value's unit.
    """

    state: str | None = None
    value: str | None = None
    above: float | None = None
    below: float | None = None
    severity: Severity = "warning"
    delay_s: Annotated[float, Meta(ge=0)] = 0.0
    dead_band: Annotated[float, Meta(ge=0)] = 0.0

    def __post_init__(self) -> None:
        has_limit = self.above is not None or self.below is not None
        if (self.state is None) == (self.value is None) or has_limit != (self.value is not None):
            raise ValueError('an alarm needs either state = "LABEL", or value = "NAME" with above or below')
        if any(math.isnan(limit) for limit in (self.above or 0, self.below or 0)):
            raise ValueError("no value is ever past a limit of nan. Give a number")
        if not math.isfinite(self.delay_s + self.dead_band):
            raise ValueError("delay_s and dead_band must be finite")
        if self.dead_band and not has_limit:
            raise ValueError("dead_band is for a value with a limit. For a state, use delay_s")
        has_range = self.above is not None and self.below is not None
        if self.dead_band and has_range and 2 * self.dead_band >= (self.above or 0) - (self.below or 0):
            raise ValueError("the alarm could never clear. Keep dead_band under half of above minus below")


class Monitoring(Settings, frozen=True):
    """``steady_scans`` is how long a label, or an alarm's condition, must last to count."""

    steady_scans: Count = 5
    silent_s: Positive | None = None
    streams: StreamSettings | None = None
    reference: ReferenceSettings | None = None
    offgas: OffGasSettings | None = None
    alarms: dict[str, AlarmRule] = msgspec.field(default_factory=dict)
    no_results_s: Positive | None = None
    severities: dict[str, Severity] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.reference and self.reference.stream not in (self.streams.names if self.streams else ()):
            raise ValueError(f"reference.stream is {self.reference.stream!r}. Add that to streams.names")
        if self.offgas and not self.reference:
            raise ValueError(
                "offgas is calibrated on a known gas. Add a reference table that names its stream"
            )
        bottle = self.offgas.bottle_stream if self.offgas else None
        if self.streams and bottle not in (None, *self.streams.names):
            raise ValueError(f"offgas.bottle_stream is {bottle!r}. Add that to streams.names")
        if taken := set(self.alarms).intersection(BUILT_IN_ALARMS):
            raise ValueError(f"the alarm {taken.pop()} is built in. Give yours another name")
        for name in sorted(self.severities.keys() - ALL_BUILT_IN_ALARMS):
            close = difflib.get_close_matches(name, ALL_BUILT_IN_ALARMS, n=1)
            cure = f"Did you mean {close[0]}?" if close else "Give a rule its severity in its own table"
            raise ValueError(f"severities.{name} is no built-in alarm. {cure}")

    def severity(self, alarm: str) -> Severity:
        """Return the severity of a rule or a built-in alarm, given the name under which it is published."""
        if alarm in self.alarms:
            return self.alarms[alarm].severity
        built_in = alarm.rpartition(":")[2]
        return self.severities.get(built_in, default_severity(built_in))


def default_severity(alarm: str) -> Severity:
    return "critical" if alarm in _CRITICAL_ALARMS else "warning"


def built_in_name(alarm: str, rules: Container[str]) -> str:
    """Return the name under which a built-in alarm is published. A user's rule of that name keeps it."""
    while alarm in rules:
        alarm = f"ionnose:{alarm}"
    return alarm
