"""Screening samples by Hotelling's T² on the first principal components."""

import numpy as np
from scipy.stats import beta

from ...spectra.scan import Floats, Indices

# A judgement: gross outliers show in the first few components, and small sets cannot support more.
_COMPONENTS = 3
# The customary level. It holds for the whole set, by Bonferroni's correction.
_FALSE_ALARM_RATE = 0.05
# A component with less of the variance is rounding error.
_MIN_EXPLAINED = 1e-12
_TINY = 1e-300


def principal_scores(X: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the rows' scores on the first components, and the fraction of the variance that each explains."""
    vectors, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    scores = vectors * singular
    explained = singular**2 / max(float(singular @ singular), _TINY)
    return scores[:, :count], explained[:count]


def outlying_samples(X: Floats, sample_of_row: Indices) -> Indices:
    """Find the samples whose mean row is an outlier. Clean normal data have a 5 % chance of showing any."""
    samples, position = np.unique(sample_of_row, return_inverse=True)
    means = np.zeros((len(samples), X.shape[1]))
    np.add.at(means, position, X / np.bincount(position)[position, None])
    n = len(samples)
    scores, explained = principal_scores(means, min(_COMPONENTS, max(n - 2, 0)))
    scores = scores[:, explained > _MIN_EXPLAINED]
    if not scores.size:
        return samples[:0]
    # For the rows that the components were fitted on, T² n / (n − 1)² follows a beta distribution.
    components = scores.shape[1]
    quantile = beta.isf(_FALSE_ALARM_RATE / n, components / 2, (n - components - 1) / 2)
    limit = quantile * (n - 1) ** 2 / n
    t2 = np.square(scores / scores.std(axis=0, ddof=1)).sum(axis=1)
    return np.compress(t2 > limit, samples)
