"""Scans unlike anything in training, judged on the whole spectrum by Hotelling's T² and the PCA residual.

A dozen selected channels cannot see a contaminant that shows elsewhere.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import msgspec
import numpy as np

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

_MAX_COMPONENTS = 10
_MAX_ROWS_A_FOLD = 300
_VARIANCE_EXPLAINED = 0.9
# Standard deviations above the mean of the held-out distances, on the scale where these are near normal.
_LIMIT_IN_SD = 3.0
# Over hundreds of channels the residual varies so little that a slightly noisier day would pass any limit.
_MIN_LIMIT_IN_MEDIANS = 2.5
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
    def fit(cls, rows: Floats, folds: Iterable[tuple[Indices, Indices]]) -> Self:
        """Fit on all rows, and set the limits on held-out groups: fitted rows always lie too close."""
        count = _component_count(rows)
        held_out = []
        for train, test in folds:
            partial = cls._fitted(rows[train[:: -(-len(train) // _MAX_ROWS_A_FOLD)]], count)
            held_out.append(partial._distances(rows[test])[0])
        t2, residual, worst = map(_limit, np.vstack(held_out).T)
        whole = cls._fitted(rows, count)
        # Components lean toward the rows that they were fitted on, so for T² it is those that lie furthest.
        t2 = max(t2, _limit(whole._distances(rows)[0][:, 0]))
        return msgspec.structs.replace(whole, limits=(t2, residual, _WORST_CHANNEL_ALLOWANCE * worst))

    @classmethod
    def _fitted(cls, rows: Floats, count: int) -> Self:
        centre, spread = _standardisation(rows)
        _, singular, components = np.linalg.svd((rows - centre) / spread, full_matrices=False)
        variances = np.maximum(singular[:count] ** 2 / len(rows), 1e-12)
        return cls(centre, spread, components[:count].copy(), variances, (np.inf, np.inf, np.inf))

    def novelty_reasons(self, rows: Floats, channels: Sequence[str]) -> dict[int, str]:
        """Say why, for each row that is unlike the training data. NaN marks a channel not measured."""
        distances, scores, misfit = self._distances(rows)
        excess, reasons = distances / self.limits, {}
        for row in np.flatnonzero((excess > 1).any(axis=1)).tolist():
            blame = misfit[row] if excess[row, 1:].max() > 1 else np.square(scores[row] @ self.components)
            worst = ", ".join(channels[at] for at in np.argsort(-blame)[:3] if blame[at] >= blame.max() / 9)
            reasons[row] = (
                f"unlike the training data ({excess[row].max() ** 0.5:.1f} times the limit), most at {worst}"
            )
        return reasons

    def _distances(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        standard = (rows - self.centre) / self.spread
        scores = standard @ self.components.T
        for row in np.isnan(scores[:, 0]).nonzero()[0]:
            # The most probable scores given the measured channels, as in probabilistic PCA with unit noise.
            seen = ~np.isnan(standard[row])
            part = self.components[:, seen]
            scores[row] = np.linalg.solve(
                part @ part.T + np.diag(1 / self.variances), part @ standard[row, seen]
            )
            standard[row, ~seen] = scores[row] @ self.components[:, ~seen]
        misfit = np.square(standard - scores @ self.components)
        distances = np.array(
            [np.square(scores) @ (1 / self.variances), misfit.sum(axis=1), misfit.max(axis=1)]
        )
        return distances.T, scores, misfit


def _standardisation(rows: Floats) -> tuple[Floats, Floats]:
    spread = rows.std(axis=0)
    varies = spread > 1e-9 * spread.max()
    return rows.mean(axis=0), np.where(varies, spread, np.median(spread[varies]) if varies.any() else 1.0)


def _component_count(rows: Floats) -> int:
    centre, spread = _standardisation(rows)
    explained = np.cumsum(np.linalg.svd((rows - centre) / spread, compute_uv=False) ** 2)
    enough = int(np.searchsorted(explained, _VARIANCE_EXPLAINED * explained[-1])) + 1
    return max(1, min(enough, _MAX_COMPONENTS, len(rows) // 5, len(centre) // 2))


def _limit(distances: Floats) -> float:
    # The cube root makes a chi-squared variable nearly normal (Wilson and Hilferty).
    roots = np.cbrt(distances)
    return max(
        float(roots.mean() + _LIMIT_IN_SD * roots.std()) ** 3,
        _MIN_LIMIT_IN_MEDIANS * float(np.median(distances)),
        1e-6,
    )
