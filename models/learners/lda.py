"""Linear discriminant analysis with shrinkage (Ledoit and Wolf, J. Multivariate Analysis 88, 2004)."""

from numbers import Real

import numpy as np
from sklearn.utils import check_scalar

from ...spectra.scan import Floats, Indices
from ..predictors import Linear
from .base import Learner
from .scatter import pooled

# Near-copy scans pass for many independent rows, and would drive the estimate to no shrinkage at all.
MIN_SHRINKAGE = 0.01


class ShrinkageLda(Learner):
    """Fisher's discriminant, with the pooled within-class correlations shrunk towards zero.

    ``shrinkage`` is above 0 and at most 1, or ``None`` for the Ledoit-Wolf estimate. The classes are taken
    as equally likely, because their shares of the training rows only tell how long each was recorded.
    No matrix of features × features is formed for wide data.
    """

    def __init__(self, shrinkage: float | None = None) -> None:
        self.shrinkage = shrinkage

    def _learn(self, X: Floats, classes: Indices) -> Linear:
        means, deviation, residuals = pooled(X, classes)
        _, singular_values, axes = np.linalg.svd(residuals, full_matrices=False)
        variances = np.square(singular_values) / len(X)
        if self.shrinkage is None:
            shrinkage = _ledoit_wolf(residuals, variances)
        else:
            shrinkage = check_scalar(
                self.shrinkage, "shrinkage", Real, min_val=0, max_val=1, include_boundaries="right"
            )
        self.shrinkage_ = shrinkage
        centre = means.mean(axis=0)
        targets = ((means - centre) / deviation).T
        # Woodbury's identity for the inverse of (1 - s) R + s I.
        explained = (1 - shrinkage) * variances / ((1 - shrinkage) * variances + shrinkage)
        solved = (targets - axes.T @ (explained[:, None] * (axes @ targets))) / shrinkage
        weights = solved / deviation[:, None]
        return Linear(weights, -0.5 * (targets * solved).sum(axis=0) - centre @ weights)


def _ledoit_wolf(residuals: Floats, variances: Floats) -> float:
    """Estimate the shrinkage from the residuals and the eigenvalues of their covariance."""
    n_rows, n_features = residuals.shape
    squared_norm = np.square(variances).sum()
    sampling_error = (np.square(np.square(residuals).sum(axis=1)).mean() - squared_norm) / n_rows
    from_identity = squared_norm - 2 * variances.sum() + n_features
    if sampling_error >= from_identity or from_identity <= 0:
        return 1.0
    return max(float(sampling_error / from_identity), MIN_SHRINKAGE)
