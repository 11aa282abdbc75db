"""A linear classifier."""

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require


class Linear(Stored, frozen=True, tag="linear"):
    """The softmax of ``X @ weights + intercepts``, with ``weights`` as features × classes."""

    weights: Floats
    intercepts: Floats

    def __post_init__(self) -> None:
        require(self.weights.ndim == 2 and self.weights.size, "the weights are not features × classes")
        require(self.intercepts.shape == (self.n_classes,), "there is not one intercept a class")
        require(
            np.isfinite(self.weights).all() and np.isfinite(self.intercepts).all(),
            "a weight or an intercept is not finite",
        )

    @property
    def n_features(self) -> int:
        return int(self.weights.shape[0])

    @property
    def n_classes(self) -> int:
        return int(self.weights.shape[1])

    def probabilities(self, X: Floats) -> Floats:
        """Return the probability of each class, as rows × classes."""
        # Row by row, so that no prediction depends, even in its last bit, on the rows that came with it.
        return softmax((X[:, None] @ self.weights)[:, 0] + self.intercepts)


def softmax(scores: Floats) -> Floats:
    """Turn rows × classes of log odds into probabilities, without overflow."""
    odds: Floats = np.exp(scores - scores.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    return odds
