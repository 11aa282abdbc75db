"""How rows spread within and between their classes."""

import numpy as np

from ...spectra.scan import Floats, Indices

TINY = 1e-300
"""Stands in for a zero that would be divided by. It is near the smallest double, so it suits data in any unit."""

# A range below this fraction of a channel's size is rounding error: doubles hold about 16 digits.
_MIN_RELATIVE_RANGE = 1e-12
# As a fraction of a channel's whole variance. It keeps a noiseless channel's merit large but finite.
_MIN_WITHIN_VARIANCE = 1e-6


def class_means(X: Floats, classes: Indices) -> Floats:
    """Return classes × channels. The classes are numbered from 0, and none is empty."""
    counts = np.bincount(classes)
    sums = np.add.reduceat(X[np.argsort(classes, kind="stable")], np.cumsum(counts) - counts)
    means: Floats = sums / counts[:, None]
    return means


def varying_channels(X: Floats) -> Indices:
    """Find the channels that change by more than rounding does."""
    return np.flatnonzero(np.ptp(X, axis=0) > _MIN_RELATIVE_RANGE * np.abs(X).max(axis=0))


def floor_variances(within_variance: Floats, X: Floats) -> Floats:
    """Make within-class variances safe to divide by. A constant channel's is so large that it is ignored."""
    varying = varying_channels(X)
    variances = np.maximum(np.square(X[0]), 1.0)
    variances[varying] = np.maximum(within_variance[varying], _MIN_WITHIN_VARIANCE * X.var(axis=0)[varying])
    floored: Floats = np.maximum(variances, np.finfo(np.float64).tiny)
    return floored


def pooled_statistics(X: Floats, classes: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the class means, each channel's pooled within-class deviation, and the residuals in that unit."""
    means = class_means(X, classes)
    residuals = X - means[classes]
    deviation = np.sqrt(floor_variances(np.square(residuals).mean(axis=0), X))
    return means, deviation, residuals / deviation
