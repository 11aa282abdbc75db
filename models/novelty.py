"""Scans unlike anything in training, judged on the whole spectrum by Hotelling's T² and the PCA residual.

A dozen selected channels cannot see a contaminant that shows elsewhere.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from ..spectra.scan import Floats, Indices
from ..spectra.stored import Stored, require

_MOST_COMPONENTS = 10
_VARIANCE_EXPLAINED = 0.9
# Standard deviations above the mean of the held-out distances, on the scale where these are near normal.
_LIMIT_IN_SD = 3.0


class Novelty(Stored, frozen=True):
    """The principal components of the training rows, and how far from them a known scan may lie."""

    centre: Floats
    spread: Floats
    components: Floats
    variances: Floats
    t2_limit: float
    residual_limit: float

    def __post_init__(self) -> None:
        require(self.centre.ndim == 1 and self.spread.shape == self.centre.shape, "bad novelty scaling")
        require(self.components.shape == self.variances.shape + self.centre.shape, "bad novelty components")
        require((self.spread > 0).all() and (self.variances > 0).all(), "bad novelty variances")
        require(self.t2_limit > 0 and self.residual_limit > 0, "bad novelty limits")

    @classmethod
    def learn(cls, rows: Floats, folds: Iterable[tuple[Indices, Indices]]) -> Self:
        """Fit on all rows, and set the limits on held-out groups: fitted rows always lie too close."""
        count = _component_count(rows)
        held_out = []
        for train, test in folds:
            partial = cls._without_limits(rows[train], count)
            held_out += [partial._distances(row)[:2] for row in rows[test]]
        t2, residual = np.array(held_out).T
        whole = cls._without_limits(rows, count)
        return cls(
            whole.centre, whole.spread, whole.components, whole.variances, _limit(t2), _limit(residual)
        )

    @classmethod
    def _without_limits(cls, rows: Floats, count: int) -> Self:
        centre, spread = _standardisation(rows)
        _, singular, components = np.linalg.svd((rows - centre) / spread, full_matrices=False)
        variances = np.maximum(singular[:count] ** 2 / len(rows), 1e-12)
        return cls(centre, spread, components[:count].copy(), variances, np.inf, np.inf)

    def objection(self, row: Floats, channels: Sequence[str]) -> str | None:
        """Say why a row is unlike the training data, or give ``None``. NaN marks a channel not measured."""
        t2, residual, scores, misfit = self._distances(row)
        excess = max(t2 / self.t2_limit, residual / self.residual_limit)
        if excess <= 1:
            return None
        blame = np.abs(misfit if residual > self.residual_limit else scores @ self.components)
        worst = [channels[at] for at in np.argsort(-blame)[:3] if blame[at] >= blame.max() / 4]
        return f"unlike the training data ({np.sqrt(excess):.1f} times the limit), most at {', '.join(worst)}"

    def _distances(self, row: Floats) -> tuple[float, float, Floats, Floats]:
        standard = (row - self.centre) / self.spread
        scores = self.components @ standard
        if np.isnan(scores[0]):
            # The most probable scores given the measured channels, as in probabilistic PCA with unit noise.
            seen = ~np.isnan(standard)
            part = self.components[:, seen]
            scores[:] = np.linalg.solve(part @ part.T + np.diag(1 / self.variances), part @ standard[seen])
            standard = np.where(seen, standard, scores @ self.components)
        misfit = standard - scores @ self.components
        return float(scores @ (scores / self.variances)), float(misfit @ misfit), scores, misfit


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
    return max(float(roots.mean() + _LIMIT_IN_SD * roots.std()) ** 3, 1e-6)
