"""Watching the whole mass axis for peaks that training never saw."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import msgspec
import numpy as np

from ..ceiling import Ceiling, Profile
from ..coverage import Span, mass_span
from ..scan import Floats, Sample
from ..stored import Stored, require
from .mean_spectrum import CELLS_PER_PEAK, MeanSpectrum, cell_edges
from .tracking import Calibrated

# Judgements. So many ions are far above the counting noise of an empty stretch, and a peak with less than
# this fraction of all ions is a trace: at a third of it, 2 of 158 real held-out spectra were flagged.
_NOISE_IONS = 30
_MIN_FRACTION = 3e-4


class PeakWatch(Stored, frozen=True):
    """Windows two peak widths wide that overlap by half, so that one of them holds most of any peak.

    ``edges`` are their ends in Th, across the range that all training spectra cover. A window's height is its
    signal above ``noise``, as a fraction of the whole spectrum's, which cancels the detector's gain.
    """

    edges: Floats
    noise: float
    ceiling: Ceiling

    def __post_init__(self) -> None:
        require(self.edges.shape == (len(self.ceiling.limits) + 2,), "the limits do not fit the mass axis")

    @classmethod
    def fit(cls, prepared: Sequence[Sample], mean: MeanSpectrum, per_ion: float) -> Self:
        """Fit to calibrated samples and their mean. ``per_ion`` is the signal of one ion in one live spectrum."""
        shared = mean.cells[np.isfinite(mean.signal)]
        edges = cell_edges(mean.step, np.arange(shared[0], shared[-1], CELLS_PER_PEAK))
        count = len(edges) - 2
        watch = cls(edges, _NOISE_IONS * per_ion, Ceiling(np.ones(count)))

        def profiles_of(sample: Sample) -> Iterator[Profile]:
            for scan in sample.scans:
                assert isinstance(scan, Calibrated)
                yield Profile.along_axis(watch._heights(scan.counts_up_to(edges)))

        return msgspec.structs.replace(
            watch, ceiling=Ceiling.fit(prepared, profiles_of, count, _MIN_FRACTION)
        )

    @cached_property
    def span(self) -> Span:
        return mass_span(float(self.edges[0]), float(self.edges[-1]))

    def unexplained(self, running_sum: Floats) -> str | None:
        """Name the strongest new peak, if there is one, from a spectrum's counts up to each of ``edges``."""
        excess = self.ceiling.excess(self._heights(running_sum))
        if excess is None:
            return None
        window = slice(excess.position, excess.position + 3)
        centres = (self.edges[window][1:] + self.edges[window][:-1]) / 2
        mz = np.average(centres, weights=np.abs(np.diff(running_sum[window])))
        return excess.reason(f"m/z {mz:.2f}")

    def _heights(self, running_sum: Floats) -> Floats:
        total = max(float(running_sum[-1] - running_sum[0]), self.noise)
        return (running_sum[2:] - running_sum[:-2] - self.noise) / total
