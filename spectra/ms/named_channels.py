"""The front end for scans that already are a list of readings: unit masses, or the columns of a table."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from ..channels import channel_mz, list_channels
from ..coverage import Span
from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..polarity import check_polarity, shared_polarity
from ..recipe import ChainRecipe
from ..scan import Axis, Floats, Indices, Sample, Scan
from . import centroids, offgas_inputs
from .drift import corrected
from .peak_lists import PeakListWatch, shared_span
from .unit_mass import to_unit_masses, unit_axis

# A judgement: below this fraction of the faintest training scan, no sample is reaching the detector.
_COLLAPSED_FRACTION = 1e-3


class NamedChannels(FrontEnd, frozen=True, tag="named-channels"):
    """Learns which channels all training scans share, and finds them by name in later ones.

    ``faintest`` is the lowest base peak in training, if all scans stated the same ``unit``.
    Only a model of peak lists has a ``watch``. Bundles of format 1 have neither that nor a ``polarity``.
    """

    unit: str
    faintest: float
    polarity: str | None = None
    watch: PeakListWatch | None = None

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        def prepare(scan: Scan) -> Scan:
            if recipe.offgas:
                return offgas_inputs.as_channels(scan, recipe.offgas)
            if scan.technique == "ms" and not scan.values.any():
                raise InvalidScanError("every mass reads zero. Is the filament lit?")
            if centroids.is_centroided(scan):
                centroids.check_window(scan, recipe.ms.sum_s)
                return centroids.binned(scan, recipe.ms.bin_amu)
            if scan.axes[0].channels is None:
                scan = to_unit_masses(scan, recipe.ms)
            return corrected(scan)

        return prepare

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        polarity = shared_polarity(prepared)
        scans = [scan for sample in prepared for scan in sample.scans]
        axes = {
            scan.axes[0]: sample.name for sample in prepared for scan in sample.scans if scan.axes[0].channels
        }
        watch = None
        if not axes:
            bins = centroids.common_axis(scans, recipe.ms.bin_amu, shared_span(prepared))
            axes = {bins: ""}
            watch = PeakListWatch.fit(prepared, bins.values)
        first, *others = axes
        shared = first.channels or ()
        for axis in others:
            present = set(axis.channels or ())
            if present.isdisjoint(shared):
                raise InputError(
                    f"sample {axes[axis]} has none of the channels that the samples before it share "
                    f"({list_channels(shared)}). Train on scans of one kind."
                )
            shared = tuple(name for name in shared if name in present)
        # Sorted, so that the order of a table's columns has no bearing on the model.
        mz = dict(zip(first.channels or (), first.values, strict=True))
        unit = scans[0].unit if all(scan.unit == scans[0].unit for scan in scans) else ""
        ordered = sorted(shared, key=mz.__getitem__) if first.name == "mz" else sorted(shared)
        faintest = min(float(scan.values.max()) for scan in scans)
        return cls(tuple(ordered), unit, faintest, polarity, watch)

    @classmethod
    def spans(cls, scan: Scan) -> list[Span]:
        if centroids.is_centroided(scan):
            return [span for span in (centroids.scanned_span(scan), centroids.summed_span(scan)) if span]
        return super().spans(scan) if scan.axes[0].name == "mz" else []

    def reader(self, recipe: ChainRecipe) -> Reader:
        def read(scan: Scan) -> Reading:
            check_polarity(scan, self.polarity)
            if centroids.is_centroided(scan):
                return self._read_peak_list(scan)
            positions, absent = _positions(scan.axes[0], self)
            values = scan.values.take(positions).astype(np.float64, copy=False)
            if len(absent):
                values[absent] = np.nan
            # Normalisation would blow what is left of a collapsed signal up into a confident label.
            elif self.unit and scan.unit == self.unit and values.max() < _COLLAPSED_FRACTION * self.faintest:
                raise InvalidScanError(
                    "the signal is under a thousandth of that in training. Is the inlet blocked?"
                )
            return Reading(values, {}, offgas_inputs.doubt(scan) if recipe.offgas else None)

        return read

    def _read_peak_list(self, scan: Scan) -> Reading:
        mz = _masses(self)
        values = centroids.on_axis(scan, mz)
        if self.watch is None:
            return Reading(values, {})
        self.watch.check_range(scan, mz)
        return Reading(values, {}, self.watch.unexplained(scan, mz))

    def absent_from(self, axis: Axis) -> frozenset[str]:
        if axis.name == centroids.CENTROID:
            return frozenset(name for name in self.channels if np.isnan(channel_mz(name)))
        if axis.channels is None and axis.name == "mz":
            axis = unit_axis(axis)
        return frozenset(self.channels).difference(axis.channels or ())


@lru_cache(maxsize=64)
def _masses(front_end: NamedChannels) -> Floats:
    return np.array([channel_mz(name) for name in front_end.channels])


@lru_cache(maxsize=64)
def _positions(axis: Axis, front_end: NamedChannels) -> tuple[Indices, Indices]:
    position_of = {name: position for position, name in enumerate(axis.channels or ())}
    positions = np.array([position_of.get(name, -1) for name in front_end.channels], dtype=np.intp)
    return positions, np.flatnonzero(positions < 0)
