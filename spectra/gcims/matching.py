"""Peaks across runs: aligning retention times to a reference run, and grouping peaks that are the same.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Sequence

import numpy as np

from ..scan import Floats
from ..stored import Stored, require

# Runs are aligned on this many of their strongest peaks.
_LANDMARKS = 40
# Any two matches fit a line, so a third must confirm it.
_MIN_MATCHES = 3
# How far a column's ageing or a change of flow may move retention times.
_STRETCHES = np.linspace(-0.08, 0.08, 33)
_SHIFTS_IN_WIDTHS = np.linspace(-2, 2, 17)
# How near a peak must come to its place in the reference to count as matched.
_MATCH_IN_WIDTHS = 0.5
# Ridge weights that hold the refined line near the grid's, when the matches lie close together.
_STRETCH_PRIOR = 2.0
_SHIFT_PRIOR = 0.05
# Peaks of different runs this close together are one peak.
_GROUP_IN_WIDTHS = 0.6


class Spots(Stored, frozen=True):
    """Positions and widths of peaks, the strongest first. ``drift`` is relative to the RIP, or else in ms."""

    retention_s: Floats
    drift: Floats
    width_s: Floats
    width_drift: Floats

    def __post_init__(self) -> None:
        columns = (self.retention_s, self.drift, self.width_s, self.width_drift)
        require(all(column.shape == (len(self),) for column in columns), "bad peak list")
        require((self.width_s > 0).all() and (self.width_drift > 0).all(), "bad peak widths")

    def __len__(self) -> int:
        return len(self.retention_s)

    def select(self, which: slice | list[int]) -> "Spots":
        return Spots(self.retention_s[which], self.drift[which], self.width_s[which], self.width_drift[which])

    def landmarks(self) -> "Spots":
        """Return the strongest peaks, on which runs are aligned."""
        return self.select(slice(_LANDMARKS))


def retention_line(run: Spots, reference: Spots) -> tuple[float, float]:
    """Return the stretch and shift that take the reference's retention times to the run's.

    With too few peaks in common, as in a blank, the run is left as it is.
    """
    run = run.landmarks()
    reference = reference.landmarks()
    in_run, in_reference = np.nonzero(
        np.abs(run.drift[:, None] - reference.drift) < reference.width_drift / 2
    )
    if len(in_run) < _MIN_MATCHES:
        return 1.0, 0.0
    found = run.retention_s[in_run]
    expected = reference.retention_s[in_reference]
    width = reference.width_s[in_reference]
    stretch, shift = (
        grid.ravel() for grid in np.meshgrid(1 + _STRETCHES, _SHIFTS_IN_WIDTHS * np.median(width))
    )
    residuals = (found - np.outer(stretch, expected) - shift[:, None]) / width
    # Moving has a small penalty, so that a row of like peaks is not matched one along.
    penalty = np.abs(stretch - 1) / _STRETCHES[-1] + np.abs(shift) / shift.max()
    agreement = np.exp(-4 * residuals**2).sum(axis=1)
    best = int((agreement - penalty / 2).argmax())
    matched = np.abs(residuals[best]) < _MATCH_IN_WIDTHS
    if matched.sum() < _MIN_MATCHES:
        return 1.0, 0.0
    # Weighted least squares refines the grid's best line.
    design = np.column_stack([expected[matched], np.ones(matched.sum())]) / width[matched, None]
    prior = np.diag([_STRETCH_PRIOR, _SHIFT_PRIOR / np.median(width)])
    targets = np.append(residuals[best, matched], [0, 0])
    correction = np.linalg.lstsq(np.vstack([design, prior]), targets)[0]
    return float(stretch[best] + correction[0]), float(shift[best] + correction[1])


def most_typical(runs: Sequence[Spots]) -> Spots:
    """Choose as the reference the run whose strongest peaks recur most in the others."""
    pool = [run.landmarks() for run in runs]
    retention_s = np.concatenate([run.retention_s for run in pool])
    drift = np.concatenate([run.drift for run in pool])

    def recurrences(run: Spots) -> int:
        close_s = np.abs(retention_s[:, None] - run.retention_s) < run.width_s
        close_drift = np.abs(drift[:, None] - run.drift) < run.width_drift / 2
        return int((close_s & close_drift).any(axis=1).sum())

    return max(pool, key=recurrences)


def group_peaks(runs: Sequence[Spots], strengths: Sequence[Floats], max_peaks: int) -> tuple[Spots, Floats]:
    """Group the peaks of aligned runs. Return those seen in two or more, and the spread of their two positions.

    The strongest peak not yet taken gathers those within about half a width of it.
    """
    table = np.vstack([np.column_stack([r.retention_s, r.drift, r.width_s, r.width_drift]) for r in runs])
    run_of_peak = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    ungrouped = np.ones(len(table), dtype=bool)
    groups: list[Floats] = []
    for seed in np.argsort(-np.concatenate(strengths), kind="stable"):
        if len(groups) == max_peaks:
            break
        if ungrouped[seed]:
            members = ungrouped & (
                np.abs(table[:, :2] - table[seed, :2]) <= _GROUP_IN_WIDTHS * table[seed, 2:]
            ).all(axis=1)
            ungrouped &= ~members
            if len(set(run_of_peak[members])) >= min(2, len(runs)):
                groups.append(np.append(np.median(table[members], axis=0), table[members, :2].std(axis=0)))
    columns = np.array(groups).reshape(-1, 6)
    return Spots(*(columns[:, at].copy() for at in range(4))), columns[:, 4:].copy()
