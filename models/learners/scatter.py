"""How rows spread within and between their classes."""

import numpy as np

from ...spectra.scan import Floats, Indices

# As a share of a channel's whole variance. It keeps a noiseless channel's merit large but finite.
_MIN_WITHIN_VARIANCE = 1e-6


def class_means(X: Floats, classes: Indices) -> Floats:
    """Return classes × channels. The classes are numbered from 0, and none is empty."""
    counts = np.bincount(classes)
    sums = np.add.reduceat(X[np.argsort(classes, kind="stable")], np.cumsum(counts) - counts)
    means: Floats = sums / counts[:, None]
    return means


def varying(X: Floats) -> Indices:
    """Find the channels that change by more than rounding does."""
    return np.flatnonzero(np.ptp(X, axis=0) > 1e-12 * np.abs(X).max(axis=0))


def floored(within_variance: Floats, X: Floats) -> Floats:
    """Make within-class variances safe to divide by. A constant channel's is so large that it is ignored."""
    live = varying(X)
    safe = np.maximum(np.square(X[0]), 1.0)
    safe[live] = np.maximum(within_variance[live], _MIN_WITHIN_VARIANCE * X.var(axis=0)[live])
    floor: Floats = np.maximum(safe, np.finfo(np.float64).tiny)
    return floor


def pooled(X: Floats, classes: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the class means, each channel's pooled within-class deviation, and the residuals in that unit."""
    means = class_means(X, classes)
    residuals = X - means[classes]
    deviation = np.sqrt(floored(np.square(residuals).mean(axis=0), X))
    return means, deviation, residuals / deviation
