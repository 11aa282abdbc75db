"""The shape that all peaks of a spectrum share, once scaled by their height and width.

Thresholds for which no source is given are empirical.
"""

from functools import cached_property
from typing import Self

import numpy as np

from ..numerics.peaks import MAD_TO_SIGMA
from ..scan import Floats
from ..stored import Stored, require

_HALF_RANGE_WIDTHS = 16
"""A shape is known for this many widths to each side, which takes in the pedestal before strong peaks."""

OFFSETS = np.linspace(-_HALF_RANGE_WIDTHS, _HALF_RANGE_WIDTHS, 2 * _HALF_RANGE_WIDTHS * 32 + 1)
GAUSSIAN = np.exp2(-4 * OFFSETS**2)

# A peak's area is counted over these widths, as the instrument's own software roughly does.
_CORE = (OFFSETS > -2.5) & (OFFSETS < 3.5)
# A median needs three to outvote one.
_MIN_PROFILES = 3
# A Hann window of unit sum, three quarters of a peak wide.
_SPREAD_KERNEL = np.hanning(25) / 12
# The least uncertainty of a shape: a fraction of its height in the core and in the tails, and a Lorentzian floor.
_TAILS_FROM_WIDTHS = 1.5
_CORE_UNCERTAINTY = 0.01
_TAIL_UNCERTAINTY = 0.25
_FLOOR_UNCERTAINTY = 0.003


class PeakShape(Stored, frozen=True):
    """``profile`` is the height at each of ``OFFSETS``, in widths from the centre, and ``doubt`` its uncertainty."""

    profile: Floats
    doubt: Floats

    def __post_init__(self) -> None:
        require(self.profile.shape == self.doubt.shape == OFFSETS.shape and self.area > 0, "bad peak shape")

    @classmethod
    def of(cls, profiles: Floats, noise: Floats, *, gaussian: bool) -> Self:
        """Take the median of strong peaks' profiles, whose own neighbours are outvoted. Too few give a Gaussian."""
        if len(profiles) < _MIN_PROFILES:
            return cls(GAUSSIAN, _min_uncertainty(GAUSSIAN))
        profile = np.maximum(np.median(profiles, axis=0), 0)
        spread = MAD_TO_SIGMA * np.median(np.abs(profiles - profile), axis=0)
        spread = np.sqrt(np.maximum(spread**2 - np.median(noise, axis=0) ** 2, 0))
        # In the tails a few peaks agree by chance at some offsets, so the uncertainty is spread to its neighbours.
        uncertainty = np.hypot(np.convolve(spread, _SPREAD_KERNEL, mode="same"), _min_uncertainty(profile))
        if gaussian:
            return cls(GAUSSIAN, np.hypot(uncertainty, profile - GAUSSIAN))
        return cls(profile, uncertainty)

    @cached_property
    def area(self) -> float:
        """The area of a peak of unit height and width."""
        return float(self.profile[_CORE].sum() * (OFFSETS[1] - OFFSETS[0]))

    @cached_property
    def _slope(self) -> Floats:
        return np.asarray(np.gradient(self.profile, OFFSETS))

    def at(self, offsets: Floats) -> Floats:
        return np.interp(offsets, OFFSETS, self.profile, 0, 0)

    def slope_at(self, offsets: Floats) -> Floats:
        return np.interp(offsets, OFFSETS, self._slope, 0, 0)

    def uncertainty_at(self, offsets: Floats) -> Floats:
        return np.interp(offsets, OFFSETS, self.doubt)


def _min_uncertainty(profile: Floats) -> Floats:
    relative = np.where(np.abs(OFFSETS) > _TAILS_FROM_WIDTHS, _TAIL_UNCERTAINTY, _CORE_UNCERTAINTY)
    return np.asarray(relative * profile + _FLOOR_UNCERTAINTY / (1 + OFFSETS**2))
