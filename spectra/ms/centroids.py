"""Spectra that are lists of peaks, each scan with positions of its own: binning them, and summing a run."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InvalidScanError
from ..recipe import Window
from ..scan import Axis, Floats, Indices, Scan

CENTROID = "centroid"
"""The name of their axis."""

_MAX_CHANNELS = 2000
_SUM_DECIMALS = 4
_MERGE_AT_POINTS = 2**20


def is_centroided(scan: Scan) -> bool:
    return scan.axes[0].name == CENTROID


def centroid_scan(mz: Floats, values: Floats, conditions: dict[str, float | str]) -> Scan:
    return Scan(values, (Axis(CENTROID, "Th", mz),), "ms", conditions=conditions)


def binned(scan: Scan, width: float) -> Scan:
    """Return the sums of the bins that hold anything. A whole mass reaches from 0.3 below to 0.7 above."""
    if not np.isfinite(scan.axes[0].values).all():
        raise InvalidScanError("a peak has no m/z")
    bins, sums = _merged(np.floor(scan.axes[0].values / width + (0.3 if width == 1 else 0.5)), scan.values)
    return replace(scan, values=sums, axes=(Axis(CENTROID, "Th", (bins * width).round(6)),))


def common_axis(scans: Iterable[Scan], width: float) -> Axis:
    """Take every bin across the range of binned scans, or if those are too many, the strongest."""
    mz, sums = _total((scan.axes[0].values, scan.values) for scan in scans)
    if np.ptp(mz) / width < _MAX_CHANNELS:
        return Axis.of_channels((np.arange(round(mz[0] / width), round(mz[-1] / width) + 1) * width).round(6))
    return Axis.of_channels(np.sort(mz[np.argsort(-sums, kind="stable")[:_MAX_CHANNELS]]))


def on_axis(scan: Scan, mz: Floats) -> Floats:
    """Read a binned scan at these masses. Where a list has no peak, there was none."""
    own = scan.axes[0].values
    at: Indices = np.searchsorted(own, mz).clip(max=len(own) - 1)
    return np.where(own[at] == mz, scan.values[at], 0.0)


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
    """A single spectrum of a run, or the sum over another window, is nothing like what the model learned."""
    own, wanted = scan.conditions.get("sum_s"), window and describe_window(window)
    if wanted and own != wanted:
        raise InvalidScanError(f"the model needs each run summed. Set sum_s = {wanted} for the instrument")


def describe_window(window: Window) -> str:
    return f"[{window[0]:g}, {window[1]:g}]"


def _merged(mz: Floats, values: Floats) -> tuple[Floats, Floats]:
    distinct, at = np.unique(mz, return_inverse=True)
    return distinct, np.bincount(at, values, len(distinct)).astype(np.float64)


def _total(spectra: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    held, points = [(np.empty(0), np.empty(0))], 0
    for spectrum in spectra:
        held.append(spectrum)
        if (points := points + len(spectrum[0])) > _MERGE_AT_POINTS:
            held, points = [_merged(*map(np.concatenate, zip(*held, strict=True)))], 0
    return _merged(*map(np.concatenate, zip(*held, strict=True)))
