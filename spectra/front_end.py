"""The part of the chain that differs by technique: from a scan to one number for each named channel."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .coverage import Span
from .recipe import ChainRecipe
from .scan import Axis, Floats, Sample, Scan
from .stored import Stored


class Reading(NamedTuple):
    """A value for each channel, NaN where the scan has none, and what the steps measured on the way."""

    values: Floats
    diagnostics: Mapping[str, float]
    unexplained: str | None = None
    """Where the scan has a strong signal that no channel covers. That makes it ``unknown``, with this reason."""


Preparer = Callable[[Scan], Scan]
Reader = Callable[[Scan], Reading]


class FrontEnd(Stored, frozen=True):
    """A front end works in two stages, so that validation repeats only the one that learns.

    A *preparer* knows the recipe and nothing else, and runs once over each sample. A *reader* applies what
    ``fit`` found in prepared training samples. Both follow one stream of scans and may remember earlier
    ones, and both raise ``InvalidScanError`` for a scan that they cannot trust.
    """

    channels: tuple[str, ...]

    closed: ClassVar[bool] = True
    """Whether channels named by m/z are parts of a whole (closed data), so that their total can normalise them."""

    @classmethod
    def sample_window(cls, scans: Iterable[Scan], recipe: ChainRecipe) -> NDArray[np.bool_] | None:
        """Mark the scans of a file that are of its sample, if it may also hold others."""
        return None

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        """Return the steps that need no training, for one stream of raw scans."""
        raise NotImplementedError

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        """Fit the front end to prepared samples. Raises ``InputError`` if they do not allow it."""
        raise NotImplementedError

    @classmethod
    def spans(cls, scan: Scan) -> list[Span]:
        """Return the range that a prepared scan covers along each axis, where that is known."""
        return [Span.of(axis) for axis in scan.axes]

    def reader(self, recipe: ChainRecipe) -> Reader:
        """Return the fitted steps, for one stream of prepared scans."""
        raise NotImplementedError

    def note(self, position: int) -> str:
        """Say what is known of a channel beyond its name."""
        return ""

    def absent_from(self, axis: Axis) -> frozenset[str]:
        """Name the channels that scans on this axis cannot give, as far as the axis alone tells."""
        return frozenset()
