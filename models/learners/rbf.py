"""A network of radial basis functions for a quantity."""

from math import ceil

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances

from ...spectra.scan import Floats
from ..predictors import Plane, RadialBasis
from .base import QuantityLearner
from .parameters import check_integer

# The grid to search, two steps a decade. Gamma is in units of 1 / (mean squared distance between centres).
_RELATIVE_GAMMAS = np.logspace(-2, 0.5, 6)
_PENALTIES = np.logspace(-5, 0, 11)


class RbfNetwork(QuantityLearner):
    """A weighted sum of Gaussians that are centred on training rows. Scale the features first.

    Their width and the ridge penalty on their weights are chosen by leave-one-out error.

    Args:
        most_centres: The most rows to fit on, at least 1. Of more, evenly spaced ones are taken. The time
            grows with the cube of this number.
    """

    def __init__(self, most_centres: int = 400) -> None:
        self.most_centres = most_centres

    def _check_parameters(self) -> None:
        check_integer(self, "most_centres")

    def _fit(self, X: Floats, y: Floats) -> RadialBasis:
        stride = ceil(len(X) / self.most_centres)
        centres = X[::stride]
        targets = y[::stride] - y.mean()
        squared_distances = euclidean_distances(centres, squared=True)
        fits = []
        for gamma in _RELATIVE_GAMMAS / (squared_distances.mean() or 1.0):
            eigenvalues, eigenvectors = np.linalg.eigh(np.exp(-gamma * squared_distances))
            for penalty in _PENALTIES:
                inverse = 1 / (np.maximum(eigenvalues, 0) + penalty)
                weights = eigenvectors @ (inverse * (eigenvectors.T @ targets))
                leave_one_out_residuals = weights / (np.square(eigenvectors) @ inverse)
                fits.append((np.square(leave_one_out_residuals).mean(), float(gamma), weights))
        _, gamma, weights = min(fits, key=lambda fit: fit[0])
        return RadialBasis(centres.copy(), gamma, Plane(weights, float(y.mean())))
