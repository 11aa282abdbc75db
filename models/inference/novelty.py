"""Scans unlike anything in training, judged on the whole spectrum by Hotelling's T² and the PCA residual.

A dozen selected channels cannot see a contaminant that shows elsewhere.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

# The components explain this fraction of the variance, a customary choice, within the three bounds below.
_VARIANCE_EXPLAINED = 0.9
# Judgements: each component needs rows to be estimated from, and channels must remain for the residual.
_MAX_COMPONENTS = 10
_MIN_ROWS_PER_COMPONENT = 5
_MIN_CHANNELS_PER_COMPONENT = 2
# Bounds the time of each fold's decomposition.
_MAX_ROWS_PER_FOLD = 300
# Standard deviations above the mean of the held-out distances, on the scale where these are near normal.
_LIMIT_IN_SD = 3.0
# Over hundreds of channels the residual varies so little that a slightly noisier day would pass any limit.
_MIN_LIMIT_IN_MEDIANS = 2.5
# The largest of many residuals has a long tail.
_WORST_CHANNEL_ALLOWANCE = 2.0
# These keep divisors above zero where the data are constant.
_MIN_LIMIT = 1e-6
_MIN_VARIANCE = 1e-12
_MIN_RELATIVE_SPREAD = 1e-9
# A reason names the few channels that are off by at least a third as much as the worst, or a ninth when squared.
_MAX_CHANNELS_NAMED = 3
_MAX_CONTRIBUTION_RATIO = 9


class _Projection(NamedTuple):
    """For each row: the distances in the order of ``Novelty.limits``, the scores, and the residual by channel."""

    distances: Floats
    scores: Floats
    squared_residuals: Floats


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
            stride = math.ceil(len(train) / _MAX_ROWS_PER_FOLD)
            fold_model = cls._without_limits(rows[train[::stride]], count)
            held_out.append(fold_model._project(rows[test]).distances)
        t2, residual, worst = map(_limit, np.vstack(held_out).T)
        whole = cls._without_limits(rows, count)
        # Components lean toward the rows that they were fitted on, so for T² it is those that lie furthest.
        fitted_t2 = whole._project(rows).distances[:, 0]
        t2 = max(t2, _limit(fitted_t2))
        return msgspec.structs.replace(whole, limits=(t2, residual, _WORST_CHANNEL_ALLOWANCE * worst))

    @classmethod
    def _without_limits(cls, rows: Floats, count: int) -> Self:
        centre, spread = standardisation(rows)
        _, singular, components = np.linalg.svd((rows - centre) / spread, full_matrices=False)
        variances = np.maximum(singular[:count] ** 2 / len(rows), _MIN_VARIANCE)
        return cls(centre, spread, components[:count].copy(), variances, (np.inf, np.inf, np.inf))

    def refitted(self, rows: Floats, weights: Floats, added_components: int) -> Self:
        """Fit the components to weighted rows, and keep the spread and the limits."""
        centre = np.average(rows, axis=0, weights=weights)
        weighted = (rows - centre) / self.spread * np.sqrt(weights / weights.sum())[:, None]
        _, singular, components = np.linalg.svd(weighted, full_matrices=False)
        count = max(
            1, min(len(self.variances) + added_components, len(centre) // _MIN_CHANNELS_PER_COMPONENT)
        )
        variances = np.maximum(singular[:count] ** 2, _MIN_VARIANCE)
        return type(self)(centre, self.spread, components[:count].copy(), variances, self.limits)

    def distances(self, rows: Floats) -> Floats:
        """Return rows × the three squared distances that ``limits`` are for."""
        return self._project(rows).distances

    def novelty_reasons(self, rows: Floats, channels: Sequence[str]) -> dict[int, str]:
        """Return the reason for each row that is unlike the training data. NaN marks a channel not measured."""
        distances, scores, squared_residuals = self._project(rows)
        ratios = distances / self.limits
        exceeded = ratios > 1
        reasons = {}
        for row in np.flatnonzero(exceeded.any(axis=1)).tolist():
            if exceeded[row, 1:].any():
                contributions = squared_residuals[row]
            else:
                contributions = np.square(scores[row] @ self.components)
            reasons[row] = describe_novelty(ratios[row].max(), contributions, channels)
        return reasons

    def standardised(self, rows: Floats) -> Floats:
        """Centre and scale rows. A channel that was not measured gets its most probable value."""
        standardised = (rows - self.centre) / self.spread
        for row in np.isnan(standardised.sum(axis=1)).nonzero()[0]:
            measured = ~np.isnan(standardised[row])
            scores = self._scores_from_part(standardised[row, measured], measured)
            standardised[row, ~measured] = scores @ self.components[:, ~measured]
        return standardised

    def _project(self, rows: Floats) -> _Projection:
        standardised = self.standardised(rows)
        scores = standardised @ self.components.T
        squared_residuals = np.square(standardised - scores @ self.components)
        t2 = np.square(scores) @ (1 / self.variances)
        distances = np.array([t2, squared_residuals.sum(axis=1), squared_residuals.max(axis=1)])
        return _Projection(distances.T, scores, squared_residuals)

    def _scores_from_part(self, values: Floats, measured: NDArray[np.bool_]) -> Floats:
        """Return the most probable scores given the measured channels, as in probabilistic PCA with unit noise."""
        loadings = self.components[:, measured]
        precision = loadings @ loadings.T + np.diag(1 / self.variances)
        return np.asarray(np.linalg.solve(precision, loadings @ values))


def describe_novelty(squared_ratio: float, contributions: Floats, channels: Sequence[str]) -> str:
    """Say how far a squared distance is past its limit, and which channels add most to it."""
    largest = np.argsort(-contributions)[:_MAX_CHANNELS_NAMED]
    threshold = contributions.max() / _MAX_CONTRIBUTION_RATIO
    worst = ", ".join(channels[position] for position in largest if contributions[position] >= threshold)
    return f"unlike the training data ({squared_ratio**0.5:.1f} times the limit), most at {worst}"


def standardisation(rows: Floats) -> tuple[Floats, Floats]:
    """Return each channel's mean and standard deviation. A constant channel gets the median of the others'."""
    spread = rows.std(axis=0)
    is_varying = varies(spread)
    typical_spread = np.median(spread[is_varying]) if is_varying.any() else 1.0
    return rows.mean(axis=0), np.where(is_varying, spread, typical_spread)


def varies(spread: Floats) -> NDArray[np.bool_]:
    """Mark the channels whose spread is more than rounding error."""
    return np.asarray(spread > _MIN_RELATIVE_SPREAD * spread.max())


def _component_count(rows: Floats) -> int:
    centre, spread = standardisation(rows)
    singular = np.linalg.svd((rows - centre) / spread, compute_uv=False)
    explained = np.cumsum(singular**2)
    enough = int(np.searchsorted(explained, _VARIANCE_EXPLAINED * explained[-1])) + 1
    supported = min(len(rows) // _MIN_ROWS_PER_COMPONENT, len(centre) // _MIN_CHANNELS_PER_COMPONENT)
    return max(1, min(enough, supported, _MAX_COMPONENTS))


def _limit(distances: Floats) -> float:
    # The cube root makes a chi-squared variable nearly normal (Wilson and Hilferty).
    roots = np.cbrt(distances)
    from_spread = float(roots.mean() + _LIMIT_IN_SD * roots.std()) ** 3
    from_median = _MIN_LIMIT_IN_MEDIANS * float(np.median(distances))
    return max(from_spread, from_median, _MIN_LIMIT)
