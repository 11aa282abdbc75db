"""How much signal each place of a spectrum may hold before it is a compound that training never saw.

A model's channels are blind to what lies between them. So each front end also cuts the whole spectrum into
cells, and compares every scan with the most that training had in each.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from .scan import Floats, Indices, Sample
from .stored import Stored, require

REASON_START = "a strong signal that training lacks"

# Judgements, checked on real GC-IMS and PTR-TOF files and on the simulator. A known compound may grow this
# far past training before it counts as new.
_KNOWN_ALLOWANCE = 3.0
# A new compound must be this many times as strong as those that come and go in the training samples.
_STRAY_ALLOWANCE = 2.0


class Profile(NamedTuple):
    """A scan's signal ``at`` each cell, and the highest ``near`` enough to move into it in another scan."""

    at: Floats
    near: Floats

    @classmethod
    def along_axis(cls, heights: Floats) -> Self:
        """Make the profile of a row of cells, in which a peak may move by one."""
        padded = np.pad(heights, 1, mode="edge")
        return cls(heights, np.maximum(np.maximum(padded[:-2], padded[2:]), heights))


class Excess(NamedTuple):
    """The position of a signal among those tested, and how many times its limit it is."""

    position: int
    ratio: float

    def reason(self, place: str) -> str:
        return f"{REASON_START} ({self.ratio:.1f} times the limit) at {place}"


class Ceiling(Stored, frozen=True):
    """A limit for each cell of a spectrum."""

    limits: Floats

    def __post_init__(self) -> None:
        require(self.limits.ndim == 1 and (self.limits > 0).all(), "bad limits of new compounds")

    @classmethod
    def fit(
        cls,
        samples: Sequence[Sample],
        profiles_of: Callable[[Sample], Iterable[Profile]],
        cell_count: int,
        min_limit: float,
    ) -> Self:
        """Set each limit by the second highest sample, so that one contaminated sample cannot raise it.

        Args:
            samples: The prepared training samples.
            profiles_of: Yields the profile of each valid scan of a sample.
            cell_count: The number of cells.
            min_limit: No weaker signal counts as strong.
        """
        highest = np.zeros(cell_count)
        highest_near = np.zeros(cell_count)
        second_near = np.zeros(cell_count)
        source = np.zeros(cell_count, dtype=np.intp)
        for position, profile in enumerate(_sample_maxima(samples, profiles_of, cell_count)):
            second_near = np.maximum(second_near, np.minimum(highest_near, profile.near))
            highest_near = np.maximum(highest_near, profile.near)
            source[profile.at > highest] = position
            highest = np.maximum(highest, profile.at)
        known = _KNOWN_ALLOWANCE * second_near
        is_stray = highest > known
        stray_limit = _STRAY_ALLOWANCE * _second_strongest(highest[is_stray], source[is_stray])
        return cls(np.maximum(known, max(stray_limit, min_limit)))

    def excess(self, heights: Floats, cells: Indices | None = None) -> Excess | None:
        """Find the signal that is furthest above its limit. ``cells`` places them, if there is not one a cell."""
        limits = self.limits if cells is None else self.limits[cells]
        over = heights - limits
        if not (over > 0).any():
            return None
        position = int(np.nanargmax(over))
        return Excess(position, float(heights[position] / limits[position]))


def _sample_maxima(
    samples: Sequence[Sample], profiles_of: Callable[[Sample], Iterable[Profile]], cell_count: int
) -> Iterator[Profile]:
    samples_by_label = Counter(sample.label for sample in samples)
    for sample in samples:
        maxima = Profile(np.zeros(cell_count), np.zeros(cell_count))
        for profile in profiles_of(sample):
            maxima = Profile(np.fmax(maxima.at, profile.at), np.fmax(maxima.near, profile.near))
        yield maxima
        # The only sample of a class has no other to confirm its compounds, so it counts twice.
        if samples_by_label[sample.label] == 1:
            yield maxima


def _second_strongest(heights: Floats, source: Indices) -> float:
    """Return the greatest height that is not from the same sample as the greatest of all."""
    if not len(heights):
        return 0.0
    return float(heights[source != source[heights.argmax()]].max(initial=0))
