"""A linear classifier for each pair of classes, as a support vector machine has."""

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from .linear import softmax

# As in scikit-learn's SVC, margins are squeezed into ±1/3 of a win, so that they settle a tie and overturn nothing.
_MARGIN_DIVISOR = 3


class Pairwise(Stored, frozen=True, tag="pairwise"):
    """``weights`` are features × pairs, in the order (0, 1), (0, 2)… A positive decision is for the first."""

    weights: Floats
    intercepts: Floats
    n_classes: int

    def __post_init__(self) -> None:
        n_pairs = self.n_classes * (self.n_classes - 1) // 2
        require(
            self.weights.ndim == 2 and self.weights.shape[1:] == self.intercepts.shape == (n_pairs,),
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
        wins = (decisions >= 0) @ first + (decisions < 0) @ second
        tie_breaks = margins / (_MARGIN_DIVISOR * (np.abs(margins) + 1))
        return softmax(wins + tie_breaks)
