"""The front end for differential mobility: a dispersion plot, pooled into cells of fixed voltages.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..recipe import ChainRecipe
from ..scan import Floats, Sample, Scan
from ..stored import require

# A peak is about a volt wide and bends slowly with the field, so finer cells would only repeat each other.
_MAX_ROWS_PER_POLARITY = 12
_CELL_V = 0.5
_MAX_COLUMNS = 100
# Most of a row holds no ions, so a low quantile of it is its baseline.
_BASELINE_QUANTILE = 0.1


class DispersionCells(FrontEnd, frozen=True, tag="dispersion-cells"):
    """A channel such as ``-600V/1.25V`` is the mean current of negative ions around those two voltages."""

    separation_edges: Floats
    compensation_edges: Floats

    closed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        edges = (self.separation_edges, self.compensation_edges)
        require(all(edge.ndim == 1 and (np.diff(edge) > 0).all() for edge in edges), "bad edges of cells")
        require(len(self.channels) == 2 * (len(edges[0]) - 1) * (len(edges[1]) - 1), "bad number of cells")

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        def prepare(scan: Scan) -> Scan:
            if len(scan.axes) != 2 or not np.ptp(scan.values) > 0:
                raise InvalidScanError("the scan holds no signal")
            current = scan.values * np.where(_is_negative(scan), -1.0, 1.0)[:, None]
            baseline = np.quantile(current, _BASELINE_QUANTILE, axis=1, keepdims=True)
            return Scan(current - baseline, scan.axes, "dms")

        return prepare

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        separation, compensation = (axis.values for axis in next(iter(prepared[0].scans)).axes)
        rows = _edges(np.unique(np.abs(separation)), _MAX_ROWS_PER_POLARITY)
        column_count = max(1, round(np.ptp(compensation) / _CELL_V))
        columns = _edges(compensation, min(column_count, _MAX_COLUMNS))
        names = (
            f"{sign}{row:.4g}V/{column:.2f}V"
            for sign in "+-"
            for row in (rows[:-1] + rows[1:]) / 2
            for column in (columns[:-1] + columns[1:]) / 2
        )
        return cls(tuple(names), rows, columns)

    def reader(self, recipe: ChainRecipe) -> Reader:
        def read(scan: Scan) -> Reading:
            rows = _cell_membership(np.abs(scan.axes[0].values), self.separation_edges)
            rows = np.vstack([rows * ~_is_negative(scan), rows * _is_negative(scan)])
            columns = _cell_membership(scan.axes[1].values, self.compensation_edges)
            points = np.outer(rows.sum(axis=1), columns.sum(axis=1))
            sums = rows @ scan.values @ columns.T
            means = sums / np.where(points, points, np.nan)
            return Reading(means.ravel(), {})

        return read


def _is_negative(scan: Scan) -> NDArray[np.bool_]:
    return np.signbit(scan.axes[0].values)


def _edges(points: Floats, max_cells: int) -> Floats:
    """Edges lie midway between points, so that no rounding moves a point to another cell."""
    step = float(np.diff(points).min()) if len(points) > 1 else 1.0
    between = np.r_[points[0] - step / 2, (points[:-1] + points[1:]) / 2, points[-1] + step / 2]
    chosen = np.linspace(0, len(points), max_cells + 1).round().astype(int)
    return np.asarray(between[np.unique(chosen)])


def _cell_membership(points: Floats, edges: Floats) -> Floats:
    return np.asarray((edges[:-1, None] <= points) & (points < edges[1:, None]), dtype=np.float64)
