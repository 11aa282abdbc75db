"""Shrinkage LDA on a subset of channels, compiled, from moments that are computed once a fold."""

import numpy as np
from numba import njit

from ...spectra.scan import Floats, Indices

# Stands in for infinity, which code compiled with fastmath may not use.
_FAR = 1e30


@njit(cache=True, nogil=True, error_model="numpy")
def ledoit_wolf(covariance: Floats, fourth_moments: Floats, n_rows: int, channels: Indices) -> float:
    """Estimate the shrinkage of the covariance of ``channels`` towards the identity."""
    sampling_error = 0.0
    distance_from_identity = 0.0
    for i in channels:
        for j in channels:
            sampling_error += (fourth_moments[i, j] - covariance[i, j] * covariance[i, j]) / n_rows
            excess = covariance[i, j] - (1.0 if i == j else 0.0)
            distance_from_identity += excess * excess
    return (
        sampling_error / distance_from_identity if distance_from_identity > max(sampling_error, 0.0) else 1.0
    )


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def mahalanobis_margins(
    covariance: Floats, shrinkage: float, points: Floats, classes: Indices, channels: Indices
) -> Floats:
    """Return how much nearer each test row is to its own class's mean than to any other.

    ``points`` is channels × (test rows, then class means), and ``classes`` belongs to the test rows.
    """
    n_rows = len(classes)
    n_points = points.shape[1]
    whitened = _whiten(covariance, shrinkage, points, channels)
    margins = np.empty(n_rows)
    for row in range(n_rows):
        own = _FAR
        rival = _FAR
        for mean in range(n_rows, n_points):
            squared_distance = 0.0
            for i in range(len(channels)):
                gap = whitened[row, i] - whitened[mean, i]
                squared_distance += gap * gap
            if mean - n_rows == classes[row]:
                own = squared_distance
            else:
                rival = min(rival, squared_distance)
        margins[row] = np.sqrt(rival) - np.sqrt(own)
    return margins


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _whiten(covariance: Floats, shrinkage: float, points: Floats, channels: Indices) -> Floats:
    """Solve by Cholesky's method, written out: numba takes many seconds to compile ``np.linalg``."""
    size = len(channels)
    factor = np.empty((size, size))
    whitened = np.empty((points.shape[1], size))
    for i in range(size):
        for j in range(i + 1):
            remainder = (1 - shrinkage) * covariance[channels[i], channels[j]]
            for k in range(j):
                remainder -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(remainder + shrinkage) if i == j else remainder / factor[j, j]
        for point in range(points.shape[1]):
            remainder = points[channels[i], point]
            for k in range(i):
                remainder -= factor[i, k] * whitened[point, k]
            whitened[point, i] = remainder / factor[i, i]
    return whitened
