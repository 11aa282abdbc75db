"""PLS regression of one quantity, for every number of components at once.

A blend needs hundreds of such fits. The scores are orthogonalised instead of deflating the data (Andersson,
J. Chemometrics 23, 2009), so a component costs two products of the data with a vector.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...spectra.scan import Floats
from ..predictors import Plane

# A component whose scores are this small, for the size of the data and of its weights, is rounding error.
_MIN_RELATIVE_SCORE = 1e-10


@dataclass(frozen=True)
class PlsPath:
    """Row ``k`` of ``weights`` and ``intercepts`` is the model with ``k + 1`` components."""

    weights: Floats
    intercepts: Floats

    @classmethod
    def fit(cls, X: Floats, y: Floats, max_components: int) -> Self:
        """Fit centred, unscaled features. Components beyond the rank of the data add nothing."""
        centre = X.mean(axis=0)
        centred = X - centre
        negligible = _MIN_RELATIVE_SCORE * np.linalg.norm(X)
        residual = y - y.mean()
        scores = np.zeros((max_components, len(X)))
        rotations = np.zeros((max_components, X.shape[1]))
        loadings = np.zeros(max_components)
        for component in range(min(max_components, len(X) - 1, X.shape[1])):
            direction = residual @ centred
            score = centred @ direction
            overlaps = scores @ score
            score -= overlaps @ scores
            length = np.linalg.norm(score)
            if length <= negligible * np.linalg.norm(direction):
                break
            scores[component] = score / length
            rotations[component] = (direction - overlaps @ rotations) / length
            loadings[component] = scores[component] @ residual
            residual -= loadings[component] * scores[component]
        weights = np.cumsum(loadings[:, None] * rotations, axis=0)
        return cls(weights, y.mean() - weights @ centre)

    def values(self, X: Floats) -> Floats:
        """Predict, as rows × numbers of components."""
        return X @ self.weights.T + self.intercepts

    def plane(self, n_components: int) -> Plane:
        """Return the model with so many components."""
        return Plane(self.weights[n_components - 1].copy(), float(self.intercepts[n_components - 1]))
