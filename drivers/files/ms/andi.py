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
# Just below 9.97e36, which netCDF holds where a value was never written.
_FILL_THRESHOLD = 9e36


class _StrictBuffer(io.BytesIO):
    """A header may declare more than the file holds, and SciPy would take that on trust."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is None or len(data) != size:
            raise EOFError("the file ends too soon")
        return data


def read_scans(path: Path) -> Iterator[Scan]:
    """Yield the run's centroided spectra, each with its retention time."""
    variables = _variables(path)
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
    for start, count, time in zip(starts.tolist(), counts.tolist(), times.tolist(), strict=True):
        with np.errstate(all="ignore"):
            scan_mz = mz[start : start + count].astype(np.float64) * mz_scale
            scan_values = values[start : start + count].astype(np.float64) * scale
        if not ((np.abs(scan_mz) < _FILL_THRESHOLD) & (np.abs(scan_values) < _FILL_THRESHOLD)).all():
            raise InputError(f"{path}: the scan at {time:g} s was not written in full. Export it again.")
        yield centroid_scan(scan_mz, scan_values, {"retention_s": time})


def _variables(path: Path) -> dict[str, tuple[NDArray[Any], float]]:
    """Return the data and scale factor of each required variable that is there."""
    content = _StrictBuffer(read_bytes(path, _MAX_FILE_BYTES))
    try:
        with netcdf_file(content, mmap=False) as file:
            return {
                name: (variable.data, float(getattr(variable, "scale_factor", 1)))
                for name, variable in file.variables.items()
                if name in _REQUIRED_VARIABLES and variable.data.dtype.kind in "if"
            }
    except Exception as error:
        # SciPy's parser fails in many ways on a damaged header.
        raise InputError(f"{path}: damaged or cut short ({error}). Copy or export it again.") from error
