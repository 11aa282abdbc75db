"""The shape that all peaks of a spectrum share, once scaled by their height and width."""

from functools import cached_property
from typing import Self

import numpy as np

from ..scan import Floats
from ..stored import Stored, require

REACH = 16
"""A shape is known for this many widths to each side, which takes in the pedestal before strong peaks."""

OFFSETS = np.linspace(-REACH, REACH, 2 * REACH * 32 + 1)
GAUSSIAN = np.exp2(-4 * OFFSETS**2)

# A peak's area is counted over these widths, as the instrument's own software roughly does.
_CORE = (OFFSETS > -2.5) & (OFFSETS < 3.5)


class PeakShape(Stored, frozen=True):
    """``profile`` is the height at each of ``OFFSETS``, in widths from the centre, and ``doubt`` its uncertainty."""

    profile: Floats
    doubt: Floats

    def __post_init__(self) -> None:
        require(self.profile.shape == self.doubt.shape == OFFSETS.shape and self.area > 0, "bad peak shape")

    @classmethod
    def of(cls, profiles: Floats, noise: Floats, *, gaussian: bool) -> Self:
        """Take the median of strong peaks' profiles, whose own neighbours are outvoted. Too few give a Gaussian."""
        if len(profiles) < 3:
            return cls(GAUSSIAN, _least_doubt(GAUSSIAN))
        profile = np.maximum(np.median(profiles, axis=0), 0)
        spread = 1.4826 * np.median(np.abs(profiles - profile), axis=0)
        spread = np.sqrt(np.maximum(spread**2 - np.median(noise, axis=0) ** 2, 0))
        # In the tails a few peaks agree by chance at some offsets, so the doubt is spread to its neighbours.
        doubt = np.hypot(np.convolve(spread, np.hanning(25) / 12, mode="same"), _least_doubt(profile))
        return cls(GAUSSIAN, np.hypot(doubt, profile - GAUSSIAN)) if gaussian else cls(profile, doubt)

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

    def doubt_at(self, offsets: Floats) -> Floats:
        return np.interp(offsets, OFFSETS, self.doubt)


def _least_doubt(profile: Floats) -> Floats:
    tails = np.abs(OFFSETS) > 1.5
    return np.asarray(np.where(tails, 0.25, 0.01) * profile + 0.003 / (1 + OFFSETS**2))
