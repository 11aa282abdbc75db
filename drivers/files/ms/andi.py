"""ANDI netCDF (ASTM E1947), which most GC-MS software exports."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from ....spectra.errors import InputError
from ....spectra.ms.centroids import centroid_scan
from ....spectra.scan import Scan
from ..text import read_bytes

# The whole file is held in memory. A judgement.
_MAX_FILE_BYTES = 2**30
_REQUIRED_VARIABLES = (
    "mass_values",
    "intensity_values",
    "scan_index",
    "point_count",
    "scan_acquisition_time",
)
_RANGE_VARIABLES = ("mass_range_min", "mass_range_max")
_RANGE_ATTRIBUTES = ("global_mass_min", "global_mass_max")
_POLARITY_ATTRIBUTE = "test_ionization_polarity"
# Masses are stored in single precision.
_SAME_MASS_TH = 1e-3
# Just below 9.97e36, which netCDF holds where a value was never written.
_FILL_THRESHOLD = 9e36

_Variables = dict[str, tuple[NDArray[Any], float]]
"""The data and the scale factor of each variable."""


class _StrictBuffer(io.BytesIO):
    """A header may declare more than the file holds, and SciPy would take that on trust."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is None or len(data) != size:
            raise EOFError("the file ends too soon")
        return data


def read_scans(path: Path) -> Iterator[Scan]:
    """Yield the run's centroided spectra, each with its retention time."""
    variables, attributes = _contents(path)
    missing = [name for name in _REQUIRED_VARIABLES if name not in variables]
    if missing:
        raise InputError(
            f"{path}: this netCDF file has no {missing[0]}. Export the mass spectra, not a chromatogram."
        )
    mz, mz_scale = variables["mass_values"]
    values, scale = variables["intensity_values"]
    starts, _ = variables["scan_index"]
    counts, _ = variables["point_count"]
    times, _ = variables["scan_acquisition_time"]
    is_consistent = (
        mz.ndim == starts.ndim == 1
        and starts.dtype.kind == counts.dtype.kind == "i"
        and mz.shape == values.shape
        and starts.shape == counts.shape == times.shape
        and ((starts >= 0) & (counts >= 0) & (starts.astype(np.int64) + counts <= len(mz))).all()
        and counts.sum(dtype=np.int64) <= len(mz)
    )
    if not is_consistent:
        raise InputError(f"{path}: the index of scans does not fit the data. Export it again.")
    conditions = _polarity(attributes) | _scanned_range(variables, attributes)
    for start, count, time in zip(starts.tolist(), counts.tolist(), times.tolist(), strict=True):
        with np.errstate(all="ignore"):
            scan_mz = mz[start : start + count].astype(np.float64) * mz_scale
            scan_values = values[start : start + count].astype(np.float64) * scale
        if not ((np.abs(scan_mz) < _FILL_THRESHOLD) & (np.abs(scan_values) < _FILL_THRESHOLD)).all():
            raise InputError(f"{path}: the scan at {time:g} s was not written in full. Export it again.")
        yield centroid_scan(scan_mz, scan_values, {"retention_s": time, **conditions})


def _polarity(attributes: dict[str, Any]) -> dict[str, float | str]:
    stated = str(attributes[_POLARITY_ATTRIBUTE]).lower()
    for polarity in ("positive", "negative"):
        if polarity in stated:
            return {"polarity": polarity}
    return {}


def _scanned_range(variables: _Variables, attributes: dict[str, Any]) -> dict[str, float | str]:
    """Return the mass range of the method, if the file states it.

    Many exporters fill these fields with the outermost peaks instead. So a range counts only if it is the
    same for every scan, and ends on a whole mass or away from the heaviest peak.
    """
    mz, mz_scale = variables["mass_values"]
    heaviest = float(mz.max(initial=0)) * mz_scale
    by_scan = [variables[name][0] if name in variables else None for name in _RANGE_VARIABLES]
    by_run = [attributes[name] for name in _RANGE_ATTRIBUTES]
    for ends in (by_scan, by_run):
        first, last = map(_constant, ends)
        if 0 <= first < last < _FILL_THRESHOLD and (
            last.is_integer() or abs(last - heaviest) > _SAME_MASS_TH
        ):
            return {"first_mz": first, "last_mz": last}
    return {}


def _constant(stated: object) -> float:
    """Return the one number that a field holds throughout, or else NaN."""
    values = np.ravel(np.asarray(stated))
    is_constant = values.dtype.kind in "if" and len(values) and (values == values[0]).all()
    return float(values[0]) if is_constant else np.nan


def _contents(path: Path) -> tuple[_Variables, dict[str, Any]]:
    """Return the variables of use that are there, and the attributes, which are ``None`` if absent."""
    content = _StrictBuffer(read_bytes(path, _MAX_FILE_BYTES))
    try:
        with netcdf_file(content, mmap=False) as file:
            variables = {
                name: (variable.data, float(getattr(variable, "scale_factor", 1)))
                for name, variable in file.variables.items()
                if name in _REQUIRED_VARIABLES + _RANGE_VARIABLES and variable.data.dtype.kind in "if"
            }
            names = (*_RANGE_ATTRIBUTES, _POLARITY_ATTRIBUTE)
            return variables, {name: getattr(file, name, None) for name in names}
    except Exception as error:
        # SciPy's parser fails in many ways on a damaged header.
        raise InputError(f"{path}: damaged or cut short ({error}). Copy or export it again.") from error
