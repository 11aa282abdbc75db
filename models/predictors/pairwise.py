"""A linear classifier for each two classes, as a support vector machine has."""

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .linear import softmax


class Pairwise(Stored, frozen=True, tag="pairwise"):
    """``weights`` are features × pairs, in the order (0, 1), (0, 2)… A positive decision is for the first."""

    weights: Floats
    intercepts: Floats
    n_classes: int

    def __post_init__(self) -> None:
        pairs = self.n_classes * (self.n_classes - 1) // 2
        require(
            self.weights.ndim == 2 and self.weights.shape[1:] == self.intercepts.shape == (pairs,),
            "bad pairs",
        )

    @property
    def n_features(self) -> int:
        return len(self.weights)

    def probabilities(self, X: Floats) -> Floats:
        """Score each class by its wins, with the margins deciding ties."""
        first, second = np.eye(self.n_classes)[np.array(np.triu_indices(self.n_classes, 1))]
        decisions = X @ self.weights + self.intercepts
        margins = decisions @ (first - second)
        return softmax(
            (decisions >= 0) @ first + (decisions < 0) @ second + margins / (3 * (np.abs(margins) + 1))
        )
