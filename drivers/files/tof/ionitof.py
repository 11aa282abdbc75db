"""Ionicon's IoniTOF layout. Written from open-source readers: no real file of it could be had."""

from collections.abc import Iterator

import h5py
import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Scan
from ....spectra.tof.concentration import format_transmission
from .common import (
    LABVIEW_EPOCH,
    MAX_TABLE_ROWS,
    drift_conditions,
    moment,
    positive_attribute,
    square_root_axis,
)

# Bounds what is read of a table whose size a damaged file may overstate. A judgement.
_MAX_CALIBRANTS = 100
_TIME_COLUMN = 2


def read(file: h5py.File, start: int, growing: bool) -> Iterator[Scan]:
    """Yield the spectra from cycle ``start`` on, without the last if the file is ``growing``."""
    spectra = file["SPECdata/Intensities"]
    times = file.get("SPECdata/Times")
    if spectra.ndim != 2:
        raise InputError(f"Intensities has the shape {spectra.shape}, not cycles × points.")
    # The chain recalibrates every spectrum, so the first cycle's axis serves them all.
    axis = _axis(file, spectra.shape[1])
    fixed_conditions = _fixed_conditions(file)
    telemetry = [
        (np.atleast_2d(group["Info"][:])[0], group["Data"])
        for group in file.get("AddTraces", {}).values()
        if "Info" in group and "Data" in group
    ]
    complete_cycles = len(spectra) - 1 if growing else len(spectra)
    for cycle in range(start, complete_cycles):
        conditions = dict(fixed_conditions)
        for names, readings in telemetry:
            if cycle < len(readings):
                conditions |= drift_conditions(names, readings[cycle])
        ended = None
        if times and cycle < len(times):
            ended = moment(LABVIEW_EPOCH, float(times[cycle, _TIME_COLUMN]))
        yield Scan(spectra[cycle], (axis,), "ptr-tof", "cps", ended, conditions=conditions)


def _axis(file: h5py.File, points: int) -> Axis:
    slope = offset = np.nan
    by_cycle = file.get("CALdata/Spectrum")
    mapping = file.get("CALdata/Mapping")
    if by_cycle and len(by_cycle) and by_cycle[0, 0] > 0:
        slope, offset = by_cycle[0, :2]
    elif mapping and len(mapping) > 1:
        calibrants = mapping[:_MAX_CALIBRANTS]
        mz, point = calibrants[calibrants[:, 0] > 0, :2].T
        slope, offset = np.polyfit(np.sqrt(mz), point, 1)
    return square_root_axis(points, float(slope), float(offset))


def _fixed_conditions(file: h5py.File) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {}
    bin_ps = positive_attribute(file.attrs, "Timebin width (ps)")
    period_ns = positive_attribute(file.attrs, "Pulsing Period (ns)")
    duration_ms = positive_attribute(file.attrs, "Single Spec Duration (ms)")
    if bin_ps and period_ns and duration_ms:
        conditions |= {
            "bin_ns": bin_ps / 1000,
            "ions_a_unit": duration_ms / 1000,
            "extractions": 1e6 * duration_ms / period_ns,
        }
    tables = file.get("PTR-Transmission/Masses_Factors")
    if tables and tables.ndim == 3 and len(tables):
        conditions["transmission"] = format_transmission(*tables[0, :2, :MAX_TABLE_ROWS])
    return conditions
