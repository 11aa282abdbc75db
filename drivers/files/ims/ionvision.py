"""An IonVision's result, which is the same JSON in a file and over HTTP."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Scan
from ..text import read_text

MAX_RESULT_BYTES = 2**26
"""Bounds the memory that a wrong file or reply can take. A judgement."""

_SENSOR_KEYS = {"Temperature": "temperature_c", "Pressure": "pressure_hpa", "Humidity": "humidity_percent"}


class Measurement(msgspec.Struct, rename="pascal"):
    data_valid: bool
    usv: list[float]
    ucv: list[float]
    intensity_top: list[float]
    intensity_bottom: list[float]


class Result(msgspec.Struct, rename="pascal"):
    id: str
    finish_time: Annotated[datetime, msgspec.Meta(tz=True)]
    measurement_data: Measurement
    system_data: dict[str, Any] = {}


def read_scans(path: Path) -> Iterator[Scan]:
    try:
        yield to_scan(msgspec.json.decode(read_text(path, MAX_RESULT_BYTES), type=Result))
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a whole IonVision result ({error}). Export it again.") from None


def to_scan(result: Result) -> Scan:
    """Return a result as a dispersion plot, with negative ions in the rows at minus the separation voltage.

    Raises:
        ValueError: The points do not form a grid.
    """
    data = result.measurement_data
    if not 0 < len(data.usv) == len(data.ucv) == len(data.intensity_top) == len(data.intensity_bottom):
        raise ValueError("its arrays are empty, or differ in length")
    separation, row = np.unique(data.usv, return_inverse=True)
    compensation, column = np.unique(data.ucv, return_inverse=True)
    grid_size = len(separation) * len(compensation)
    distinct_points = len(np.unique(row * len(compensation) + column))
    if not grid_size == len(row) == distinct_points:
        raise ValueError("its points do not fill a grid of Usv and Ucv once")
    positive, negative = np.empty((2, len(separation), len(compensation)))
    positive[row, column] = data.intensity_top
    negative[row, column] = data.intensity_bottom
    return Scan(
        np.vstack([negative[::-1], positive]),
        (
            Axis("separation", "V", np.r_[-separation[::-1], separation]),
            Axis("compensation", "V", compensation),
        ),
        "dms",
        "pA",
        result.finish_time.astimezone(UTC),
        conditions=_conditions(result.system_data),
        fault=None if data.data_valid else "the instrument marks this scan as not valid",
    )


def _conditions(system: dict[str, Any]) -> dict[str, float | str]:
    """Real scans exceed limits and are still valid, so those are only noted."""
    flags = system.get("ErrorRegister")
    exceeded = [name for name, is_set in flags.items() if is_set] if isinstance(flags, dict) else []
    conditions: dict[str, float | str] = {"limits_passed": " ".join(exceeded)} if exceeded else {}
    for name, key in _SENSOR_KEYS.items():
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            conditions[key] = float(system["Sensor"][name]["Avg"])
    return conditions
