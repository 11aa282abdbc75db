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

_LARGEST_FILE = 2**30
_NEEDED = ("mass_values", "intensity_values", "scan_index", "point_count", "scan_acquisition_time")
# What netCDF holds where a value was never written.
_UNWRITTEN = 9e36


class _Bounded(io.BytesIO):
    """A header may declare more than the file holds, and SciPy would take that on trust."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is None or len(data) != size:
            raise EOFError("the file ends too soon")
        return data


def read_scans(path: Path) -> Iterator[Scan]:
    variables = _variables(path)
    if missing := [name for name in _NEEDED if name not in variables]:
        raise InputError(
            f"{path}: this netCDF file has no {missing[0]}. Export the mass spectra, not a chromatogram."
        )
    (mz, mz_scale), (values, scale), (starts, _), (counts, _), (times, _) = (
        variables[name] for name in _NEEDED
    )
    is_whole = (
        mz.ndim == starts.ndim == 1
        and starts.dtype.kind == counts.dtype.kind == "i"
        and mz.shape == values.shape
        and starts.shape == counts.shape == times.shape
        and ((starts >= 0) & (counts >= 0) & (starts.astype(np.int64) + counts <= len(mz))).all()
        and counts.sum(dtype=np.int64) <= len(mz)
    )
    if not is_whole:
        raise InputError(f"{path}: the index of scans does not fit the data. Export it again.")
    for start, count, time in zip(starts.tolist(), counts.tolist(), times.tolist(), strict=True):
        with np.errstate(all="ignore"):
            own_mz, own = (
                a[start : start + count].astype(np.float64) * by
                for a, by in ((mz, mz_scale), (values, scale))
            )
        if not ((np.abs(own_mz) < _UNWRITTEN) & (np.abs(own) < _UNWRITTEN)).all():
            raise InputError(f"{path}: the scan at {time:g} s was not written in full. Export it again.")
        yield centroid_scan(own_mz, own, {"retention_s": time})


def _variables(path: Path) -> dict[str, tuple[NDArray[Any], float]]:
    content = _Bounded(read_bytes(path, _LARGEST_FILE))
    try:
        with netcdf_file(content, mmap=False) as file:
            return {
                name: (variable.data, float(getattr(variable, "scale_factor", 1)))
                for name, variable in file.variables.items()
                if name in _NEEDED and variable.data.dtype.kind in "if"
            }
    except Exception as error:
        # SciPy's parser fails in many ways on a damaged header.
        raise InputError(f"{path}: damaged or cut short ({error}). Copy or export it again.") from error
