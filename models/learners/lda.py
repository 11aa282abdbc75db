"""Linear discriminant analysis with shrinkage (Ledoit and Wolf, J. Multivariate Analysis 88, 2004)."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..predictors import Linear
from .base import Learner
from .parameters import check_number
from .scatter import pooled_statistics

# Near-copy scans pass for many independent rows, and would drive the estimate to no shrinkage at all.
MIN_SHRINKAGE = 0.01


class ShrinkageLda(Learner):
    """Fisher's discriminant, with the pooled within-class correlations shrunk towards zero.

    The classes are taken as equally likely, because their numbers of training rows only tell how long each
    was recorded. No matrix of features × features is formed for wide data. See Ledoit and Wolf,
    J. Multivariate Analysis 88, 2004.

    Args:
        shrinkage: Above 0 and at most 1, where 1 ignores all correlations. ``None`` uses the Ledoit-Wolf
            estimate, but at least 0.01.

    Attributes:
        shrinkage_: The shrinkage that was used.
    """

    def __init__(self, shrinkage: float | None = None) -> None:
        self.shrinkage = shrinkage

    def _check_parameters(self) -> None:
        if self.shrinkage is not None:
            check_number(self, "shrinkage", allow_zero=False, maximum=1)

    def _fit(self, X: Floats, classes: Indices) -> Linear:
        means, deviation, residuals = pooled_statistics(X, classes)
        _, singular_values, axes = np.linalg.svd(residuals, full_matrices=False)
        variances = np.square(singular_values) / len(X)
        shrinkage = _ledoit_wolf(residuals, variances) if self.shrinkage is None else self.shrinkage
        self.shrinkage_ = shrinkage
        centre = means.mean(axis=0)
        scaled_means = ((means - centre) / deviation).T
        # Woodbury's identity for the inverse of (1 - s) R + s I.
        explained = (1 - shrinkage) * variances / ((1 - shrinkage) * variances + shrinkage)
        solved = (scaled_means - axes.T @ (explained[:, None] * (axes @ scaled_means))) / shrinkage
        weights = solved / deviation[:, None]
        intercepts = -0.5 * (scaled_means * solved).sum(axis=0) - centre @ weights
        return Linear(weights, intercepts)


def _ledoit_wolf(residuals: Floats, variances: Floats) -> float:
    """Estimate the shrinkage from the residuals and the eigenvalues of their covariance."""
    n_rows, n_features = residuals.shape
    squared_norm = np.square(variances).sum()
    sampling_error = (np.square(np.square(residuals).sum(axis=1)).mean() - squared_norm) / n_rows
    distance_from_identity = squared_norm - 2 * variances.sum() + n_features
    if sampling_error >= distance_from_identity or distance_from_identity <= 0:
        return 1.0
    return max(float(sampling_error / distance_from_identity), MIN_SHRINKAGE)
