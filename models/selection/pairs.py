"""Step 1, second part: pairs of channels that tell the classes apart only together."""

import numpy as np
from scipy.special import betaincinv

from ...spectra.scan import Floats, Indices
from ..learners.scatter import class_means, pooled_statistics, varying_channels
from .base import best_first

# The time grows with the square of the channels. A block of their correlations then takes 4 MB.
_MAX_CHANNELS = 4000
_BLOCK_CHANNELS = 128
# Rescued pairs skip step 2, so they are kept few. A judgement.
_MAX_PAIRS = 5
# The significance_level of rescuing any pair from noise, shared among all pairs by Bonferroni's correction.
_FALSE_RESCUE_RATE = 0.01
# A pair must be this many times as good as its members' sum, which takes a correlation of 1 - 1 / gain.
_MIN_GAIN = 2.0
# Above this two channels are copies, and their scatter matrix is singular within rounding.
_DUPLICATE_CORRELATION = 1 - 1e-9


def rescue_pairs(X: Floats, classes: Indices, groups: Indices, ability: Floats, threshold: float) -> Indices:
    """Find the best few disjoint pairs, as pairs × 2.

    A pair's ability is the trace of ``inv(Sw) Sb``. It must reach ``threshold``, far exceed its members',
    and pass a test that allows for the number of pairs tried. The rows of a class in one group count as
    one measurement.
    """
    n_classes = int(classes.max()) + 1
    cells, cell_of_row = np.unique(groups * n_classes + classes, return_inverse=True)
    X = class_means(X, cell_of_row)
    classes = cells % n_classes
    varying = varying_channels(X)
    channels = varying[best_first(ability[varying])[:_MAX_CHANNELS]]
    if len(channels) < 2 or len(X) < n_classes + 2:
        return np.empty((0, 2), dtype=np.intp)
    scatter = _PairScatter(X[:, channels], classes)
    blocks = [scatter.synergies(start, threshold) for start in range(0, len(channels), _BLOCK_CHANNELS)]
    pairs, merits = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    pairs = pairs[best_first(merits)]
    best: list[Indices] = []
    while len(pairs) and len(best) < _MAX_PAIRS:
        best.append(pairs[0])
        pairs = pairs[~np.isin(pairs, pairs[0]).any(axis=1)]
    return channels[np.array(best, dtype=np.intp).reshape(-1, 2)]


class _PairScatter:
    """Factors of the within- and between-class scatter, scaled so that ``Sw`` has a unit diagonal."""

    def __init__(self, X: Floats, classes: Indices) -> None:
        n_rows, n_channels = X.shape
        counts = np.bincount(classes)
        n_classes = len(counts)
        means, deviation, residuals = pooled_statistics(X, classes)
        self._within = residuals / np.sqrt(n_rows)
        self._between = (means - X.mean(axis=0)) / deviation * np.sqrt(counts / n_rows)[:, None]
        self._alone = np.square(self._between).sum(axis=0)
        self._to_ability = (n_rows - n_classes) / n_rows * n_classes / (n_classes - 1)
        # If a channel adds nothing to its partner, Wilks' partial lambda follows this beta distribution.
        significance_level = _FALSE_RESCUE_RATE / (n_channels * (n_channels - 1) / 2)
        self._critical_lambda = betaincinv(
            (n_rows - n_classes - 1) / 2, (n_classes - 1) / 2, significance_level
        )

    def synergies(self, start: int, threshold: float) -> tuple[Indices, Floats]:
        """Return the qualifying pairs whose first member is in the block at ``start``, and their abilities."""
        block = slice(start, start + _BLOCK_CHANNELS)
        correlations = self._within[:, block].T @ self._within[:, start:]
        strength = np.abs(correlations)
        promising = (strength >= 1 - 1 / _MIN_GAIN) & (strength < _DUPLICATE_CORRELATION)
        i, j = np.nonzero(np.triu(promising, 1))
        within = correlations[i, j]
        between = (self._between[:, block].T @ self._between[:, start:])[i, j]
        first = self._alone[start + i]
        second = self._alone[start + j]
        within_determinant = 1 - np.square(within)
        together = (first + second - 2 * within * between) / within_determinant
        total_determinant = (1 + first) * (1 + second) - np.square(within + between)
        partial_lambda = within_determinant / total_determinant * (1 + np.maximum(first, second))
        qualifies = (
            (together * self._to_ability >= threshold)
            & (together >= _MIN_GAIN * (first + second))
            & (partial_lambda < self._critical_lambda)
        )
        return start + np.column_stack([i, j])[qualifies], together[qualifies]
