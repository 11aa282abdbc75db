"""Spectra that are lists of peaks, each scan with positions of its own: binning them, and summing a run."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InvalidScanError
from ..recipe import Window
from ..scan import Axis, Floats, Indices, Scan

CENTROID = "centroid"
"""The name of their axis."""

# A judgement that bounds the size of the training matrix.
_MAX_CHANNELS = 2000
# Peaks of a run are merged at a tenth of the finest bin that a recipe allows.
_SUM_DECIMALS = 4
# Bounds the memory that summing a long run takes.
_MERGE_AT_POINTS = 2**20
# Hydrogen puts organic ions above their nominal mass, so a unit bin reaches further up than down.
_UNIT_BIN_BELOW_TH = 0.3
# Removes floating-point error, so that equal bins compare equal.
_BIN_DECIMALS = 6


def is_centroided(scan: Scan) -> bool:
    return scan.axes[0].name == CENTROID


def centroid_scan(mz: Floats, values: Floats, conditions: dict[str, float | str]) -> Scan:
    return Scan(values, (Axis(CENTROID, "Th", mz),), "ms", conditions=conditions)


def binned(scan: Scan, width: float) -> Scan:
    """Return the sums of the bins that hold anything. A whole mass reaches from 0.3 below to 0.7 above."""
    if not np.isfinite(scan.axes[0].values).all():
        raise InvalidScanError("a peak has no m/z")
    offset = _UNIT_BIN_BELOW_TH if width == 1 else 0.5
    bins, sums = _merged(np.floor(scan.axes[0].values / width + offset), scan.values)
    mz = (bins * width).round(_BIN_DECIMALS)
    return replace(scan, values=sums, axes=(Axis(CENTROID, "Th", mz),))


def common_axis(scans: Iterable[Scan], width: float) -> Axis:
    """Take every bin across the range of binned scans, or if those are too many, the strongest."""
    mz, sums = _total((scan.axes[0].values, scan.values) for scan in scans)
    if np.ptp(mz) / width < _MAX_CHANNELS:
        bins = np.arange(round(mz[0] / width), round(mz[-1] / width) + 1)
        return Axis.of_channels((bins * width).round(_BIN_DECIMALS))
    strongest = np.argsort(-sums, kind="stable")[:_MAX_CHANNELS]
    return Axis.of_channels(np.sort(mz[strongest]))


def on_axis(scan: Scan, mz: Floats) -> Floats:
    """Read a binned scan at these masses. Where a list has no peak, there was none."""
    peak_mz = scan.axes[0].values
    at: Indices = np.searchsorted(peak_mz, mz).clip(max=len(peak_mz) - 1)
    return np.where(peak_mz[at] == mz, scan.values[at], 0.0)


def summed(scans: Iterable[Scan], window: Window) -> Scan:
    """Sum the spectra of a run between two retention times into one fingerprint."""
    mz, sums = _total(
        (scan.axes[0].values.round(_SUM_DECIMALS), scan.values)
        for scan in scans
        if is_centroided(scan) and window[0] <= float(scan.conditions.get("retention_s", 0)) <= window[1]
    )
    if not len(mz):
        return Scan.damaged(
            "ms", f"the file has no spectra with retention times in {describe_window(window)} s"
        )
    return centroid_scan(mz, sums, {"sum_s": describe_window(window)})


def check_window(scan: Scan, window: Window | None) -> None:
    """Raise ``InvalidScanError`` for a single spectrum of a run, or a sum over another window than the model's."""
    if not window:
        return
    required = describe_window(window)
    if scan.conditions.get("sum_s") != required:
        raise InvalidScanError(f"the model needs each run summed. Set sum_s = {required} for the instrument")


def describe_window(window: Window) -> str:
    return f"[{window[0]:g}, {window[1]:g}]"


def _merged(mz: Floats, values: Floats) -> tuple[Floats, Floats]:
    distinct, at = np.unique(mz, return_inverse=True)
    return distinct, np.bincount(at, values, len(distinct)).astype(np.float64)


def _total(spectra: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    pending = [(np.empty(0), np.empty(0))]
    points = 0
    for mz, values in spectra:
        pending.append((mz, values))
        points += len(mz)
        if points > _MERGE_AT_POINTS:
            pending = [_merge_all(pending)]
            points = 0
    return _merge_all(pending)


def _merge_all(spectra: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    mz, values = zip(*spectra, strict=True)
    return _merged(np.concatenate(mz), np.concatenate(values))
