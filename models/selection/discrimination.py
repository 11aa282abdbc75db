"""Step 1: how well each channel tells the classes apart by itself."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..learners.scatter import class_means, floored, varying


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
