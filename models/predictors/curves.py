"""Predictors of a quantity: a plane, a small neural network, and radial basis functions."""

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require


class Plane(Stored, frozen=True, tag="plane"):
    """The linear regression model ``X @ weights + intercept``."""

    weights: Floats
    intercept: float

    def __post_init__(self) -> None:
        require(self.weights.ndim == 1, "bad weights")

    @property
    def n_features(self) -> int:
        return len(self.weights)

    def values(self, X: Floats) -> Floats:
        return X @ self.weights + self.intercept


class Network(Stored, frozen=True, tag="network"):
    """One hidden layer of tanh units, with ``weights`` as features × units."""

    weights: Floats
    biases: Floats
    output: Plane

    def __post_init__(self) -> None:
        require(
            self.weights.ndim == 2
            and self.weights.shape[1:] == self.biases.shape == self.output.weights.shape,
            "bad network",
        )

    @property
    def n_features(self) -> int:
        return len(self.weights)

    def values(self, X: Floats) -> Floats:
        return self.output.values(np.tanh(X @ self.weights + self.biases))


class RadialBasis(Stored, frozen=True, tag="radial-basis"):
    """A weighted sum of exp(−``gamma`` × squared distance) to each of the ``centres``."""

    centres: Floats
    gamma: float
    output: Plane

    def __post_init__(self) -> None:
        require(
            self.centres.ndim == 2 and len(self.centres) == self.output.n_features and self.gamma > 0,
            "bad centres",
        )

    @property
    def n_features(self) -> int:
        return int(self.centres.shape[1])

    def values(self, X: Floats) -> Floats:
        row_norms = np.square(X).sum(axis=1)[:, None]
        centre_norms = np.square(self.centres).sum(axis=1)
        squared_distances = row_norms - 2 * X @ self.centres.T + centre_norms
        return self.output.values(np.exp(-self.gamma * np.maximum(squared_distances, 0)))
