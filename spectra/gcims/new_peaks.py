"""Watching the whole run for peaks that training never saw."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..ceiling import Ceiling, Excess, Profile
from ..scan import Floats, Indices, Sample
from ..stored import Stored, require
from .matching import Spots

# Cells along retention time and drift time: about one for each peak width of a long run, or finer.
_SHAPE = (256, 128)
# A judgement: a peak under this fraction of the RIP, or without one of the tallest peak, is a trace.
_MIN_FRACTION = 0.05
# A training peak vouches for the cells within this many of its widths, which allows for imperfect alignment.
_REACH_WIDTHS = 1.0


class RunPeaks(NamedTuple):
    """All peaks of one run, on the retention times of the reference run."""

    spots: Spots
    strengths: Floats


class PeakWatch(Stored, frozen=True):
    """A grid over the part that all training runs cover. ``ends`` has a row of first and last for each axis."""

    ends: Floats
    ceiling: Ceiling

    def __post_init__(self) -> None:
        require(self.ends.shape == (2, 2) and (np.diff(self.ends) > 0).all(), "bad range of the runs")
        require(len(self.ceiling.limits) == np.prod(_SHAPE), "the limits do not fit the grid")

    @classmethod
    def fit(cls, runs: Mapping[Sample, Sequence[RunPeaks]], ends: Floats, full_height: float) -> Self:
        """Fit to the runs of each sample. ``full_height`` is the RIP's, in the unit of the strengths."""

        def profiles_of(sample: Sample) -> Iterator[Profile]:
            return (_profile(run, ends) for run in runs[sample])

        return cls(
            ends, Ceiling.fit(list(runs), profiles_of, int(np.prod(_SHAPE)), _MIN_FRACTION * full_height)
        )

    def excess(self, run: RunPeaks) -> Excess | None:
        """Find the strongest new peak of a run, if it has one."""
        cells = _cells(np.column_stack([run.spots.retention_s, run.spots.drift]), self.ends)
        is_inside = ((cells >= 0) & (cells < _SHAPE)).all(axis=1)
        flat_cells = np.ravel_multi_index(tuple(cells.T), _SHAPE, mode="clip")
        return self.ceiling.excess(run.strengths * is_inside, np.asarray(flat_cells))


def _cells(places: Floats, ends: Floats) -> Indices:
    """Return the row and the column of each place. They may lie off the grid."""
    fractions = (places - ends[:, 0]) / (ends[:, 1] - ends[:, 0])
    return np.asarray(np.floor(fractions * _SHAPE), dtype=np.intp)


def _profile(run: RunPeaks, ends: Floats) -> Profile:
    return Profile(_painted(run, ends, 0), _painted(run, ends, _REACH_WIDTHS))


def _painted(run: RunPeaks, ends: Floats, reach_widths: float) -> Floats:
    """Return, for each cell, the strength of the strongest peak that reaches it."""
    places = np.column_stack([run.spots.retention_s, run.spots.drift])
    reach = reach_widths * np.column_stack([run.spots.width_s, run.spots.width_drift])
    starts = _cells(places - reach, ends).clip(min=0)
    stops = (_cells(places + reach, ends) + 1).clip(min=0)
    grid = np.zeros(_SHAPE)
    for peak in np.argsort(run.strengths):
        rows, columns = map(slice, starts[peak], stops[peak])
        grid[rows, columns] = run.strengths[peak]
    return grid.ravel()
