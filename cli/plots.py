"""Pictures of files and of their peaks."""

from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ..drivers.files import read_scans
from ..spectra.errors import InputError, InvalidScanError
from ..spectra.gcims.picking import Run
from ..spectra.peak_table import PeakTable, find_peaks

_NUMBERED_PEAKS = 20


def plot_file(file: Path, image: Path) -> None:
    """Draw a run's heat map with its peaks, or the mean of a file's spectra."""
    scans = read_scans(file)
    first = next(scans)
    if first.technique == "gc-ims":
        try:
            return plot_peaks(find_peaks([first]), file.name, image)
        except InvalidScanError as error:
            raise InputError(f"{file} cannot be drawn: {error}.") from error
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


def plot_peaks(table: PeakTable, title: str, image: Path) -> None:
    figure = _figure(f"{title}: {len(table.rows)} peaks")
    _heat_map(figure, table.source)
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
