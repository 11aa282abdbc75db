"""Step 1: how well each channel tells the classes apart by itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from ...spectra.scan import Floats, Indices
from ..learners.scatter import class_means, floor_variances, pooled_statistics, varying_channels
from .base import best_first, is_quantity
from .quantities import explained_ratio

# The largest of a few hundred Gaussian errors is about three standard errors.
_CHANCE_STANDARD_ERRORS = 3.0
# Bounds time and memory. Up to 45 classes, every pair is listed.
_MAX_CLASS_PAIRS = 1000


def univariate_scores(X: Floats, y: NDArray[Any]) -> Floats:
    """Rate each channel by itself, for classes or for a quantity."""
    return explained_ratio(X, y) if is_quantity(y) else discrimination_ability(X, y)


def discrimination_ability(X: Floats, classes: Indices) -> Floats:
    """Divide the variance of the class means by the mean within-class variance (the paper's eqs. 1-3).

    A class of one row has no variance to contribute. A constant channel scores 0.
    """
    counts = np.bincount(classes)
    means = class_means(X, classes)
    repeated = counts > 1
    variances = class_means(np.square(X - means[classes]), classes)[repeated]
    unbiased = variances * (counts[repeated] / (counts[repeated] - 1))[:, None]
    within = floor_variances(unbiased.sum(axis=0) / max(1, len(unbiased)), X)
    ability = np.zeros(X.shape[1])
    varying = varying_channels(X)
    ability[varying] = means.var(axis=0, ddof=1)[varying] / within[varying]
    return ability


def discriminating_channels(ability: Floats, threshold: float, at_least: int) -> Indices:
    """List the channels that reach the threshold, best first.

    If fewer than ``at_least`` do, the next best make up the number: weak channels can be strong together.
    """
    count = max(np.count_nonzero(ability >= threshold), at_least)
    count = min(count, np.count_nonzero(ability))
    return best_first(ability)[: max(1, count)]


def class_separations(X: Floats, classes: Indices) -> Floats:
    """Return how well each channel separates each pair of classes, as pairs of classes × channels.

    It is the squared gap between their means in within-class deviations, after taking off what chance gives
    the luckiest of many channels. Of very many pairs, only the closest are listed.
    """
    counts = np.bincount(classes)
    means, deviation, residuals = pooled_statistics(X, classes)
    means /= deviation
    # Halfway to the pooled variance, which is 1 here: a class's own rests on few rows.
    variances = (class_means(np.square(residuals), classes) + 1) / 2
    closest = np.argsort(pdist(means), kind="stable")[:_MAX_CLASS_PAIRS]
    first, second = np.array(np.triu_indices(len(counts), 1))[:, closest]
    gaps = np.abs(means[first] - means[second]) / np.sqrt((variances[first] + variances[second]) / 2)
    chance = _CHANCE_STANDARD_ERRORS * np.sqrt(1 / counts[first] + 1 / counts[second])
    separations: Floats = np.square(np.maximum(gaps - chance[:, None], 0))
    return separations
