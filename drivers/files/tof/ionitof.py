"""Ionicon's IoniTOF layout. Written from open-source readers: no real file of it could be had."""

from collections.abc import Iterator

import h5py
import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Scan
from ....spectra.tof.concentration import format_transmission
from .common import LABVIEW_EPOCH, drift_conditions, moment, number, square_root_axis


def read(file: h5py.File, start: int, growing: bool) -> Iterator[Scan]:
    spectra, times = file["SPECdata/Intensities"], file.get("SPECdata/Times")
    if spectra.ndim != 2:
        raise InputError(f"Intensities has the shape {spectra.shape}, not cycles × points.")
    # The chain recalibrates every spectrum, so the first cycle's axis serves them all.
    axis, fixed = _axis(file, spectra.shape[1]), _fixed_conditions(file)
    telemetry = [
        (np.atleast_2d(group["Info"][:])[0], group["Data"])
        for group in file.get("AddTraces", {}).values()
        if "Info" in group and "Data" in group
    ]
    for cycle in range(start, len(spectra) - growing):
        conditions = dict(fixed)
        for names, readings in telemetry:
            conditions |= drift_conditions(names, readings[cycle]) if cycle < len(readings) else {}
        ended = moment(LABVIEW_EPOCH, float(times[cycle, 2])) if times and cycle < len(times) else None
        yield Scan(spectra[cycle], (axis,), "ptr-tof", "cps", ended, conditions=conditions)


def _axis(file: h5py.File, points: int) -> Axis:
    slope = offset = np.nan
    if (by_cycle := file.get("CALdata/Spectrum")) and len(by_cycle) and by_cycle[0, 0] > 0:
        slope, offset = by_cycle[0, :2]
    elif (mapping := file.get("CALdata/Mapping")) and len(mapping) > 1:
        mz, point = mapping[:100][mapping[:100, 0] > 0, :2].T
        slope, offset = np.polyfit(np.sqrt(mz), point, 1)
    return square_root_axis(points, float(slope), float(offset))


def _fixed_conditions(file: h5py.File) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {}
    keys = ("Timebin width (ps)", "Pulsing Period (ns)", "Single Spec Duration (ms)")
    bin_ps, period_ns, duration_ms = (number(file.attrs, key) for key in keys)
    if bin_ps and period_ns and duration_ms:
        conditions |= {
            "bin_ns": bin_ps / 1000,
            "ions_a_unit": duration_ms / 1000,
            "extractions": 1e6 * duration_ms / period_ns,
        }
    if (tables := file.get("PTR-Transmission/Masses_Factors")) and tables.ndim == 3 and len(tables):
        conditions["transmission"] = format_transmission(*tables[0, :2, :1000])
    return conditions
