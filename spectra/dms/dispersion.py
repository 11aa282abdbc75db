"""The front end for differential mobility: a dispersion plot, pooled into cells of fixed voltages."""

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
_MAX_ROWS_A_POLARITY = 12
_CELL_V = 0.5
_MAX_COLUMNS = 100
_FLOOR_QUANTILE = 0.1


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
            return Scan(
                current - np.quantile(current, _FLOOR_QUANTILE, axis=1, keepdims=True), scan.axes, "dms"
            )

        return prepare

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        separation, compensation = (axis.values for axis in next(iter(prepared[0].scans)).axes)
        rows = _edges(np.unique(np.abs(separation)), _MAX_ROWS_A_POLARITY)
        columns = _edges(compensation, min(max(1, round(np.ptp(compensation) / _CELL_V)), _MAX_COLUMNS))
        names = (
            f"{sign}{row:.4g}V/{column:.2f}V"
            for sign in "+-"
            for row in (rows[:-1] + rows[1:]) / 2
            for column in (columns[:-1] + columns[1:]) / 2
        )
        return cls(tuple(names), rows, columns)

    def reader(self, recipe: ChainRecipe) -> Reader:
        def read(scan: Scan) -> Reading:
            rows = _pooling(np.abs(scan.axes[0].values), self.separation_edges)
            rows = np.vstack([rows * ~_is_negative(scan), rows * _is_negative(scan)])
            columns = _pooling(scan.axes[1].values, self.compensation_edges)
            points = np.outer(rows.sum(axis=1), columns.sum(axis=1))
            return Reading((rows @ scan.values @ columns.T / np.where(points, points, np.nan)).ravel(), {})

        return read


def _is_negative(scan: Scan) -> NDArray[np.bool_]:
    return np.signbit(scan.axes[0].values)


def _edges(points: Floats, most: int) -> Floats:
    """Edges lie midway between points, so that no rounding moves a point to another cell."""
    step = float(np.diff(points).min()) if len(points) > 1 else 1.0
    between = np.r_[points[0] - step / 2, (points[:-1] + points[1:]) / 2, points[-1] + step / 2]
    return np.asarray(between[np.unique(np.linspace(0, len(points), most + 1).round().astype(int))])


def _pooling(points: Floats, edges: Floats) -> Floats:
    return np.asarray((edges[:-1, None] <= points) & (points < edges[1:, None]), dtype=np.float64)
