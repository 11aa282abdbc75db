"""A network of radial basis functions for a quantity."""

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances

from ...spectra.scan import Floats
from ..predictors import Plane, RadialBasis
from .base import QuantityLearner

_WIDTHS = np.logspace(-2, 0.5, 6)
_PENALTIES = np.logspace(-5, 0, 11)


class RbfNetwork(QuantityLearner):
    """Gaussians centred on training rows, evenly picked if there are many. Their width and the ridge penalty
    on their weights are chosen by leave-one-out error."""

    def __init__(self, most_centres: int = 400) -> None:
        self.most_centres = most_centres

    def _learn(self, X: Floats, y: Floats) -> RadialBasis:
        every = -(-len(X) // self.most_centres)
        centres, targets = X[::every], y[::every] - y.mean()
        squared = euclidean_distances(centres, squared=True)
        trials = []
        for gamma in _WIDTHS / (squared.mean() or 1.0):
            eigenvalues, vectors = np.linalg.eigh(np.exp(-gamma * squared))
            for penalty in _PENALTIES:
                inverse = 1 / (np.maximum(eigenvalues, 0) + penalty)
                weights = vectors @ (inverse * (vectors.T @ targets))
                trials.append(
                    (np.square(weights / (np.square(vectors) @ inverse)).mean(), float(gamma), weights)
                )
        _, gamma, weights = min(trials, key=lambda trial: trial[0])
        return RadialBasis(centres.copy(), gamma, Plane(weights, float(y.mean())))
