"""Scans unlike anything in training, judged on the whole spectrum by Hotelling's T² and the PCA residual.

A dozen selected channels cannot see a contaminant that shows elsewhere.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import msgspec
import numpy as np

from ..spectra.scan import Floats, Indices
from ..spectra.stored import Stored, require

_MOST_COMPONENTS = 10
_MOST_ROWS_A_FOLD = 300
_VARIANCE_EXPLAINED = 0.9
# Standard deviations above the mean of the held-out distances, on the scale where these are near normal.
_LIMIT_IN_SD = 3.0
# Over hundreds of channels the residual varies so little that a slightly noisier day would pass any limit.
_LEAST_LIMIT_IN_MEDIANS = 2.5
# The largest of many residuals has a long tail.
_WORST_CHANNEL_ALLOWANCE = 2.0


class Novelty(Stored, frozen=True):
    """The principal components of the training rows, and how far from them a known scan may lie.

    ``limits`` are for three squared distances: T², the whole residual, and the residual of the worst channel.
    """

    centre: Floats
    spread: Floats
    components: Floats
    variances: Floats
    limits: tuple[float, float, float]

    def __post_init__(self) -> None:
        require(self.centre.ndim == 1 and self.spread.shape == self.centre.shape, "bad novelty scaling")
        require(self.components.shape == self.variances.shape + self.centre.shape, "bad novelty components")
        require((self.spread > 0).all() and (self.variances > 0).all(), "bad novelty variances")
        require(min(self.limits) > 0, "bad novelty limits")

    @classmethod
    def learn(cls, rows: Floats, folds: Iterable[tuple[Indices, Indices]]) -> Self:
        """Fit on all rows, and set the limits on held-out groups: fitted rows always lie too close."""
        count = _component_count(rows)
        held_out = []
        for train, test in folds:
            partial = cls._fitted(rows[train[:: -(-len(train) // _MOST_ROWS_A_FOLD)]], count)
            held_out += [partial._distances(row)[0] for row in rows[test]]
        t2, residual, worst = map(_limit, np.array(held_out).T)
        whole = cls._fitted(rows, count)
        # Components lean toward the rows that they were fitted on, so for T² it is those that lie furthest.
        t2 = max(t2, _limit(np.array([whole._distances(row)[0][0] for row in rows])))
        return msgspec.structs.replace(whole, limits=(t2, residual, _WORST_CHANNEL_ALLOWANCE * worst))

    @classmethod
    def _fitted(cls, rows: Floats, count: int) -> Self:
        centre, spread = _standardisation(rows)
        _, singular, components = np.linalg.svd((rows - centre) / spread, full_matrices=False)
        variances = np.maximum(singular[:count] ** 2 / len(rows), 1e-12)
        return cls(centre, spread, components[:count].copy(), variances, (np.inf, np.inf, np.inf))

    def objection(self, row: Floats, channels: Sequence[str]) -> str | None:
        """Say why a row is unlike the training data, or give ``None``. NaN marks a channel not measured."""
        distances, scores, misfit = self._distances(row)
        excess = [distance / limit for distance, limit in zip(distances, self.limits, strict=True)]
        if max(excess) <= 1:
            return None
        blame = misfit if max(excess[1:]) > 1 else np.square(scores @ self.components)
        worst = [channels[at] for at in np.argsort(-blame)[:3] if blame[at] >= blame.max() / 9]
        return (
            f"unlike the training data ({max(excess) ** 0.5:.1f} times the limit), most at {', '.join(worst)}"
        )

    def _distances(self, row: Floats) -> tuple[tuple[float, float, float], Floats, Floats]:
        standard = (row - self.centre) / self.spread
        scores = self.components @ standard
        if np.isnan(scores[0]):
            # The most probable scores given the measured channels, as in probabilistic PCA with unit noise.
            seen = ~np.isnan(standard)
            part = self.components[:, seen]
            scores[:] = np.linalg.solve(part @ part.T + np.diag(1 / self.variances), part @ standard[seen])
            standard = np.where(seen, standard, scores @ self.components)
        misfit = np.square(standard - scores @ self.components)
        return (
            (float(scores @ (scores / self.variances)), float(misfit.sum()), float(misfit.max())),
            scores,
            misfit,
        )


def _standardisation(rows: Floats) -> tuple[Floats, Floats]:
    spread = rows.std(axis=0)
    varies = spread > 1e-9 * spread.max()
    return rows.mean(axis=0), np.where(varies, spread, np.median(spread[varies]) if varies.any() else 1.0)


def _component_count(rows: Floats) -> int:
    centre, spread = _standardisation(rows)
    explained = np.cumsum(np.linalg.svd((rows - centre) / spread, compute_uv=False) ** 2)
    enough = int(np.searchsorted(explained, _VARIANCE_EXPLAINED * explained[-1])) + 1
    return max(1, min(enough, _MOST_COMPONENTS, len(rows) // 5, len(centre) // 2))


def _limit(distances: Floats) -> float:
    # The cube root makes a chi-squared variable nearly normal (Wilson and Hilferty).
    roots = np.cbrt(distances)
    return max(
        float(roots.mean() + _LIMIT_IN_SD * roots.std()) ** 3,
        _LEAST_LIMIT_IN_MEDIANS * float(np.median(distances)),
        1e-6,
    )
