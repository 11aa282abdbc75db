"""Spectra that are lists of peaks, each scan with positions of its own: binning them, and summing a run."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..coverage import Span, mass_span
from ..errors import InputError, InvalidScanError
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


def scanned_span(scan: Scan) -> Span | None:
    """Return the mass range that was scanned, if it is stated. The peaks alone cannot tell."""
    if "first_mz" not in scan.conditions or "last_mz" not in scan.conditions:
        return None
    return mass_span(float(scan.conditions["first_mz"]), float(scan.conditions["last_mz"]))


def binned(scan: Scan, width: float) -> Scan:
    """Return the sums of the bins that hold anything. A whole mass reaches from 0.3 below to 0.7 above."""
    if not np.isfinite(scan.axes[0].values).all():
        raise InvalidScanError("a peak has no m/z")
    offset = _UNIT_BIN_BELOW_TH if width == 1 else 0.5
    bins, sums = _merged(np.floor(scan.axes[0].values / width + offset), scan.values)
    mz = (bins * width).round(_BIN_DECIMALS)
    return replace(scan, values=sums, axes=(Axis(CENTROID, "Th", mz),))


def common_axis(scans: Iterable[Scan], width: float, within: Span | None = None) -> Axis:
    """Take every bin across the range of binned scans, or if those are too many, the strongest."""
    mz, sums = _total((scan.axes[0].values, scan.values) for scan in scans)
    if within:
        is_scanned = (mz > within.first - width / 2) & (mz < within.last + width / 2)
        if not is_scanned.any():
            raise InputError(
                "no peak lies in a mass range that all samples share. Train on scans of one range."
            )
        mz = mz[is_scanned]
        sums = sums[is_scanned]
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
    conditions: dict[str, float | str] = {"sum_s": describe_window(window)}
    times_s = []

    def spectra() -> Iterator[tuple[Floats, Floats]]:
        for scan in filter(is_centroided, scans):
            retention_s = float(scan.conditions.get("retention_s", 0))
            if window[0] <= retention_s <= window[1]:
                times_s.append(retention_s)
                _merge_conditions(conditions, scan)
                yield scan.axes[0].values.round(_SUM_DECIMALS), scan.values

    mz, sums = _total(spectra())
    if not len(mz):
        return Scan.damaged(
            "ms", f"the file has no spectra with retention times in {describe_window(window)} s"
        )
    if step_s := float(np.ptp(times_s)) / max(len(times_s) - 1, 1):
        # A run that comes within a step of the window's end has missed no spectrum there.
        conditions["first_s"] = max(window[0], min(times_s) - step_s)
        conditions["last_s"] = min(window[1], max(times_s) + step_s)
    return centroid_scan(mz, sums, conditions)


def summed_span(scan: Scan) -> Span | None:
    """Return the retention times that went into a sum, or ``None`` for any other scan."""
    if "first_s" not in scan.conditions or "last_s" not in scan.conditions:
        return None
    return Span("retention", "s", float(scan.conditions["first_s"]), float(scan.conditions["last_s"]))


def _merge_conditions(conditions: dict[str, float | str], scan: Scan) -> None:
    """Give a sum the polarity of one of its spectra, and widen its mass range to hold that spectrum's."""
    if "polarity" in scan.conditions:
        conditions["polarity"] = scan.conditions["polarity"]
    if span := scanned_span(scan):
        conditions["first_mz"] = min(span.first, float(conditions.get("first_mz", span.first)))
        conditions["last_mz"] = max(span.last, float(conditions.get("last_mz", span.last)))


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
