"""A summary of a run of scans, such as a file's."""

from collections.abc import Iterable

import msgspec
import numpy as np

from .errors import InputError
from .ms.centroids import is_centroided
from .scan import Axis, Scan


class AxisRange(msgspec.Struct):
    name: str
    unit: str
    first: float
    last: float


class Contents(msgspec.Struct):
    """A two-dimensional scan counts as one spectrum a row, and ``points`` is that of the longest."""

    technique: str
    spectra: int
    points: int
    intensity_sum: float
    unit: str
    axes: list[AxisRange]
    conditions: dict[str, float | str]


def describe(scans: Iterable[Scan]) -> Contents:
    """Summarise scans in one pass, with the intensities as they are stored."""
    first, spectra, points, total, ends = None, 0, 0, 0.0, list[float]()
    for scan in scans:
        spectra += int(np.prod(scan.values.shape[:-1])) if scan.values.size or not scan.fault else 0
        if scan.values.size:
            first, points = first or scan, max(points, scan.values.shape[-1])
            total += float(np.nansum(scan.values, dtype=np.float64))
            if is_centroided(scan):
                ends = [min([scan.axes[0].values.min(), *ends]), max([scan.axes[0].values.max(), *ends])]
    if first is None:
        raise InputError("the file holds no spectra.")
    axes = [AxisRange(axis.name, axis.unit, *map(float, ends or _ends(axis))) for axis in first.axes]
    return Contents(first.technique, spectra, points, total, first.unit, axes, dict(first.conditions))


def _ends(axis: Axis) -> tuple[float, float]:
    return axis.values.min(), axis.values.max()
