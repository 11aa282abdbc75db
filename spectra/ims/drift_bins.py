"""The front end for stand-alone IMS: a cleaned, aligned spectrum, summed in bins half a peak wide.

Thresholds for which no source is given are empirical.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Self

import msgspec
import numpy as np

from ..ceiling import Ceiling, Profile
from ..channels import unique_names
from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..numerics.peaks import measure_peak
from ..polarity import check_polarity, shared_polarity
from ..recipe import ChainRecipe, ImsRecipe
from ..scan import Floats, Indices, Sample, Scan
from ..stored import Stored, require
from .alignment import Alignment, RipAlignment, aligned, fit_alignment
from .cleaning import Cleaning
from .mobility import mobility_constant
from .rip import GATE_MS, SEARCH_FRACTION

# Fewer points cannot hold both peaks and a baseline.
_MIN_POINTS = 50
# These two bound the cost of training.
_MAX_TRAINING_SPECTRA = 200
_MAX_BINS = 600
# A spectrum may fall short of the model's drift range by this fraction of it, at each end.
_RANGE_TOLERANCE = 0.01
# The lasso's dictionary of Gaussians is finer than the bins, and a little narrower than the measured peaks.
_SHAPES_PER_BIN = 3
_SHAPE_WIDTH_FACTOR = 0.9
# A judgement: a new peak under this fraction of the tallest is a trace.
_MIN_NEW_FRACTION = 0.05


class Curves(Stored, frozen=True):
    """Pure spectra over the bins, a row each. All are fitted, and the amounts of those ``kept`` are the channels."""

    pure: Floats
    kept: Indices

    def __post_init__(self) -> None:
        require(
            self.pure.ndim == 2 and np.isin(self.kept, np.arange(len(self.pure))).all(), "bad pure spectra"
        )

    def amounts(self, bins: Floats) -> Floats:
        from .curves import concentrations

        return concentrations(self.pure, bins)[self.kept]

    def residual(self, bins: Floats) -> Floats:
        """Return what no pure spectrum accounts for."""
        from .curves import concentrations

        return np.asarray(bins - concentrations(self.pure, bins) @ self.pure)


class DriftWatch(Stored, frozen=True):
    """Limits for the bins, continued to the end of the axis, as fractions of a spectrum's tallest peak.

    A spectrum lower than ``usual_height`` is measured against that, so that a blank's noise is no peak.
    """

    usual_height: float
    ceiling: Ceiling


class DriftBins(FrontEnd, frozen=True, tag="drift-bins"):
    """``edges`` are positions on the training axis, ``drift_ms``. K0 is ``mobility_constant`` over drift time.

    Bundles of format 1 have no ``watch``.
    """

    drift_ms: Floats
    polarity: str | None
    cleaning: Cleaning
    alignment: Alignment | None
    edges: Indices
    mobility_constant: float | None
    curves: Curves | None
    watch: DriftWatch | None = None

    def __post_init__(self) -> None:
        require(self.drift_ms.shape == self.cleaning.quiet.shape, "the baseline does not fit the axis")
        require(self.edges.ndim == 1 and len(self.edges) > 1 and (np.diff(self.edges) > 0).all(), "bad bins")
        require(self.edges[0] >= 0 and self.edges[-1] < len(self.drift_ms), "bad bins")
        bins = len(self.edges) - 1
        require(self.curves is None or self.curves.pure.shape[1] == bins, "bad pure spectra")
        require(len(self.channels) == (len(self.curves.kept) if self.curves else bins), "bad channels")
        if self.watch:
            require(self.watch.usual_height > 0, "bad height of the spectra")
            require(len(self.watch.ceiling.limits) == len(self._watched_edges) - 1, "bad limits of the bins")

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        def prepare(scan: Scan) -> Scan:
            drift_ms = scan.axes[0].values
            if (drift_ms > GATE_MS).sum() < _MIN_POINTS or not (drift_ms[1:] > drift_ms[:-1]).all():
                raise InvalidScanError(
                    f"a spectrum needs {_MIN_POINTS} or more rising drift times past {GATE_MS} ms"
                )
            if not np.isfinite(scan.values).all():
                raise InvalidScanError("a point has no value")
            if scan.values.min() == scan.values.max():
                raise InvalidScanError("the spectrum is flat. Is the amplifier connected?")
            return scan

        return prepare

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        scans = _subsample(prepared)
        polarity = shared_polarity(prepared)
        drift_ms = _common_axis(scans)
        raw = np.array([np.interp(drift_ms, scan.axes[0].values, scan.values) for scan in scans])
        cleaning = Cleaning.fit(drift_ms, raw, recipe.ims)
        clean = np.array([cleaning.apply(spectrum) for spectrum in raw])
        alignment = fit_alignment(drift_ms, clean, recipe.ims)
        aligned_spectra = aligned(alignment, drift_ms, clean)
        edges, peak_points = _bin_edges(drift_ms, aligned_spectra)
        centres_ms = (drift_ms[edges[:-1]] + drift_ms[edges[1:] - 1]) / 2
        curves = None
        if recipe.ims.mcr != "none":
            width_ms = peak_points * float(drift_ms[1] - drift_ms[0])
            curves = _resolved(_binned(aligned_spectra, edges), centres_ms, width_ms, recipe.ims)
            centres_ms = centres_ms[curves.pure[curves.kept].argmax(axis=1)]
        rip_ms = alignment.rip.drift_ms if isinstance(alignment, RipAlignment) else None
        stated = (mobility_constant(scan.conditions, rip_ms) for scan in scans)
        constants = [constant for constant in stated if constant]
        front_end = cls(
            unique_names(f"{centre:.3f}ms" for centre in centres_ms),
            drift_ms,
            polarity,
            cleaning,
            alignment,
            edges,
            float(np.median(constants)) if constants else None,
            curves,
        )
        usual_height = float(np.median(np.abs(_binned(aligned_spectra, edges)).max(axis=1)))
        return msgspec.structs.replace(front_end, watch=front_end._fit_watch(prepared, usual_height))

    def _fit_watch(self, prepared: Sequence[Sample], usual_height: float) -> DriftWatch:
        def profiles_of(sample: Sample) -> Iterator[Profile]:
            signal_of = self._follow()
            for scan in sample.scans:
                with suppress(InvalidScanError):
                    signal, _ = signal_of(scan)
                    yield Profile.along_axis(self._watched_heights(signal, usual_height))

        count = len(self._watched_edges) - 1
        return DriftWatch(usual_height, Ceiling.fit(prepared, profiles_of, count, _MIN_NEW_FRACTION))

    def reader(self, recipe: ChainRecipe) -> Reader:
        signal_of = self._follow()

        def read(scan: Scan) -> Reading:
            signal, diagnostics = signal_of(scan)
            constant = mobility_constant(scan.conditions) if "rip_ms" in diagnostics else None
            if constant:
                diagnostics["rip_k0"] = constant / diagnostics["rip_ms"]
            bins = _binned(signal, self.edges)
            values = self.curves.amounts(bins) if self.curves else bins
            return Reading(values, diagnostics, self._unexplained(signal))

        return read

    def _follow(self) -> Callable[[Scan], tuple[Floats, dict[str, float]]]:
        """Return what cleans and aligns each spectrum of one stream, and tells what it measured."""
        align = self.alignment.follow(self.drift_ms) if self.alignment else None

        def signal_of(scan: Scan) -> tuple[Floats, dict[str, float]]:
            signal = self.cleaning.apply(self._on_axis(scan))
            if align is None:
                return signal, {}
            moved_ms, diagnostics = align(signal)
            return np.interp(moved_ms, self.drift_ms, signal), diagnostics

        return signal_of

    @cached_property
    def _watched_edges(self) -> Indices:
        step = self.edges[-1] - self.edges[-2]
        return np.append(self.edges[:-1], np.arange(self.edges[-1], len(self.drift_ms), step))

    def _watched_heights(self, signal: Floats, usual_height: float) -> Floats:
        heights = _binned(signal, self._watched_edges)
        tallest = max(float(heights.max()), usual_height)
        if self.curves:
            modelled = slice(len(self.edges) - 1)
            heights[modelled] = self.curves.residual(heights[modelled])
        return heights / tallest

    def _unexplained(self, signal: Floats) -> str | None:
        if self.watch is None:
            return None
        excess = self.watch.ceiling.excess(self._watched_heights(signal, self.watch.usual_height))
        if excess is None:
            return None
        first, last = self._watched_edges[excess.position : excess.position + 2]
        return excess.reason(f"drift time {self.drift_ms[first:last].mean():.2f} ms")

    def note(self, position: int) -> str:
        at = int(self.curves.pure[self.curves.kept[position]].argmax()) if self.curves else position
        centre_ms = self.drift_ms[self.edges[at] : self.edges[at + 1]].mean()
        return f"K0 {self.mobility_constant / centre_ms:.3f}" if self.mobility_constant else ""

    def _on_axis(self, scan: Scan) -> Floats:
        check_polarity(scan, self.polarity)
        scan_ms = scan.axes[0].values
        first, last = self.drift_ms[[0, -1]]
        slack_ms = _RANGE_TOLERANCE * (last - first)
        if scan_ms[0] > max(first, GATE_MS) + slack_ms or scan_ms[-1] < last - slack_ms:
            raise InvalidScanError(
                f"the spectrum covers {scan_ms[0]:.4g} to {scan_ms[-1]:.4g} ms, "
                f"but the model needs {first:.4g} to {last:.4g} ms"
            )
        return np.asarray(np.interp(self.drift_ms, scan_ms, scan.values))


def _subsample(prepared: Sequence[Sample]) -> list[Scan]:
    """Take a bounded number of spectra, evenly from all samples."""
    counts = [sum(1 for _ in sample.scans) for sample in prepared]
    stride = math.ceil(sum(counts) / _MAX_TRAINING_SPECTRA)
    return list(islice((scan for sample in prepared for scan in sample.scans), 0, None, stride))


def _common_axis(scans: Sequence[Scan]) -> Floats:
    """Cover the drift times that all spectra have, at their commonest sample rate."""
    axes = [scan.axes[0].values for scan in scans]
    first = max(axis[0] for axis in axes)
    last = min(axis[-1] for axis in axes)
    steps_ms = Counter(float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes)
    step_ms, _ = steps_ms.most_common(1)[0]
    if last - max(first, GATE_MS) < (_MIN_POINTS - 1) * step_ms:
        raise InputError(
            "the spectra share too few drift times. Train on spectra of one instrument and range."
        )
    return np.linspace(first, last, round((last - first) / step_ms) + 1)


def _bin_edges(drift_ms: Floats, spectra: Floats) -> tuple[Indices, float]:
    """Return the edges, and a peak's width. The gate's ringing, and ends that alignment may lose, are left out."""
    first, last = np.searchsorted(
        drift_ms, [max(GATE_MS, drift_ms[0]) * (1 + SEARCH_FRACTION), drift_ms[-1] * (1 - SEARCH_FRACTION)]
    )
    if last - first < 2:
        raise InputError("the spectra span too few drift times to be aligned. Record a wider range.")
    width = np.median([measure_peak(row, int(row.argmax())).width for row in spectra[:, first:last]])
    min_step = math.ceil((last - first) / _MAX_BINS)
    step = min(max(1, round(width / 2), min_step), (last - first) // 2)
    return np.arange(first, last, step), float(width)


def _binned(signal: Floats, edges: Indices) -> Floats:
    return np.asarray(np.add.reduceat(signal, edges, axis=-1)[..., :-1] / np.diff(edges))


def _resolved(bins: Floats, centres_ms: Floats, width_ms: float, recipe: ImsRecipe) -> Curves:
    from .curves import resolve

    # A tube's resolving power is constant, so peaks widen with their drift time.
    places_ms = np.linspace(centres_ms[0], centres_ms[-1], _SHAPES_PER_BIN * len(centres_ms))[:, None]
    widths_ms = _SHAPE_WIDTH_FACTOR * width_ms * places_ms / centres_ms[bins.mean(axis=0).argmax()]
    shapes = np.exp2(-4 * ((centres_ms - places_ms) / widths_ms) ** 2)
    pure = resolve(bins, "als" if recipe.mcr == "als" else "lasso", recipe.components, shapes)
    peaks_ms = centres_ms[pure.argmax(axis=1)]
    distance_ms = np.abs(peaks_ms[:, None] - np.array(recipe.interferents_ms))
    is_interferent = (distance_ms < width_ms) & (distance_ms == distance_ms.min(axis=0))
    if not is_interferent.any(axis=0).all() or is_interferent.any(axis=1).all():
        found = ", ".join(f"{peak_ms:.2f}" for peak_ms in peaks_ms)
        raise InputError(
            f"chain.ims.interferents_ms must name some, but not all, of the components at {found} ms."
        )
    return Curves(pure, np.flatnonzero(~is_interferent.any(axis=1)))
