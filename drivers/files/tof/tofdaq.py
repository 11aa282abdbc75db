"""Tofwerk's TofDaq layout, which Ionicon instruments with a Tofwerk analyser also write."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np

from ....spectra.errors import InputError
from ....spectra.scan import Axis, Floats, Scan
from ....spectra.tof.concentration import format_transmission
from .common import (
    MAX_POINTS,
    MAX_TABLE_ROWS,
    check_points,
    drift_conditions,
    moment,
    positive_attribute,
    square_root_axis,
)

_WINDOWS_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)
_WINDOWS_TICKS_PER_S = 1e7
# How far back padding is looked for at the end of a cropped file. A judgement.
_MAX_REPEATS = 16


def read(file: h5py.File, start: int, growing: bool) -> Iterator[Scan]:
    """Yield the spectra from ``start`` on, without the last write if the acquisition may still be running."""
    spectra = file["FullSpectra/TofData"]
    if spectra.ndim != 4 or np.prod(spectra.shape[:2], dtype=float) > MAX_POINTS:
        raise InputError(f"TofData has the shape {spectra.shape}, not writes × buffers × segments × points.")
    writes, buffers, segments, points = spectra.shape
    axis = _axis(file, points)
    fixed = _fixed_conditions(file)
    zero = _time_zero(file)
    times_s = np.ravel(file["TimingData/BufTimes"]) if "TimingData/BufTimes" in file else None
    count = _count_written_rows(file, spectra, times_s)
    if growing and not _has_ended(file):
        count = min(count, (writes - 1) * buffers)
    duration_s = float(times_s[1] - times_s[0]) if times_s is not None and count > 1 else 0.0
    groups = (file.get(f"AddTraces/{name}") for name in ("PTR-Reaction", "PTR-Misc"))
    telemetry = [(group["TwInfo"][:], group["TwData"]) for group in groups if group and "TwInfo" in group]

    for position in range(start, count * segments):
        row, segment = divmod(position, segments)
        write, buffer = divmod(row, buffers)
        conditions = dict(fixed)
        for names, table in telemetry:
            if write >= len(table):
                continue
            readings = table[write]
            conditions |= drift_conditions(names, readings[buffer] if readings.ndim == 2 else readings)
        ended = None if zero is None or times_s is None else moment(zero, float(times_s[row]) + duration_s)
        yield Scan(spectra[write, buffer, segment], (axis,), "ptr-tof", "mV", ended, conditions=conditions)


def _count_written_rows(file: h5py.File, spectra: h5py.Dataset, times_s: Floats | None) -> int:
    """Count the rows that hold a measurement. A stopped run leaves its last write partly filled."""
    buffers = spectra.shape[1]
    count = int(spectra.shape[0] * buffers)
    if times_s is not None:
        count = min(count, int(np.flatnonzero(times_s).max(initial=0)) + 1)

    def row(position: int) -> Any:
        return spectra[(*divmod(position, buffers), 0)]

    for _ in range(buffers):
        if count > 1 and not row(count - 1).any():
            count -= 1
    # Cropping in R drops every attribute, and pads the end with the first spectra again, even in timed rows.
    if not file.attrs and count > 2 and not np.array_equal(row(0), row(1)):
        for repeats in range(1, min(_MAX_REPEATS, count // 2)):
            if all(np.array_equal(row(count - repeats + at), row(at)) for at in range(repeats)):
                return count - repeats
    return count


def _axis(file: h5py.File, points: int) -> Axis:
    check_points(points)
    group = file["FullSpectra"]
    if "MassAxis" in group and group["MassAxis"].shape == (points,):
        return Axis("mz", "Th", group["MassAxis"][:].astype(np.float64))
    slope, offset = (np.ravel(group.attrs.get(f"MassCalibration p{n}", np.nan))[0] for n in (1, 2))
    return square_root_axis(points, float(slope), float(offset))


def _fixed_conditions(file: h5py.File) -> dict[str, float | str]:
    conditions: dict[str, float | str] = {}
    interval_s = positive_attribute(file["FullSpectra"].attrs, "SampleInterval")
    ion_mv_ns = positive_attribute(file["FullSpectra"].attrs, "Single Ion Signal")
    extractions = positive_attribute(file.attrs, "NbrWaveforms")
    if interval_s and ion_mv_ns and extractions:
        conditions |= {
            "bin_ns": 1e9 * interval_s,
            "ions_a_unit": 1e9 * interval_s / ion_mv_ns,
            "extractions": extractions,
        }
    table = file.get("PTR-Transmission/Data")
    if table and table.ndim == 2 and table.shape[0] < MAX_TABLE_ROWS:
        conditions["transmission"] = format_transmission(table[:, 0], table[:, 1])
    return conditions


def _time_zero(file: h5py.File) -> datetime | None:
    """Only counts since 1601 in UTC are used. The times in text are local, in no stated zone."""
    ticks = (
        positive_attribute(file["TimingData"].attrs, "AcquisitionTimeZero") if "TimingData" in file else None
    )
    log = file.get("AcquisitionLog/Log") if ticks is None else None
    if log and len(log):
        stamp = np.array(log[0]["timestamp"])
        # R keeps the bits of the count, under the type of a float.
        ticks = float(stamp.view(np.uint64) if stamp.dtype == np.float64 and stamp < 1 else stamp)
    return moment(_WINDOWS_EPOCH, ticks / _WINDOWS_TICKS_PER_S) if ticks else None


def _has_ended(file: h5py.File) -> bool:
    log = file.get("AcquisitionLog/Log")
    return bool(log and len(log) and any(word in log[-1]["logtext"] for word in (b"aborted", b"finished")))
