"""The front end for GC-IMS: the volume of each peak that recurs in the training runs.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ..channels import unique_names
from ..coverage import Span, check_coverage, narrow_samples
from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..numerics.peaks import TINY
from ..polarity import check_polarity, shared_polarity
from ..recipe import ChainRecipe
from ..scan import Axis, Floats, Indices, Sample, Scan
from ..stored import require
from .matching import Spots, group_peaks, most_typical, retention_line
from .new_peaks import PeakWatch, RunPeaks

if TYPE_CHECKING:
    from .picking import Run

# A peak is summed this many of its widths to each side of its apex.
_HALF_WINDOW_WIDTHS = 0.6
# The VIP map has this many points along each axis, which bounds the cost of its PLS fits.
_MAP_POINTS = 300
# Where a peak's picture is sampled, in widths from its apex.
_PATCH_OFFSETS = np.linspace(-2, 2, 15)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Analysed(Scan):
    """A prepared run. Its drift axis and ``spots`` are relative to the RIP, unless the recipe says otherwise."""

    spots: Spots
    strengths: Floats
    mobility_constant: float | None
    diagnostics: dict[str, float]
    unit_ms: float


class PeakVolumes(FrontEnd, frozen=True, tag="peak-volumes"):
    """Every run is summed at the same places, so a peak too weak to be picked in one still has its volume.

    ``spread`` holds the standard deviation, over the training runs, of each peak's two positions.
    ``recorded`` has a row for the retention times (s) and one for the drift times (ms) that all of them cover.
    Bundles of format 1 have neither that nor a ``watch``.
    """

    polarity: str | None
    reference: Spots
    peaks: Spots
    spread: Floats
    mobility_constant: float | None
    recorded: Floats | None = None
    watch: PeakWatch | None = None

    def __post_init__(self) -> None:
        require(
            len(self.peaks) == len(self.channels) and self.spread.shape == (len(self.peaks), 2), "bad peaks"
        )
        require(self.recorded is None or self.recorded.shape == (2, 2), "bad range of the runs")

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        # SciPy and numba take a second and 100 MB to load, which a quadrupole's daemon is spared.
        from .picking import analyse

        return lambda scan: _analysed(scan, analyse(scan, recipe.gcims), recipe.gcims.align_drift)

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        spots = []
        strengths = []
        ranges = []
        constants = []
        recorded = []
        sample_of_run = []
        polarity = shared_polarity(prepared)
        for sample, scan in ((each, run) for each in prepared for run in each.scans):
            assert isinstance(scan, _Analysed)
            spots.append(scan.spots)
            strengths.append(scan.strengths)
            ranges.append([axis.values[[0, -1]] for axis in scan.axes])
            if scan.mobility_constant:
                constants.append(scan.mobility_constant)
            recorded.append([(span.first, span.last) for span in cls.spans(scan)])
            sample_of_run.append(sample)

        reference = most_typical(spots)
        lines = [
            retention_line(run, reference) if recipe.gcims.align_retention else (1.0, 0.0) for run in spots
        ]
        limits = np.array(ranges)
        limits[:, 0] = [
            (ends - shift) / stretch for ends, (stretch, shift) in zip(limits[:, 0], lines, strict=True)
        ]
        moved = [_moved(run, *line) for run, line in zip(spots, lines, strict=True)]
        peaks, spread = group_peaks(moved, strengths, recipe.gcims.most_peaks)
        if recipe.gcims.peaks == "vip":
            peaks = _by_importance(prepared, lines, limits, recipe.gcims.most_peaks)
            spread = np.zeros((len(peaks), 2))
        kept = _within_all_runs(peaks, limits)
        if not len(kept):
            cure = next(
                narrow_samples(prepared, cls.spans), "Check with `ionnose peaks` that they are not blank."
            )
            raise InputError(f"no peak recurs in the part that all runs cover. {cure}")
        peaks = peaks.select(kept)
        runs: dict[Sample, list[RunPeaks]] = {}
        for sample, run in zip(sample_of_run, map(RunPeaks, moved, strengths), strict=True):
            runs.setdefault(sample, []).append(run)
        tallest = [run.max() for run in strengths if len(run)]
        full_height = 1.0 if recipe.gcims.align_drift or not tallest else float(np.median(tallest))
        return cls(
            _names(peaks, "" if recipe.gcims.align_drift else "ms"),
            polarity,
            reference,
            peaks,
            spread[kept],
            float(np.median(constants)) if constants else None,
            _shared(np.array(recorded)),
            PeakWatch.fit(runs, _shared(limits), full_height),
        )

    @classmethod
    def spans(cls, scan: Scan) -> list[Span]:
        assert isinstance(scan, _Analysed)
        first_ms, last_ms = (scan.axes[1].values[[0, -1]] * scan.unit_ms).tolist()
        # The start is cut at a fixed fraction of the RIP's drift time, so it moves with the weather.
        is_relative = scan.axes[1].unit == "RIP"
        return [Span.of(scan.axes[0]), Span("drift", "ms", 0.0 if is_relative else first_ms, last_ms)]

    def reader(self, recipe: ChainRecipe) -> Reader:
        def read(scan: Scan) -> Reading:
            assert isinstance(scan, _Analysed)
            check_polarity(scan, self.polarity)
            stretch, shift = self._retention_line(scan, recipe)
            self._check_coverage(scan, stretch, shift)
            row_weights = _window_weights(
                scan.axes[0].values, self.peaks.retention_s * stretch + shift, self.peaks.width_s
            )
            column_weights = _window_weights(scan.axes[1].values, self.peaks.drift, self.peaks.width_drift)
            volumes = np.maximum(
                ((row_weights.astype(np.float32) @ scan.values) * column_weights).sum(axis=1), 0
            )
            diagnostics = {**scan.diagnostics, "retention_stretch": stretch, "retention_shift_s": shift}
            return Reading(volumes, diagnostics, self._unexplained(scan, stretch, shift))

        return read

    def _check_coverage(self, scan: _Analysed, stretch: float, shift: float) -> None:
        """Refuse a run that was cut short, if that cost it a peak or part of one."""
        if self.recorded is None:
            return
        centres = (self.peaks.retention_s * stretch + shift, self.peaks.drift)
        widths = (self.peaks.width_s, self.peaks.width_drift)
        for dimension, span in enumerate(self.spans(scan)):
            first, last = scan.axes[dimension].values[[0, -1]]
            reach = _HALF_WINDOW_WIDTHS * widths[dimension]
            is_cut = (centres[dimension] - reach < first) | (centres[dimension] + reach > last)
            lost = [self.channels[position] for position in np.flatnonzero(is_cut)]
            check_coverage(span, Span(span.name, span.unit, *self.recorded[dimension]), lost)

    def _unexplained(self, scan: _Analysed, stretch: float, shift: float) -> str | None:
        if self.watch is None:
            return None
        excess = self.watch.excess(RunPeaks(_moved(scan.spots, stretch, shift), scan.strengths))
        if excess is None:
            return None
        retention_s = scan.spots.retention_s[excess.position]
        drift = scan.spots.drift[excess.position]
        relative = f" ({drift:.3f} times the RIP's)" if scan.axes[1].unit == "RIP" else ""
        return excess.reason(
            f"retention {retention_s:.1f} s, drift time {drift * scan.unit_ms:.2f} ms{relative}"
        )

    def patches(self, scan: Scan, peaks: Indices, recipe: ChainRecipe) -> list[Floats]:
        """Cut a small picture of each of these peaks out of a prepared run."""
        stretch, shift = self._retention_line(scan, recipe)
        spots = self.peaks
        pictures = []
        for peak in peaks:
            retention_s = spots.retention_s[peak] * stretch + shift + _PATCH_OFFSETS * spots.width_s[peak]
            drift = spots.drift[peak] + _PATCH_OFFSETS * spots.width_drift[peak]
            pictures.append(_resampled(scan, retention_s, drift))
        return pictures

    def _retention_line(self, scan: Scan, recipe: ChainRecipe) -> tuple[float, float]:
        assert isinstance(scan, _Analysed)
        return retention_line(scan.spots, self.reference) if recipe.gcims.align_retention else (1.0, 0.0)

    def note(self, position: int) -> str:
        spread_s, spread_drift = self.spread[position]
        parts = []
        if self.mobility_constant:
            parts.append(f"K0 {self.mobility_constant / self.peaks.drift[position]:.3f}")
        if spread_s:
            parts.append(f"position ±{spread_s:.1f} s, ±{spread_drift:.3f}")
        return ", ".join(parts)


def _analysed(scan: Scan, run: "Run", relative: bool) -> _Analysed:
    unit_ms = 1.0
    height = 1.0
    diagnostics = {"peaks": float(len(run.peaks))}
    if run.rip_ms and run.rip_height:
        diagnostics |= {"rip_ms": run.rip_ms, "rip_height": run.rip_height}
    if relative:
        if not run.rip_ms or not run.rip_height:
            first_ms, last_ms = scan.axes[1].values[[0, -1]]
            raise InvalidScanError(
                f"there is no reactant ion peak between {first_ms:.4g} and {last_ms:.4g} ms. "
                "Export the whole drift range, or train with chain.gcims.align_drift = false"
            )
        # The RIP measures the charge on offer, so dividing by it cancels an ageing source or another gain.
        unit_ms = run.rip_ms
        height = run.rip_height
    peaks = run.peaks
    return _Analysed(
        run.image / np.float32(height),
        (
            Axis("retention", "s", run.retention_s),
            Axis("drift", "RIP" if relative else "ms", run.drift_ms / unit_ms),
        ),
        scan.technique,
        conditions=scan.conditions,
        spots=Spots(peaks.retention_s, peaks.drift_ms / unit_ms, peaks.width_s, peaks.width_ms / unit_ms),
        strengths=peaks.persistence / height,
        mobility_constant=run.mobility_constant / unit_ms if run.mobility_constant else None,
        diagnostics=diagnostics,
        unit_ms=unit_ms,
    )


def _moved(run: Spots, stretch: float, shift: float) -> Spots:
    """Put a run's peaks on the retention times of the reference."""
    return Spots((run.retention_s - shift) / stretch, run.drift, run.width_s, run.width_drift)


def _shared(limits: Floats) -> Floats:
    """Return the first and the last position that all runs cover, a row for each axis."""
    return np.column_stack([limits[:, :, 0].max(axis=0), limits[:, :, 1].min(axis=0)])


def _within_all_runs(peaks: Spots, limits: Floats) -> list[int]:
    """Return the peaks that every run covers, in the order of elution. A margin allows for later runs' drift."""
    (first_s, last_s), (first_drift, last_drift) = _shared(limits)
    inside = (peaks.retention_s > first_s) & (peaks.retention_s + peaks.width_s / 2 < last_s)
    inside &= (peaks.drift > first_drift) & (peaks.drift + peaks.width_drift / 2 < last_drift)
    return [int(at) for at in np.argsort(peaks.retention_s, kind="stable") if inside[at]]


def _names(peaks: Spots, unit: str) -> tuple[str, ...]:
    places = zip(peaks.retention_s, peaks.drift, strict=True)
    return unique_names(f"{retention_s:.1f}s/{drift:.3f}{unit}" for retention_s, drift in places)


def _by_importance(
    prepared: Sequence[Sample], lines: Sequence[tuple[float, float]], limits: Floats, max_peaks: int
) -> Spots:
    from .vip_map import vip_peaks

    retention_s, drift = (np.linspace(first, last, _MAP_POINTS) for first, last in _shared(limits))
    runs = ((sample, scan) for sample in prepared for scan in sample.scans)
    images = []
    targets = []
    for (sample, scan), (stretch, shift) in zip(runs, lines, strict=True):
        images.append(_resampled(scan, retention_s * stretch + shift, drift).astype(np.float32))
        targets.append(sample.label if sample.target is None else float(sample.target))
    return vip_peaks(np.array(images), np.array(targets), (retention_s, drift), max_peaks)


def _resampled(scan: Scan, retention_s: Floats, drift: Floats) -> Floats:
    """Return the mean of a run around each point of a grid."""
    row_weights, column_weights = (
        np.nan_to_num(_window_weights(axis.values, grid, np.full(len(grid), grid[1] - grid[0])))
        for axis, grid in zip(scan.axes, (retention_s, drift), strict=True)
    )
    area = np.outer(row_weights.sum(axis=1), column_weights.sum(axis=1))
    return np.asarray(row_weights @ scan.values @ column_weights.T / np.maximum(area, TINY))


def _window_weights(axis: Floats, centres: Floats, widths: Floats) -> Floats:
    """Return, for each peak, how much of each point of the axis lies in its window. NaN if it is off the axis."""
    step = axis[1] - axis[0]
    overlap = np.clip(
        _HALF_WINDOW_WIDTHS * widths[:, None] + step / 2 - np.abs(axis - centres[:, None]), 0, step
    )
    beyond = (centres < axis[0] - widths) | (centres > axis[-1])
    weights: Floats = np.where(beyond[:, None], np.nan, overlap)
    return weights
