"""A recorded axis, which may have gaps, and moving counts from it to another without making or losing any.

Thresholds for which no source is given are empirical.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidScanError
from ..scan import Axis, Floats

_MIN_POINTS = 256
# A jump of more than this many steps is a range that was not recorded.
_GAP_STEPS = 3
# A few knots suffice between gaps, and make every later look-up quick.
_POINTS_PER_KNOT = 64


class FlightAxis:
    """Converts between points of a spectrum and flight, the square root of the file's own m/z."""

    def __init__(self, mz: Floats) -> None:
        # Some axes start before the time of mass zero, where they fall or stand still.
        first = int(np.flatnonzero(mz < 1).max(initial=-1)) + 1
        flight = np.sqrt(mz[first:])
        steps = np.diff(flight)
        if len(flight) < _MIN_POINTS or not (steps > 0).all():
            raise InvalidScanError(f"a TOF spectrum needs {_MIN_POINTS} or more points on a rising mass axis")
        self.mz = mz
        self.step = float(np.median(steps))
        gaps = np.flatnonzero(steps > _GAP_STEPS * self.step)
        knots = np.unique(np.r_[np.arange(0, len(flight), _POINTS_PER_KNOT), gaps, gaps + 1, len(flight) - 1])
        self._flight = flight[knots]
        self._points = (knots + first).astype(np.float64)
        self._ends = flight[np.r_[0, np.column_stack([gaps, gaps + 1]).ravel(), len(flight) - 1]]

    def point_at(self, flight: Floats) -> Floats:
        points: Floats = np.interp(flight, self._flight, self._points)
        return points

    def flight_at(self, points: Floats) -> Floats:
        return np.asarray(np.interp(points, self._points, self._flight))

    def covers(self, flight: Floats) -> NDArray[np.bool_]:
        """Tell which flights lie in a recorded range."""
        return np.asarray(np.searchsorted(self._ends, flight) % 2 == 1)

    def span(self) -> Floats:
        """Return the first and the last flight."""
        return self._ends[[0, -1]]


@lru_cache(maxsize=8)
def flight_axis(axis: Axis) -> FlightAxis:
    return FlightAxis(axis.values)


def counts_up_to(values: NDArray[Any], points: Floats) -> Floats:
    """Return the signal summed up to each fractional point. Differences of this rebin it, and conserve its total."""
    before = np.cumsum(values, dtype=np.float64)
    whole = np.minimum((points + 0.5).astype(np.intp), len(values) - 1)
    return np.asarray(before[whole] - values[whole] * (whole + 0.5 - points))
