"""Peaks across runs: aligning retention times to a reference run, and grouping peaks that are the same."""

from collections.abc import Sequence

import numpy as np

from ..scan import Floats
from ..stored import Stored, require

_LANDMARKS = 40
_MIN_MATCHES = 3
# How far a column's ageing or a change of flow may move retention times.
_STRETCHES = np.linspace(-0.08, 0.08, 33)
_SHIFTS_IN_WIDTHS = np.linspace(-2, 2, 17)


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

    def landmarks(self) -> "Spots":
        first = slice(_LANDMARKS)
        return Spots(self.retention_s[first], self.drift[first], self.width_s[first], self.width_drift[first])


def retention_line(run: Spots, reference: Spots) -> tuple[float, float]:
    """Return the stretch and shift that take the reference's retention times to the run's.

    With too few peaks in common, as in a blank, the run is left as it is.
    """
    run, reference = run.landmarks(), reference.landmarks()
    ours, theirs = np.nonzero(np.abs(run.drift[:, None] - reference.drift) < reference.width_drift / 2)
    if len(ours) < _MIN_MATCHES:
        return 1.0, 0.0
    found, expected, width = run.retention_s[ours], reference.retention_s[theirs], reference.width_s[theirs]
    stretch, shift = (
        grid.ravel() for grid in np.meshgrid(1 + _STRETCHES, _SHIFTS_IN_WIDTHS * np.median(width))
    )
    misses = (found - np.outer(stretch, expected) - shift[:, None]) / width
    # Moving has a small price, so that a row of like peaks is not matched one along.
    price = np.abs(stretch - 1) / _STRETCHES[-1] + np.abs(shift) / shift.max()
    best = int((np.exp(-4 * misses**2).sum(axis=1) - price / 2).argmax())
    matched = np.abs(misses[best]) < 0.5
    if matched.sum() < _MIN_MATCHES:
        return 1.0, 0.0
    # Weighted least squares, with a pull toward the grid's answer for when the matches lie close together.
    design = np.column_stack([expected[matched], np.ones(matched.sum())]) / width[matched, None]
    pull = np.diag([2.0, 0.05 / np.median(width)])
    correction = np.linalg.lstsq(np.vstack([design, pull]), np.append(misses[best, matched], [0, 0]))[0]
    return float(stretch[best] + correction[0]), float(shift[best] + correction[1])


def most_typical(runs: Sequence[Spots]) -> Spots:
    """Choose as the reference the run whose strongest peaks recur most in the others."""
    pool = [run.landmarks() for run in runs]
    retention_s, drift = (
        np.concatenate([getattr(run, name) for run in pool]) for name in ("retention_s", "drift")
    )

    def recurrences(run: Spots) -> int:
        close_s = np.abs(retention_s[:, None] - run.retention_s) < run.width_s
        return int((close_s & (np.abs(drift[:, None] - run.drift) < run.width_drift / 2)).any(axis=1).sum())

    return max(pool, key=recurrences)


def group_peaks(runs: Sequence[Spots], strengths: Sequence[Floats], most: int) -> tuple[Spots, Floats]:
    """Group the peaks of aligned runs. Gives those seen in two or more, and the spread of their two positions.

    The strongest peak not yet taken gathers those within half a width of it.
    """
    table = np.vstack([np.column_stack([r.retention_s, r.drift, r.width_s, r.width_drift]) for r in runs])
    owner = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    free = np.ones(len(table), dtype=bool)
    groups: list[Floats] = []
    for seed in np.argsort(-np.concatenate(strengths), kind="stable"):
        if len(groups) == most:
            break
        if free[seed]:
            members = free & (np.abs(table[:, :2] - table[seed, :2]) <= 0.6 * table[seed, 2:]).all(axis=1)
            free &= ~members
            if len(set(owner[members])) >= min(2, len(runs)):
                groups.append(np.append(np.median(table[members], axis=0), table[members, :2].std(axis=0)))
    columns = np.array(groups).reshape(-1, 6)
    return Spots(*(columns[:, at].copy() for at in range(4))), columns[:, 4:].copy()
