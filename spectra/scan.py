"""One measurement, as every live driver and every file reader returns it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from .channels import channel_mz, channel_name
from .errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

Technique = Literal["ms", "ptr-tof", "ims", "gc-ims", "dms", "table"]
"""``ims`` has a drift axis in ms, and ``gc-ims`` a retention axis in s before it. ``dms`` has a separation
voltage, negated for negative ions, and a compensation voltage. ``table`` is a row of channels
that are named in words."""

TECHNIQUES = get_args(Technique)
# NumPy's codes for floats, signed and unsigned integers, and booleans.
_REAL_KINDS = "fiub"


@dataclass(frozen=True, eq=False)
class Axis:
    """Where the values of a scan lie along one dimension.

    Pass the same object to successive scans: what is derived from an axis is cached by its identity.

    Args:
        name: The quantity, such as ``mz``, ``drift`` or ``retention``.
        unit: The unit of ``values``, such as ``Th``, ``ms`` or ``s``.
        values: The position of each point, as a one-dimensional NumPy array.
        channels: A name for each point, if the points are separate readings.
            ``None`` if they sample a continuous signal.

    Raises:
        InputError: ``values`` is not such an array, or ``channels`` has another length.
    """

    name: str
    unit: str
    values: Floats
    channels: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        # Named readings are found by name, so their positions may also come as a list.
        if self.channels is not None and isinstance(self.values, list | tuple | range):
            object.__setattr__(self, "values", np.array(self.values))
        _check_array(self.values, "Axis")
        if self.values.ndim != 1:
            raise InputError(f"Axis: values must have one dimension, but has shape {self.values.shape}.")
        if self.channels is not None and len(self.channels) != len(self.values):
            raise InputError(
                f"Axis: channels has {len(self.channels)} names for {len(self.values)} values. Name each once."
            )

    @classmethod
    def of_channels(cls, headers: Iterable[str | float]) -> Self:
        """Make the axis of separate readings.

        Args:
            headers: The m/z or the name of each reading, such as ``44``, ``"m/z 44"`` or ``"ethanol"``.

        Returns:
            An axis in Th if every header states an m/z, and otherwise one that numbers the channels.
        """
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

    Args:
        values: The intensities, as a NumPy array with one dimension for each axis.
        axes: A tuple of one ``Axis`` for each dimension, in order.
        technique: ``ms``, ``ptr-tof``, ``ims``, ``gc-ims``, ``dms`` or ``table``.
        unit: The unit of ``values``, such as ``A``. Empty if unknown.
        time: When the scan ended, with its time zone. ``None`` if a file does not say.
        instrument: The name of the instrument.
        stream: The gas stream that was sampled, if the inlet switches between several.
        conditions: The instrument's readings, each with its unit in its name, such as ``emission_ma``.
        fault: Why the scan cannot be trusted. Such a scan is stored and published as ``invalid``,
            and never labelled.

    Raises:
        InputError: ``values`` is not an array of numbers that fits ``axes``, ``technique`` is not text,
            or ``time`` is not a ``datetime`` with a time zone.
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
        _check_array(self.values, "Scan")
        shape = _shape_of(self.axes)
        if self.values.shape != shape:
            raise InputError(
                f"Scan: values of shape {self.values.shape} do not fit axes of lengths {shape}. "
                "Pass one axis for each dimension, in order."
            )
        # A lab's own driver may record a technique that no chain knows.
        if not isinstance(self.technique, str):
            raise InputError(
                f"Scan: technique {self.technique!r} is unknown. Choose from: {', '.join(TECHNIQUES)}."
            )
        if self.time is not None and (not isinstance(self.time, datetime) or self.time.tzinfo is None):
            raise InputError(
                f"Scan: time needs a datetime with a time zone, such as datetime.now(UTC), not {self.time!r}."
            )

    @classmethod
    def damaged(cls, technique: Technique, fault: str, time: datetime | None = None) -> Self:
        """Make the record of a scan that was attempted and gave no usable values.

        Args:
            technique: The instrument's technique.
            fault: What went wrong. It is published as the reason for the status ``invalid``.
            time: When the attempt ended, with its time zone.

        Returns:
            A scan without values.
        """
        return cls(np.empty(0), (_NO_AXIS,), technique, time=time, fault=fault)


@dataclass(frozen=True, eq=False)
class Sample:
    """Consecutive scans of one specimen: a table's row, a file, or part of a labelled interval.

    Args:
        name: What messages and reports call the sample.
        scans: Its scans. They are iterated more than once, and may be read from disk each time.
        label: Its class, for classification.
        target: Its reference value, for regression.
        group: Samples of one group never straddle a validation split.
        batch: Its batch. Batches sort in their order in time.
        lead_in: The number of first scans that only settle the chain, and are not trained on.
        source: The file that it was read from, for the model's report.

    Raises:
        InputError: ``scans`` is not a collection of ``Scan``, or ``lead_in`` is not a count.
    """

    name: str
    scans: Iterable[Scan]
    label: str | None = None
    target: float | None = None
    group: str | None = None
    batch: str | None = None
    lead_in: int = 0
    source: str | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_scans(self.scans, f"Sample {self.name}")
        if not isinstance(self.lead_in, int | np.integer) or self.lead_in < 0:
            raise InputError(f"Sample {self.name}: lead_in must be a count of scans, not {self.lead_in!r}.")


def check_scans(scans: object, place: str) -> None:
    """Raise ``InputError`` unless the argument ``scans`` can hold scans. Lazy collections are not read."""
    if isinstance(scans, str | bytes) or not (isinstance(scans, Iterable) or hasattr(scans, "__getitem__")):
        raise InputError(
            f"{place}: scans must be a collection of Scan, such as [scan] or read_scans(path), "
            f"not {type(scans).__name__}."
        )
    if isinstance(scans, list | tuple | np.ndarray):
        for scan in scans:
            check_scan(scan, place)


def check_scan(scan: object, place: str) -> None:
    """Raise ``InputError`` unless this item of the argument ``scans`` is a ``Scan``."""
    if not isinstance(scan, Scan):
        raise InputError(f"{place}: scans must hold Scan objects, not {type(scan).__name__}.")


def _check_array(values: Any, place: str) -> None:
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, np.dtype):
        raise InputError(
            f"{place}: values must be a NumPy array, not {type(values).__name__}. Use numpy.array(values)."
        )
    if dtype.kind not in _REAL_KINDS:
        raise InputError(f"{place}: values must be real numbers, not {dtype}. Use values.astype(float).")


def _shape_of(axes: tuple[Axis, ...]) -> tuple[int, ...]:
    if isinstance(axes, tuple | list):
        shape = tuple([len(axis.values) for axis in axes if isinstance(axis, Axis)])
        if shape and len(shape) == len(axes):
            return shape
    raise InputError("Scan: axes must be a tuple of Axis, one for each dimension, such as (axis,).")


_NO_AXIS = Axis("none", "", np.empty(0))
