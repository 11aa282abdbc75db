"""Plots of files and of their peaks."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ...spectra.errors import InputError, InvalidScanError
from ...spectra.gcims.picking import Run
from ...spectra.ms.centroids import binned, is_centroided, summed
from ...spectra.peak_table import PeakTable, find_peaks
from ...spectra.scan import Floats, Scan
from ...spectra.tof.mean_spectrum import nominal_mass
from ...spectra.tof.survey import Survey

# The sizes and limits in this file are judgements about legibility. None changes a result.
_NUMBERED_PEAKS = 20
# A gamma below 1 keeps weak peaks visible beside strong ones.
_HEAT_MAP_GAMMA = 0.4
# The drift axis ends this far beyond the last peak, as a factor.
_DRIFT_MARGIN = 1.15
_PANEL_ROWS = 3
_PANEL_COLUMNS = 4
_PANEL_MARGIN_WIDTHS = 3
_ORANGE = "#d95f02"


def plot_file(scans: Iterator[Scan], file: Path, image: Path) -> None:
    """Draw a run's heat map with its peaks, or the mean of a file's spectra."""
    first = next(scans)
    if first.technique == "gc-ims":
        try:
            return plot_peaks(find_peaks([first]), file.name, image)
        except InvalidScanError as error:
            raise InputError(f"{file} cannot be drawn: {error}.") from error
    if first.technique == "dms":
        figure = _dispersion_plot(first, file.name)
    elif is_centroided(first):
        figure = _summed_centroids(first, scans, file.name)
    else:
        figure = _mean_spectrum(first, scans, file.name)
    return save_figure(figure, image)


def plot_peaks(table: PeakTable, title: str, image: Path) -> None:
    """Draw a GC-IMS run's heat map, or a TOF spectrum's peak fits."""
    figure = new_figure(f"{title}: {len(table.rows)} peaks")
    if isinstance(table.source, Run):
        _heat_map(figure, table.source)
    else:
        _peak_fits(figure, table.source)
    save_figure(figure, image)


def _summed_centroids(first: Scan, others: Iterator[Scan], title: str) -> Figure:
    total = binned(summed(chain([first], others), (0, np.inf)), 1)
    figure = new_figure(f"{title}: sum of all spectra")
    axes = figure.subplots()
    axes.vlines(total.axes[0].values, 0, total.values, linewidth=1)
    axes.set(xlabel="m/z", ylabel="intensity")
    return figure


def _mean_spectrum(first: Scan, others: Iterator[Scan], title: str) -> Figure:
    total = np.nan_to_num(first.values.astype(np.float64))
    count = 1
    for scan in others:
        if scan.values.shape == total.shape:
            total = total + np.nan_to_num(scan.values)
            count += 1
    figure = new_figure(f"{title}: mean of {count} spectra")
    axes = figure.subplots()
    axis = first.axes[0]
    if axis.channels:
        axes.vlines(axis.values, 0, total / count, linewidth=1)
    else:
        axes.plot(axis.values, total / count, linewidth=0.6)
    axes.set_xlabel(f"{axis.name} ({axis.unit})" if axis.unit else axis.name)
    axes.set_ylabel(first.unit or "intensity")
    return figure


def _dispersion_plot(scan: Scan, title: str) -> Figure:
    figure = new_figure(title)
    halves = np.split(np.arange(len(scan.values)), 2)
    for axes, rows, polarity in zip(figure.subplots(1, 2), halves, ("negative", "positive"), strict=True):
        separation_v = np.abs(scan.axes[0].values[rows])
        mesh = axes.pcolormesh(scan.axes[1].values, separation_v, np.abs(scan.values[rows]), cmap="Blues")
        axes.set(title=f"{polarity} ions", xlabel="compensation voltage (V)", ylabel="separation voltage (V)")
        figure.colorbar(mesh, label=scan.unit)
    return figure


def _heat_map(figure: Figure, run: Run) -> None:
    axes = figure.subplots()
    peaks = run.peaks
    # The colour scale needs a positive top, even for a blank run.
    top = float(peaks.height.max()) if len(peaks) else max(float(run.image.max()), 1e-300)
    extent = (run.drift_ms[0], run.drift_ms[-1], run.retention_s[0], run.retention_s[-1])
    colour_scale = PowerNorm(_HEAT_MAP_GAMMA, 0, top)
    picture = axes.imshow(run.image, "Blues", colour_scale, aspect="auto", origin="lower", extent=extent)
    figure.colorbar(picture, label="signal above the baseline")
    axes.scatter(peaks.drift_ms, peaks.retention_s, s=70, facecolors="none", edgecolors=_ORANGE, linewidths=1)
    for rank, spot in enumerate(zip(peaks.drift_ms[:_NUMBERED_PEAKS], peaks.retention_s, strict=False), 1):
        axes.annotate(str(rank), spot, xytext=(6, 4), textcoords="offset points", fontsize=8, color="#a04000")
    if run.rip_ms and run.rip_height:
        axes.axvline(run.rip_ms, color="0.4", linestyle=":", label="RIP, subtracted")
        axes.legend(loc="upper right")
    if len(peaks):
        axes.set_xlim(extent[0], min(extent[1], _DRIFT_MARGIN * peaks.drift_ms.max()))
    axes.set(xlabel="drift time (ms)", ylabel="retention time (s)")


def _peak_fits(figure: Figure, survey: Survey) -> None:
    """Draw the whole mean spectrum, and under it the fits at the strongest nominal masses."""
    grid = figure.add_gridspec(1 + _PANEL_ROWS, _PANEL_COLUMNS)
    _whole_spectrum(figure.add_subplot(grid[0, :]), survey)
    nominal = nominal_mass(survey.peaks.mz)
    strongest_first = list(dict.fromkeys(nominal[np.argsort(-survey.peaks.area)]))
    for panel, mass in enumerate(sorted(strongest_first[: _PANEL_ROWS * _PANEL_COLUMNS])):
        row, column = divmod(panel, _PANEL_COLUMNS)
        _fit_panel(figure.add_subplot(grid[1 + row, column]), survey, survey.peaks.mz[nominal == mass])


def _whole_spectrum(axes: Axes, survey: Survey) -> None:
    mean = survey.mean
    axes.plot(mean.mz, mean.signal + mean.baseline, color="0.3", linewidth=0.4)
    baseline = np.where(np.isfinite(mean.signal), mean.baseline, np.nan)
    axes.plot(mean.mz, baseline, color=_ORANGE, linewidth=0.8)
    axes.set(yscale="log", xlabel="m/z", ylabel="mean signal")
    noise_floor = max(float(np.median(mean.baseline)), mean.per_ion)
    axes.set_ylim(bottom=noise_floor / 3)


def _fit_panel(axes: Axes, survey: Survey, peak_mz: Floats) -> None:
    mean = survey.mean
    fitted = survey.peaks.fitted
    margin = _PANEL_MARGIN_WIDTHS * survey.peaks.resolution.width(peak_mz).max()
    near = (mean.mz > peak_mz.min() - margin) & (mean.mz < peak_mz.max() + margin)
    axes.plot(mean.mz[near], mean.signal[near], ".", color="0.3", markersize=2.5)
    axes.plot(mean.mz[near], fitted[near], color="#1f77b4", linewidth=1)
    axes.vlines(peak_mz, 0, np.interp(peak_mz, mean.mz, fitted), color=_ORANGE, linewidth=1)
    axes.set_xticks(peak_mz, [f"{mz:.3f}" for mz in peak_mz], rotation=90)
    axes.tick_params(labelsize=7)


def new_figure(title: str) -> Figure:
    figure = Figure(figsize=(11, 7), dpi=120, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def save_figure(figure: Figure, image: Path) -> None:
    if image.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {image}: the name must end in .png, .svg or .pdf.")
    try:
        figure.savefig(image)
    except OSError as error:
        raise InputError(
            f"--plot {image} cannot be written: {error.strerror}. Choose another place."
        ) from error
