"""Scans that lie far from every training row. A new class or a drifted scan often lies between the known ones."""

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

# With one discriminant axis, some training row is nearly always at no distance, which would cancel the product.
# This adds, squared, half a within-class standard deviation on each axis.
_DISCRIMINANT_FLOOR = 0.25
# A label needs a row of its own class within this multiple of the joint limit. That limit is for the nearest row of
# any class, which is nearer where classes overlap. Chosen on five real data sets at once.
_OWN_CLASS_MARGIN = 2.0
# Bounds the memory of one table of distances.
_ROWS_PER_BLOCK = 256


class NeighbourTest(Stored, frozen=True):
    """How far a known scan may lie from the nearest training row.

    Attributes:
        discriminant: Channels × axes. It takes standardised rows to where the classes differ, in within-class
            standard deviations. A quantity has no axes.
        limits: For three squared distances: over all channels, on the discriminant axes, and the geometric mean
            of the two to one and the same row.
    """

    discriminant: Floats
    limits: tuple[float, float, float]

    def __post_init__(self) -> None:
        require(self.discriminant.ndim == 2 and min(self.limits) > 0, "bad limits for the nearest row")

    @property
    def own_class_limit(self) -> float:
        """The limit for the joint distance to the nearest row of the predicted class."""
        return _OWN_CLASS_MARGIN * self.limits[2]


class NeighbourIndex:
    """Standardised training rows, ready to be searched."""

    def __init__(self, rows: Floats, discriminant: Floats) -> None:
        self.rows = rows
        self._discriminant = discriminant
        self._in_channels = _Space(rows)
        self._on_axes = _Space(rows @ discriminant)

    def completed(self, rows: Floats) -> Floats:
        """Fill each NaN, in place, from the training row that is nearest in the channels which were measured."""
        for row in np.isnan(rows.sum(axis=1)).nonzero()[0]:
            is_missing = np.isnan(rows[row])
            nearest = np.square(self.rows[:, ~is_missing] - rows[row, ~is_missing]).sum(axis=1).argmin()
            rows[row, is_missing] = self.rows[nearest, is_missing]
        return rows

    def distances(self, rows: Floats) -> tuple[Floats, Indices]:
        """Return rows × the three distances of ``NeighbourTest``, and the nearest training row of each."""
        distances = np.zeros((len(rows), 3))
        nearest = np.zeros(len(rows), dtype=np.intp)
        for start in range(0, len(rows), _ROWS_PER_BLOCK):
            block = slice(start, start + _ROWS_PER_BLOCK)
            in_channels = self._in_channels.squared_distances(rows[block])
            nearest[block] = in_channels.argmin(axis=1)
            distances[block, 0] = in_channels.min(axis=1)
            if self._discriminant.size:
                on_axes = self._distances_on_axes(rows[block])
                distances[block, 1] = on_axes.min(axis=1)
                distances[block, 2] = np.sqrt((in_channels * on_axes).min(axis=1))
        return distances, nearest

    def joint_distance(self, row: Floats, among: NDArray[np.bool_]) -> float:
        """Return the last of the three distances, to the nearest of the marked training rows."""
        products = self._in_channels.squared_distances(row[None]) * self._distances_on_axes(row[None])
        return float(np.sqrt(products[0, among].min(initial=np.inf)))

    def _distances_on_axes(self, rows: Floats) -> Floats:
        distances = self._on_axes.squared_distances(rows @ self._discriminant)
        distances += _DISCRIMINANT_FLOOR * self._discriminant.shape[1]
        return distances


class _Space:
    def __init__(self, rows: Floats) -> None:
        self._columns = np.ascontiguousarray(-2 * rows.T)
        self._squared_norms = np.square(rows).sum(axis=1)

    def squared_distances(self, rows: Floats) -> Floats:
        distances: Floats = rows @ self._columns
        distances += self._squared_norms
        distances += np.square(rows).sum(axis=1, keepdims=True)
        return np.maximum(distances, 0, out=distances)
