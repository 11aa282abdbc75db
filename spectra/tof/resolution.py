"""The width of a peak as a function of its mass.

Thresholds for which no source is given are empirical.
"""

from typing import Self

import numpy as np

from ..scan import Floats
from ..stored import Stored, require

# The fractions of the squared width that are tried for the timing term.
_TIMING_FRACTIONS = np.linspace(0, 1, 21)
# The relative scatter of single peaks' widths about the curve.
_WIDTH_SCATTER = 0.06
# A peak of this many ions has half the weight of a very strong one.
_HALF_WEIGHT_IONS = 100
# Only this many of the strongest peaks propose a width, which bounds the cost.
_MAX_PROPOSALS = 40
# A neighbour can widen a peak but not narrow it, so each narrow peak counts against a curve.
_NARROW_PEAK_PENALTY = 0.15
# Where the masses lie too close together to tell, this favours a constant resolving power.
_TIMING_PENALTY = 0.1


class Resolution(Stored, frozen=True):
    """FWHM² = ``timing`` m + ``optics`` m²: a fixed spread in time, and one that grows with the flight."""

    timing: float
    optics: float

    def __post_init__(self) -> None:
        require(min(self.timing, self.optics) >= 0 and self.timing + self.optics > 0, "bad resolution")

    @classmethod
    def fit(cls, mz: Floats, widths: Floats, ions: Floats) -> Self:
        """Find the curve that most strong peaks lie on. A hidden neighbour widens a peak, so those above count less."""
        weights = ions / (ions + _HALF_WEIGHT_IONS)
        pivot = float(np.average(mz, weights=weights))
        # Each curve is a width at the pivot, and the fraction of it that is timing. Every peak proposes a width.
        shapes = np.sqrt(
            _TIMING_FRACTIONS[:, None] * mz / pivot + (1 - _TIMING_FRACTIONS[:, None]) * (mz / pivot) ** 2
        )
        logs = np.log(widths / shapes)
        residuals = logs[:, None, :] - logs[:, np.argsort(-weights)[:_MAX_PROPOSALS], None]
        agreement = np.exp(-0.5 * (residuals / _WIDTH_SCATTER) ** 2) * weights
        score = agreement.sum(axis=2) - _NARROW_PEAK_PENALTY * (residuals < -2 * _WIDTH_SCATTER) @ weights
        score -= _TIMING_PENALTY * _TIMING_FRACTIONS[:, None]
        best, proposal = np.unravel_index(score.argmax(), score.shape)
        squared_width = np.exp(2 * np.average(logs[best], weights=agreement[best, proposal]))
        timing = squared_width * _TIMING_FRACTIONS[best] / pivot
        optics = squared_width * (1 - _TIMING_FRACTIONS[best]) / pivot**2
        return cls(float(timing), float(optics))

    def width(self, mz: Floats) -> Floats:
        """Return the full width at half height, in Th."""
        return np.sqrt(self.timing * mz + self.optics * mz**2)
