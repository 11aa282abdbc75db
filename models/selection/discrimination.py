"""Step 1: how well each channel tells the classes apart by itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from ...spectra.scan import Floats, Indices
from ..learners.scatter import class_means, floored, pooled, varying
from .quantities import explained_ratio

_CHANCE_STANDARD_ERRORS = 3.0
_MAX_CLASS_PAIRS = 1000


def ability_of(X: Floats, y: NDArray[Any]) -> Floats:
    """Rate each channel by itself, for classes or for a quantity."""
    return explained_ratio(X, y) if y.dtype.kind == "f" else discrimination_ability(X, y)


def discrimination_ability(X: Floats, classes: Indices) -> Floats:
    """Divide the variance of the class means by the mean within-class variance (the paper's eqs. 1-3).

    A class of one row has no variance to give. A constant channel scores 0.
    """
    counts, means = np.bincount(classes), class_means(X, classes)
    repeated = counts > 1
    variances = class_means(np.square(X - means[classes]), classes)[repeated]
    unbiased = variances * (counts[repeated] / (counts[repeated] - 1))[:, None]
    within = floored(unbiased.sum(axis=0) / max(1, len(unbiased)), X)
    ability, live = np.zeros(X.shape[1]), varying(X)
    ability[live] = means.var(axis=0, ddof=1)[live] / within[live]
    return ability


def discriminating(ability: Floats, threshold: float, at_least: int) -> Indices:
    """List the channels that reach the threshold, best first.

    If fewer than ``at_least`` do, the next best make up the number: weak channels can be strong together.
    """
    count = max(np.count_nonzero(ability >= threshold), at_least)
    return np.argsort(-ability, kind="stable")[: max(1, min(count, np.count_nonzero(ability)))]


def class_separations(X: Floats, classes: Indices) -> Floats:
    """Return how far each channel parts each two classes, as pairs of classes × channels.

    It is the squared gap between their means in within-class deviations, after taking off what chance gives
    the luckiest of many channels. Of very many pairs, only the closest are listed.
    """
    counts = np.bincount(classes)
    means, deviation, residuals = pooled(X, classes)
    means /= deviation
    # Halfway to the pooled variance, which is 1 here: a class's own rests on few rows.
    variances = (class_means(np.square(residuals), classes) + 1) / 2
    a, b = np.triu_indices(len(counts), 1)
    closest = np.argsort(pdist(means), kind="stable")[:_MAX_CLASS_PAIRS]
    a, b = a[closest], b[closest]
    gaps = np.abs(means[a] - means[b]) / np.sqrt((variances[a] + variances[b]) / 2)
    chance = _CHANCE_STANDARD_ERRORS * np.sqrt(1 / counts[a] + 1 / counts[b])
    separations: Floats = np.square(np.maximum(gaps - chance[:, None], 0))
    return separations
