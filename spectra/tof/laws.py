"""Calibration laws, and the choice among them by leave-one-out error.

Flight time is measured by the square root of the file's own m/z, which is a straight line in it or nearly so.
Thresholds for which no source is given are empirical.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..scan import Floats

# Each law is linear in its terms, and gives the square root of the mass or, for the quadratic, the mass.
_TERMS: Mapping[str, Callable[[Floats], list[Floats]]] = {
    "square-root": lambda flight: [np.ones_like(flight), flight],
    "quadratic": lambda flight: [np.ones_like(flight), flight, flight**2],
    "power": lambda flight: [np.ones_like(flight), flight, flight * np.log(flight)],
}
# A law is tabulated at this many flights between its outer calibrants.
_KNOTS = 200
# The table ends at this flight, which is m/z 1e6 and beyond any spectrum.
_MAX_FLIGHT = 1000.0
# Laws of three parameters are tried only with twice as many calibrants.
_MIN_CALIBRANTS_FOR_CURVE = 6
# A third parameter must cut the error to this fraction.
_REQUIRED_ERROR_RATIO = 0.8


@dataclass(frozen=True)
class Law:
    """A fitted law, tabulated so that it is read either way. ``errors_ppm`` are of each calibrant left out."""

    name: str
    flight: Floats
    root_mz: Floats
    errors_ppm: Floats

    def mz_at(self, flight: Floats) -> Floats:
        return np.square(np.interp(flight, self.flight, self.root_mz))

    def flight_of(self, mz: Floats) -> Floats:
        return np.interp(np.sqrt(mz), self.root_mz, self.flight)


UNCHANGED = Law("none", np.array([0, _MAX_FLIGHT]), np.array([0, _MAX_FLIGHT]), np.empty(0))


def best_law(flight: Floats, mz: Floats, uncertainty_ppm: Floats) -> Law:
    """Fit the law that best predicts a calibrant from the others, weighing each by its ``uncertainty_ppm``."""
    names = list(_TERMS) if len(mz) >= _MIN_CALIBRANTS_FOR_CURVE else ["square-root"]
    laws = [_fit(name, flight, mz, uncertainty_ppm) for name in names]

    def loss(law: Law) -> float:
        mean_error = float(np.log1p(np.abs(law.errors_ppm) / uncertainty_ppm).mean())
        return mean_error * _REQUIRED_ERROR_RATIO if law is laws[0] else mean_error

    return min(laws, key=loss) if len(laws) > 1 else laws[0]


def _fit(name: str, flight: Floats, mz: Floats, uncertainty_ppm: Floats) -> Law:
    power = 1.0 if name == "quadratic" else 0.5
    scale = 1 / (power * mz**power * uncertainty_ppm * 1e-6)
    design = np.column_stack(_TERMS[name](flight)) * scale[:, None]
    solver = np.linalg.pinv(design)
    parameters = solver @ (mz**power * scale)
    leverage = np.einsum("ij,ji->i", design, solver)
    residual_ppm = (design @ parameters - mz**power * scale) * uncertainty_ppm
    errors_ppm = residual_ppm / np.maximum(1 - leverage, 1e-9) if len(mz) > 2 else np.empty(0)

    # A curve is never followed past its calibrants, where the quadratic errs by hundreds of ppm: its tangent is.
    knots = np.linspace(flight.min(), flight.max(), _KNOTS)
    root_mz = (np.column_stack(_TERMS[name](knots)) @ parameters) ** (0.5 / power)
    slopes = np.diff(root_mz)[[0, -1]] / (knots[1] - knots[0])
    ends = root_mz[[0, -1]] + slopes * (np.array([0, _MAX_FLIGHT]) - knots[[0, -1]])
    return Law(name, np.r_[0, knots, _MAX_FLIGHT], np.r_[ends[0], root_mz, ends[1]], errors_ppm)
