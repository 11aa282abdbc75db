"""The width of a peak as a function of its mass."""

from typing import Self

import numpy as np

from ..scan import Floats
from ..stored import Stored, require

_TIMING_SHARES = np.linspace(0, 1, 21)
_WIDTH_SCATTER = 0.06
_IONS_FOR_A_WIDTH = 100


class Resolution(Stored, frozen=True):
    """FWHM² = ``timing`` m + ``optics`` m²: a fixed spread in time, and one that grows with the flight."""

    timing: float
    optics: float

    def __post_init__(self) -> None:
        require(min(self.timing, self.optics) >= 0 and self.timing + self.optics > 0, "bad resolution")

    @classmethod
    def fit(cls, mz: Floats, widths: Floats, ions: Floats) -> Self:
        """Find the curve that most strong peaks lie on. A hidden neighbour widens a peak, so those above count less."""
        weights = ions / (ions + _IONS_FOR_A_WIDTH)
        pivot = float(np.average(mz, weights=weights))
        # Each curve is a width at the pivot, and the share of it that is timing. Every peak proposes a width.
        shapes = np.sqrt(
            _TIMING_SHARES[:, None] * mz / pivot + (1 - _TIMING_SHARES[:, None]) * (mz / pivot) ** 2
        )
        logs = np.log(widths / shapes)
        misfit = logs[:, None, :] - logs[:, np.argsort(-weights)[:40], None]
        agreement = np.exp(-0.5 * (misfit / _WIDTH_SCATTER) ** 2) * weights
        score = agreement.sum(axis=2) - 0.15 * (misfit < -2 * _WIDTH_SCATTER) @ weights
        # Where the masses lie too close together to tell, the resolving power is taken as constant.
        share, proposal = np.unravel_index((score - 0.1 * _TIMING_SHARES[:, None]).argmax(), score.shape)
        squared = np.exp(2 * np.average(logs[share], weights=agreement[share, proposal]))
        return cls(
            float(squared * _TIMING_SHARES[share] / pivot),
            float(squared * (1 - _TIMING_SHARES[share]) / pivot**2),
        )

    def width(self, mz: Floats) -> Floats:
        """Return the full width at half height, in Th."""
        return np.sqrt(self.timing * mz + self.optics * mz**2)
