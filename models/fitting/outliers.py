"""Screening samples by Hotelling's T² on the first principal components."""

import numpy as np
from scipy.stats import beta

from ...spectra.scan import Floats, Indices

_COMPONENTS = 3
_FALSE_ALARM_RATE = 0.05


def principal_scores(X: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the rows' scores on the first components, and the share of the variance in each."""
    vectors, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return (vectors * singular)[:, :count], (singular**2 / max(float(singular @ singular), 1e-300))[:count]


def outlying_samples(X: Floats, owners: Indices) -> Indices:
    """Find the samples whose mean row lies out. Clean normal data have a 5 % chance of showing any."""
    samples, position = np.unique(owners, return_inverse=True)
    means = np.zeros((len(samples), X.shape[1]))
    np.add.at(means, position, X / np.bincount(position)[position, None])
    n = len(samples)
    scores, shares = principal_scores(means, min(_COMPONENTS, max(n - 2, 0)))
    scores = scores[:, shares > 1e-12]
    if not scores.size:
        return samples[:0]
    # For the rows that the components were fitted on, T² n / (n − 1)² follows a beta distribution.
    limit = (
        beta.isf(_FALSE_ALARM_RATE / n, scores.shape[1] / 2, (n - scores.shape[1] - 1) / 2) * (n - 1) ** 2 / n
    )
    return np.compress(np.square(scores / scores.std(axis=0, ddof=1)).sum(axis=1) > limit, samples)
