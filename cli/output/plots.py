"""Pictures of files and of their peaks."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ...spectra.errors import InputError, InvalidScanError
from ...spectra.gcims.picking import Run
from ...spectra.ms.centroids import binned, is_centroided, summed
from ...spectra.peak_table import PeakTable, find_peaks
from ...spectra.scan import Scan
from ...spectra.tof.mean_spectrum import nominal_mass
from ...spectra.tof.survey import Survey

_NUMBERED_PEAKS = 20


def plot_file(scans: Iterator[Scan], file: Path, image: Path) -> None:
    """Draw a run's heat map with its peaks, or the mean of a file's spectra."""
    first = next(scans)
    if first.technique == "gc-ims":
        try:
            return plot_peaks(find_peaks([first]), file.name, image)
        except InvalidScanError as error:
            raise InputError(f"{file} cannot be drawn: {error}.") from error
    if first.technique == "dms":
        return _save(_dispersion(first, file.name), image)
    if is_centroided(first):
        total_scan = binned(summed(chain([first], scans), (0, np.inf)), 1)
        figure = _figure(f"{file.name}: sum of all spectra")
        figure.subplots().vlines(total_scan.axes[0].values, 0, total_scan.values, linewidth=1)
        figure.axes[0].set(xlabel="m/z", ylabel="intensity")
        return _save(figure, image)
    total, count = np.nan_to_num(first.values.astype(np.float64)), 1
    for scan in scans:
        if scan.values.shape == total.shape:
            total, count = total + np.nan_to_num(scan.values), count + 1
    figure = _figure(f"{file.name}: mean of {count} spectra")
    axes, axis = figure.subplots(), first.axes[0]
    if axis.channels:
        axes.vlines(axis.values, 0, total / count, linewidth=1)
    else:
        axes.plot(axis.values, total / count, linewidth=0.6)
    axes.set(
        xlabel=f"{axis.name} ({axis.unit})" if axis.unit else axis.name, ylabel=first.unit or "intensity"
    )
    return _save(figure, image)


def _dispersion(scan: Scan, title: str) -> Figure:
    figure, rows = _figure(title), np.split(np.arange(len(scan.values)), 2)
    for axes, own, name in zip(figure.subplots(1, 2), rows, ("negative", "positive"), strict=True):
        mesh = axes.pcolormesh(
            scan.axes[1].values, np.abs(scan.axes[0].values[own]), np.abs(scan.values[own]), cmap="Blues"
        )
        axes.set(title=f"{name} ions", xlabel="compensation voltage (V)", ylabel="separation voltage (V)")
        figure.colorbar(mesh, label=scan.unit)
    return figure


def plot_peaks(table: PeakTable, title: str, image: Path) -> None:
    figure = _figure(f"{title}: {len(table.rows)} peaks")
    if isinstance(table.source, Run):
        _heat_map(figure, table.source)
    else:
        _fits(figure, table.source)
    _save(figure, image)


def _heat_map(figure: Figure, run: Run) -> None:
    axes, peaks = figure.subplots(), run.peaks
    top = float(peaks.height.max()) if len(peaks) else max(float(run.image.max()), 1e-300)
    extent = (run.drift_ms[0], run.drift_ms[-1], run.retention_s[0], run.retention_s[-1])
    picture = axes.imshow(
        run.image, "Blues", PowerNorm(0.4, 0, top), aspect="auto", origin="lower", extent=extent
    )
    figure.colorbar(picture, label="signal above the baseline")
    axes.scatter(
        peaks.drift_ms, peaks.retention_s, s=70, facecolors="none", edgecolors="#d95f02", linewidths=1
    )
    for rank, spot in enumerate(zip(peaks.drift_ms[:_NUMBERED_PEAKS], peaks.retention_s, strict=False), 1):
        axes.annotate(str(rank), spot, xytext=(6, 4), textcoords="offset points", fontsize=8, color="#a04000")
    if run.rip_ms and run.rip_height:
        axes.axvline(run.rip_ms, color="0.4", linestyle=":", label="RIP, subtracted")
        axes.legend(loc="upper right")
    if len(peaks):
        axes.set_xlim(extent[0], min(extent[1], 1.15 * peaks.drift_ms.max()))
    axes.set(xlabel="drift time (ms)", ylabel="retention time (s)")


def _fits(figure: Figure, found: Survey) -> None:
    """Draw the whole mean spectrum, and under it the fits at the strongest nominal masses."""
    mean, peaks = found.mean, found.peaks
    grid = figure.add_gridspec(4, 4)
    whole = figure.add_subplot(grid[0, :])
    whole.plot(mean.mz, mean.signal + mean.baseline, color="0.3", linewidth=0.4)
    whole.plot(
        mean.mz, np.where(np.isfinite(mean.signal), mean.baseline, np.nan), color="#d95f02", linewidth=0.8
    )
    whole.set(yscale="log", xlabel="m/z", ylabel="mean signal")
    whole.set_ylim(bottom=max(float(np.median(mean.baseline)) / 3, mean.per_ion / 3))
    nominal = nominal_mass(peaks.mz)
    for panel, mass in enumerate(sorted(list(dict.fromkeys(nominal[np.argsort(-peaks.area)]))[:12])):
        axes, own = figure.add_subplot(grid[1 + panel // 4, panel % 4]), nominal == mass
        reach = 3 * peaks.resolution.width(peaks.mz[own]).max()
        near = (mean.mz > peaks.mz[own].min() - reach) & (mean.mz < peaks.mz[own].max() + reach)
        axes.plot(mean.mz[near], mean.signal[near], ".", color="0.3", markersize=2.5)
        axes.plot(mean.mz[near], peaks.fitted[near], color="#1f77b4", linewidth=1)
        axes.vlines(
            peaks.mz[own], 0, np.interp(peaks.mz[own], mean.mz, peaks.fitted), color="#d95f02", linewidth=1
        )
        axes.set_xticks(peaks.mz[own], [f"{mz:.3f}" for mz in peaks.mz[own]], rotation=90)
        axes.tick_params(labelsize=7)


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(11, 7), dpi=120, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def _save(figure: Figure, image: Path) -> None:
    if image.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {image}: the name must end in .png, .svg or .pdf.")
    try:
        figure.savefig(image)
    except OSError as error:
        raise InputError(
            f"--plot {image} cannot be written: {error.strerror}. Choose another place."
        ) from error
