"""What the TofDaq and IoniTOF layouts, and Ionicon's live frames, have in common."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis

MAX_POINTS = 2**24
"""Over ten times the longest spectrum that is known of."""

MAX_TABLE_ROWS = 1000
"""Bounds what is read of a transmission table, whose size a damaged file may overstate. A judgement."""

LABVIEW_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)

# An unset or damaged time lands at its epoch, or far in the future.
_PLAUSIBLE_YEARS = range(1991, 2200)

# Names vary by version, as in Udrift[V], DPS_Udrift_Act and Udrift[Act]. Set points are passed over.
_READINGS = {
    "drift_voltage_v": r"(dps_)?udrift",
    "drift_pressure_mbar": r"p-drift|press_drift",
    "drift_temperature_c": r"t-drift",
    "valve": r"mpv(_1)?",
    "e_n_td": r"e[/_]n",
}


def drift_conditions(names: Iterable[Any], values: Iterable[Any]) -> dict[str, float | str]:
    """Pick the drift tube's readings out of an instrument's telemetry."""
    found: dict[str, float | str] = {}
    for name, value in zip(names, values, strict=False):
        text = (name.decode("latin-1") if isinstance(name, bytes) else str(name)).strip().lower()
        for reading, pattern in _READINGS.items():
            if re.fullmatch(rf"({pattern})(_act)? ?(\[(?!set).*\])?", text) and math.isfinite(value):
                found.setdefault(reading, float(value))
    return found


def positive_attribute(attributes: Mapping[str, Any], key: str) -> float | None:
    """Read an attribute that is a number or an array of one, if it is there and positive."""
    value = np.ravel(attributes.get(key, []))
    return float(value[0]) if len(value) and value.dtype.kind in "iuf" and 0 < value[0] < np.inf else None


def moment(epoch: datetime, seconds: float) -> datetime | None:
    """Return a time, or ``None`` for one that no instrument's clock could have shown."""
    try:
        time = epoch + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None
    return time if time.year in _PLAUSIBLE_YEARS else None


def square_root_axis(points: int, slope: float, offset: float) -> Axis:
    """Make the axis on which point = slope × √(m/z) + offset."""
    check_points(points)
    if not (0 < slope < math.inf and math.isfinite(offset)):
        raise InputError(
            "it has no usable mass calibration. Calibrate it roughly in the instrument's software."
        )
    return Axis("mz", "Th", np.square(np.maximum(np.arange(points) - offset, 0) / slope))


def check_points(points: int) -> None:
    if not 0 < points <= MAX_POINTS:
        raise InputError(
            f"it declares spectra of {points} points, which no instrument records. Copy it again."
        )
