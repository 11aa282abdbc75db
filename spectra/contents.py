"""A summary of a run of scans, such as a file's."""

from collections.abc import Iterable

import msgspec
import numpy as np

from .errors import InputError
from .ms.centroids import is_centroided
from .scan import Scan, check_scan, check_scans


class AxisRange(msgspec.Struct):
    """The lowest (``first``) and highest (``last``) position on an axis, in its ``unit``."""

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
    """Summarise scans in one pass, as ``ionnose inspect`` does.

    Args:
        scans: The scans, such as those from ``read_scans``.

    Returns:
        Counts and the sum of the intensities as they are stored. The technique, unit, axes and conditions
        are those of the first scan with values, but the m/z range of centroided spectra covers them all.

    Raises:
        InputError: ``scans`` holds something other than ``Scan`` objects, or no scan with values.
    """
    check_scans(scans, "describe")
    first = None
    spectra = 0
    points = 0
    intensity_sum = 0.0
    centroid_range: list[float] = []
    for scan in scans:
        check_scan(scan, "describe")
        if scan.values.size or not scan.fault:
            spectra += int(np.prod(scan.values.shape[:-1]))
        if not scan.values.size:
            continue
        first = first or scan
        points = max(points, scan.values.shape[-1])
        intensity_sum += float(np.nansum(scan.values, dtype=np.float64))
        if is_centroided(scan):
            mz = scan.axes[0].values
            centroid_range = [min([mz.min(), *centroid_range]), max([mz.max(), *centroid_range])]
    if first is None:
        raise InputError("there are no scans with values: the file holds no spectra.")
    axes = []
    for axis in first.axes:
        lowest, highest = centroid_range or (axis.values.min(), axis.values.max())
        axes.append(AxisRange(axis.name, axis.unit, float(lowest), float(highest)))
    return Contents(first.technique, spectra, points, intensity_sum, first.unit, axes, dict(first.conditions))
