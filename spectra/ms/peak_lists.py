"""What a model knows of lists of peaks beyond its channels: the masses scanned, and how little lay elsewhere."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from ..ceiling import Ceiling, Profile
from ..channels import channel_name
from ..coverage import Span, check_coverage, mass_span
from ..errors import InvalidScanError
from ..scan import Floats, Sample, Scan
from ..stored import Stored, require
from .centroids import scanned_span, summed_span

# A judgement: a peak under this fraction of the base peak is a trace.
_MIN_FRACTION = 0.05


class PeakListWatch(Stored, frozen=True):
    """``windows`` are the mass ranges that training scans stated. A stitched run has several.

    ``summed_s`` are the retention times that all summed runs covered.
    The ceiling has one cell, for the strongest bin that is no channel, as a fraction of the base peak.
    """

    windows: tuple[tuple[float, float], ...]
    summed_s: tuple[float, float] | None
    ceiling: Ceiling

    def __post_init__(self) -> None:
        require(len(self.ceiling.limits) == 1, "bad limit of new compounds")

    @classmethod
    def fit(cls, prepared: Sequence[Sample], mz: Floats) -> Self:
        """Fit to binned samples, given the masses of the channels."""
        shared = shared_span(prepared)
        windows = set()
        for span in (scanned_span(scan) for sample in prepared for scan in sample.scans):
            if span and shared and span.first < shared.last and span.last > shared.first:
                windows.add((max(span.first, shared.first), min(span.last, shared.last)))

        def profiles_of(sample: Sample) -> Iterator[Profile]:
            return (
                Profile.along_axis(_unlisted(scan, mz, shared).max(keepdims=True)) for scan in sample.scans
            )

        sums = [span for sample in prepared for span in map(summed_span, sample.scans) if span]
        summed_s = (max(span.first for span in sums), min(span.last for span in sums)) if sums else None
        return cls(tuple(sorted(windows)), summed_s, Ceiling.fit(prepared, profiles_of, 1, _MIN_FRACTION))

    def check_range(self, scan: Scan, mz: Floats) -> None:
        """Raise ``InvalidScanError`` if the scan left channels unmeasured, or sums a run that was cut short."""
        if self.summed_s and (run := summed_span(scan)):
            trained = Span(run.name, run.unit, *self.summed_s)
            if run.falls_short_of(trained):
                raise InvalidScanError(f"the run covers {run}, but the model needs {trained}")
        span = scanned_span(scan)
        if span is None or not all(span.falls_short_of(mass_span(*window)) for window in self.windows):
            return
        lost = [channel_name(mass) for mass in mz[(mz < span.first) | (mz > span.last)]]
        check_coverage(span, self._trained_span() or mass_span(mz[0], mz[-1]), lost)

    def unexplained(self, scan: Scan, mz: Floats) -> str | None:
        """Name the strongest bin that is no channel, if it is too strong."""
        heights = _unlisted(scan, mz, self._trained_span())
        excess = self.ceiling.excess(heights, np.zeros(len(heights), dtype=np.intp))
        return excess.reason(f"m/z {channel_name(scan.axes[0].values[excess.position])}") if excess else None

    def _trained_span(self) -> Span | None:
        return mass_span(self.windows[0][0], max(last for _, last in self.windows)) if self.windows else None


def shared_span(prepared: Sequence[Sample]) -> Span | None:
    """Return the masses scanned in every sample that states a range, or ``None`` if none does."""
    firsts = []
    lasts = []
    for sample in prepared:
        if spans := [span for span in map(scanned_span, sample.scans) if span]:
            firsts.append(min(span.first for span in spans))
            lasts.append(max(span.last for span in spans))
    return mass_span(max(firsts), min(lasts)) if firsts else None


def _unlisted(scan: Scan, mz: Floats, trained: Span | None) -> Floats:
    """Return each bin's fraction of the base peak, or zero if it is a channel or training never scanned it."""
    bins = scan.axes[0].values
    values = scan.values
    if trained:
        values = values * ((bins >= trained.first) & (bins <= trained.last))
    is_listed = mz[np.searchsorted(mz, bins).clip(max=len(mz) - 1)] == bins
    base_peak = values.max()
    return np.where(is_listed, 0.0, values / base_peak) if base_peak > 0 else np.zeros(len(bins))
