"""Spectra of any technique as a bounded row of cells, which is what is traced and mapped."""

import math
from collections.abc import Sequence

import numpy as np

from ....spectra.errors import InputError
from ....spectra.ms import centroids
from ....spectra.scan import Axis, Floats, Scan

# Judgements: finer than a screen, and small enough to keep for every half minute of a long record.
_MAX_CELLS_BY_DIMENSIONS = {1: 4096, 2: 64}
# Lists of peaks have no positions in common, so they are summed by whole masses, up to this one.
_LAST_WHOLE_MASS = 2000
# A click this far beyond the ends of an axis, as a fraction of its range, still means the end.
_REACH = 0.05

WHOLE_MASSES = Axis.of_channels(range(1, _LAST_WHOLE_MASS + 1))
TOTAL = "raw:total"


def on_whole_masses(scan: Scan) -> Floats:
    if not scan.values.size:
        return np.zeros(len(WHOLE_MASSES))
    return centroids.on_axis(centroids.binned(scan, 1), WHOLE_MASSES.values)


class Grid:
    """A cell is one point, or in a long spectrum the highest of a few neighbours. Named channels are never joined.

    A scan's row holds its cells, and then the sum of all its points.
    """

    def __init__(self, axes: Sequence[Axis], unit: str) -> None:
        self.unit = unit
        self._source_shape = [len(axis) for axis in axes]
        self._starts = []
        self.axes = []
        for axis in axes:
            width = 1 if axis.channels else math.ceil(len(axis) / _MAX_CELLS_BY_DIMENSIONS[len(axes)])
            starts = np.arange(0, len(axis), width)
            middles = np.add.reduceat(axis.values, starts) / np.diff(starts, append=len(axis))
            self._starts.append(starts)
            self.axes.append(Axis(axis.name, axis.unit, middles, axis.channels))
        self.shape = tuple(len(axis) for axis in self.axes)
        self.size = math.prod(self.shape)

    def rows(self, spectra: Floats) -> Floats:
        """Turn flattened spectra, one in each row, into rows of cells."""
        cells = spectra.reshape(len(spectra), *self._source_shape)
        for dimension, starts in enumerate(self._starts, 1):
            if len(starts) < cells.shape[dimension]:
                cells = np.fmax.reduceat(cells, starts, axis=dimension)
        return np.column_stack([cells.reshape(len(spectra), -1), np.nansum(spectra, axis=1)])

    def column(self, series_id: str) -> int | None:
        """Find a trace in a row, or return ``None`` if these spectra do not cover it."""
        group, _, name = series_id.partition(":")
        channels = self.axes[0].channels or ()
        if group == "raw" and name in channels and len(self.axes) == 1:
            return channels.index(name)
        if group == "raw":
            return self.size if series_id == TOTAL else None
        position = parse_position(series_id)
        if len(position) != len(self.axes):
            return None
        nearest = []
        for axis, value in zip(self.axes, position, strict=True):
            distances = np.abs(axis.values - value)
            is_inside = axis.values.min() <= value <= axis.values.max()
            if not is_inside and distances.min() > _REACH * np.ptp(axis.values):
                return None
            nearest.append(int(distances.argmin()))
        return int(np.ravel_multi_index(nearest, self.shape))

    def series_id(self, cell: int) -> str:
        if self.axes[0].channels and len(self.axes) == 1:
            return f"raw:{self.axes[0].channels[cell]}"
        indices = np.unravel_index(cell, self.shape)
        return "at:" + ",".join(f"{axis.values[at]:.7g}" for axis, at in zip(self.axes, indices, strict=True))

    def name(self, series_id: str) -> str:
        """Say what is traced. For a position, that is the cell nearest to it."""
        cell = self.column(series_id)
        if cell is None or cell == self.size:
            return series_id.partition(":")[2]
        parts = []
        for axis, at in zip(self.axes, np.unravel_index(cell, self.shape), strict=True):
            place = axis.channels[at] if axis.channels else f"{axis.values[at]:.6g}"
            if axis.name == "mz":
                parts.append(f"m/z {place}")
            else:
                parts.append(place if axis.channels else f"{axis.name} {place} {axis.unit}".strip())
        return ", ".join(parts)


def parse_position(series_id: str) -> list[float]:
    group, _, text = series_id.partition(":")
    try:
        position = [float(part) for part in text.split(",")]
    except ValueError:
        position = [math.nan]
    if group != "at" or not all(map(math.isfinite, position)):
        raise InputError(f"{series_id!r} names no trace. Choose one from the list, or a position like at:44.")
    return position
