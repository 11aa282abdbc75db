"""A summary of a run of scans, such as a file's."""

from collections.abc import Iterable
from itertools import chain

import msgspec
import numpy as np

from .errors import InputError
from .scan import Scan


class AxisRange(msgspec.Struct):
    name: str
    unit: str
    first: float
    last: float


class Contents(msgspec.Struct):
    """A two-dimensional scan counts as one spectrum a row. Axes and conditions are those of the first scan."""

    technique: str
    spectra: int
    points: int
    intensity_sum: float
    unit: str
    axes: list[AxisRange]
    conditions: dict[str, float | str]


def describe(scans: Iterable[Scan]) -> Contents:
    """Summarise scans in one pass, with the intensities as they are stored."""
    sound = (scan for scan in scans if scan.values.size)
    if (first := next(sound, None)) is None:
        raise InputError("the file holds no spectra.")
    spectra, total = 0, 0.0
    for scan in chain([first], sound):
        spectra += scan.values.size // scan.values.shape[-1]
        total += float(np.nansum(scan.values, dtype=np.float64))
    axes = [
        AxisRange(axis.name, axis.unit, float(axis.values[0]), float(axis.values[-1])) for axis in first.axes
    ]
    return Contents(
        first.technique, spectra, first.values.shape[-1], total, first.unit, axes, dict(first.conditions)
    )
