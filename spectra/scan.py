"""One measurement, as every live driver and every file reader gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from .channels import channel_mz, channel_name

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

Technique = Literal["ms", "ptr-tof", "ims", "gc-ims", "dms", "table"]
"""``ims`` has a drift axis in ms, and ``gc-ims`` a retention axis in s before it. ``dms`` has a separation
voltage, negated for negative ions, and a compensation voltage. ``table`` is a row of channels
that are named in words."""


@dataclass(frozen=True, eq=False)
class Axis:
    """Where the values of a scan lie along one dimension.

    An axis with ``channels`` is a list of separate readings; one without samples a continuous signal.
    Give successive scans the same object: what is derived from an axis is cached by its identity.
    """

    name: str
    unit: str
    values: Floats
    channels: tuple[str, ...] | None = None

    @classmethod
    def of_channels(cls, headers: Iterable[str | float]) -> Self:
        """Make the axis of separate readings, each headed by its m/z or a name."""
        channels = tuple(channel_name(header) for header in headers)
        mz = np.array([channel_mz(name) for name in channels])
        if np.isnan(mz).any():
            return cls("channel", "", np.arange(len(channels), dtype=np.float64), channels)
        return cls("mz", "Th", mz, channels)

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Scan:
    """Values in one or two dimensions, with all that is known of how they were measured.

    ``time`` is when the scan ended, in UTC; a file may not say. ``conditions`` holds the instrument's
    readings, each with its unit in its name, such as ``emission_ma``. ``fault`` says why the scan
    cannot be trusted: such a scan is stored and published as ``invalid``, and never labelled.
    """

    values: NDArray[Any]
    axes: tuple[Axis, ...]
    technique: Technique
    unit: str = ""
    time: datetime | None = None
    instrument: str = ""
    stream: str | None = None
    conditions: Mapping[str, float | str] = field(default_factory=dict)
    fault: str | None = None

    def __post_init__(self) -> None:
        shape = tuple(len(axis) for axis in self.axes)
        if self.values.shape != shape:
            raise ValueError(f"values of shape {self.values.shape} do not fit axes of lengths {shape}")
        if self.time is not None and self.time.tzinfo is None:
            raise ValueError("the time of a scan needs a time zone")

    @classmethod
    def damaged(cls, technique: Technique, fault: str, time: datetime | None = None) -> Self:
        """Make the record of a scan that was attempted and gave no usable values."""
        return cls(np.empty(0), (_NO_AXIS,), technique, time=time, fault=fault)


_NO_AXIS = Axis("none", "", np.empty(0))


@dataclass(frozen=True, eq=False)
class Sample:
    """Consecutive scans of one specimen: a table's row, a file, or part of a labelled interval.

    ``scans`` can be iterated more than once, and may read from disk each time. Samples of one ``group``
    never straddle a validation split, and ``batch`` is their order in time. The first ``lead_in`` scans
    only settle the chain, and are not learned from.
    """

    name: str
    scans: Iterable[Scan]
    label: str | None = None
    target: float | None = None
    group: str | None = None
    batch: str | None = None
    lead_in: int = 0
