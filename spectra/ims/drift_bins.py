"""The front end for stand-alone IMS: a cleaned, aligned spectrum, summed in bins half a peak wide."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..recipe import ChainRecipe
from ..scan import Floats, Indices, Sample, Scan
from ..shapes import crest
from ..stored import require
from .alignment import Alignment, RipAlignment, aligned, learn_alignment
from .cleaning import Cleaning
from .mobility import mobility_constant
from .polarity import check_polarity, shared_polarity
from .rip import GATE_MS, SEARCH_SHARE

_LEAST_POINTS = 50
_SPECTRA_TO_LEARN_FROM = 200
_MOST_BINS = 600


class DriftBins(FrontEnd, frozen=True, tag="drift-bins"):
    """``edges`` are positions on the training axis, ``drift_ms``. K0 is ``mobility_constant`` over drift time."""

    drift_ms: Floats
    polarity: str | None
    cleaning: Cleaning
    alignment: Alignment | None
    edges: Indices
    mobility_constant: float | None

    def __post_init__(self) -> None:
        require(self.drift_ms.shape == self.cleaning.quiet.shape, "the baseline does not fit the axis")
        require(self.edges.shape == (len(self.channels) + 1,) and (np.diff(self.edges) > 0).all(), "bad bins")
        require(self.edges[0] >= 0 and self.edges[-1] < len(self.drift_ms), "bad bins")

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        def prepare(scan: Scan) -> Scan:
            drift_ms = scan.axes[0].values
            if (drift_ms > GATE_MS).sum() < _LEAST_POINTS or not (drift_ms[1:] > drift_ms[:-1]).all():
                raise InvalidScanError(
                    f"a spectrum needs {_LEAST_POINTS} or more rising drift times past {GATE_MS} ms"
                )
            if not np.isfinite(scan.values).all():
                raise InvalidScanError("a point has no value")
            if scan.values.min() == scan.values.max():
                raise InvalidScanError("the spectrum is flat. Is the amplifier connected?")
            return scan

        return prepare

    @classmethod
    def learn(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        scans = _spread_over(prepared)
        polarity = shared_polarity(scan.conditions.get("polarity") for scan in scans)
        drift_ms = _common_axis(scans)
        raw = np.array([np.interp(drift_ms, scan.axes[0].values, scan.values) for scan in scans])
        cleaning = Cleaning.learn(drift_ms, raw, recipe.ims)
        clean = np.array([cleaning.apply(spectrum) for spectrum in raw])
        alignment = learn_alignment(drift_ms, clean, recipe.ims)
        edges = _bin_edges(drift_ms, aligned(alignment, drift_ms, clean))
        centres_ms = (drift_ms[edges[:-1]] + drift_ms[edges[1:] - 1]) / 2
        rip_ms = alignment.rip.drift_ms if isinstance(alignment, RipAlignment) else None
        constants = [constant for scan in scans if (constant := mobility_constant(scan.conditions, rip_ms))]
        return cls(
            tuple(f"{centre:.3f}ms" for centre in centres_ms),
            drift_ms,
            polarity,
            cleaning,
            alignment,
            edges,
            float(np.median(constants)) if constants else None,
        )

    def reader(self, recipe: ChainRecipe) -> Reader:
        align = self.alignment.follow(self.drift_ms) if self.alignment else None

        def read(scan: Scan) -> Reading:
            signal, measured = self.cleaning.apply(self._on_axis(scan)), dict[str, float]()
            if align:
                moved_ms, measured = align(signal)
                signal = np.interp(moved_ms, self.drift_ms, signal)
            if "rip_ms" in measured and (constant := mobility_constant(scan.conditions)):
                measured["rip_k0"] = constant / measured["rip_ms"]
            return Reading(np.add.reduceat(signal, self.edges)[:-1] / self._widths, measured)

        return read

    def note(self, position: int) -> str:
        centre_ms = self.drift_ms[self.edges[position] : self.edges[position + 1]].mean()
        return f"K0 {self.mobility_constant / centre_ms:.3f}" if self.mobility_constant else ""

    @cached_property
    def _widths(self) -> Indices:
        return np.diff(self.edges)

    def _on_axis(self, scan: Scan) -> Floats:
        check_polarity(scan, self.polarity)
        own_ms, (first, last) = scan.axes[0].values, self.drift_ms[[0, -1]]
        slack_ms = 0.01 * (last - first)
        if own_ms[0] > max(first, GATE_MS) + slack_ms or own_ms[-1] < last - slack_ms:
            raise InvalidScanError(
                f"the spectrum covers {own_ms[0]:.4g} to {own_ms[-1]:.4g} ms, "
                f"but the model needs {first:.4g} to {last:.4g} ms"
            )
        return np.asarray(np.interp(self.drift_ms, own_ms, scan.values))


def _spread_over(prepared: Sequence[Sample]) -> list[Scan]:
    """Take a bounded number of spectra, evenly from all samples."""
    counts = [sum(1 for _ in sample.scans) for sample in prepared]
    every = -(-sum(counts) // _SPECTRA_TO_LEARN_FROM)
    return list(islice((scan for sample in prepared for scan in sample.scans), 0, None, every))


def _common_axis(scans: Sequence[Scan]) -> Floats:
    """Cover the drift times that all spectra have, at their commonest sample rate."""
    axes = [scan.axes[0].values for scan in scans]
    first, last = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    step_ms = Counter(float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes).most_common(1)[0][0]
    if last - max(first, GATE_MS) < (_LEAST_POINTS - 1) * step_ms:
        raise InputError(
            "the spectra share too few drift times. Train on spectra of one instrument and range."
        )
    return np.linspace(first, last, round((last - first) / step_ms) + 1)


def _bin_edges(drift_ms: Floats, spectra: Floats) -> Indices:
    """Leave out the gate's ringing, and the ends that alignment may move out of the spectrum."""
    first, last = np.searchsorted(
        drift_ms, [max(GATE_MS, drift_ms[0]) * (1 + SEARCH_SHARE), drift_ms[-1] * (1 - SEARCH_SHARE)]
    )
    if last - first < 2:
        raise InputError("the spectra span too few drift times to be aligned. Record a wider range.")
    width = np.median([crest(row, int(row.argmax())).width for row in spectra[:, first:last]])
    step = min(max(1, round(width / 2), -(-(last - first) // _MOST_BINS)), (last - first) // 2)
    return np.arange(first, last, step)
