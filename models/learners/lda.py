"""Linear discriminant analysis with shrinkage (Ledoit and Wolf, J. Multivariate Analysis 88, 2004)."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..predictors import Linear
from .base import Learner
from .parameters import check_number
from .scatter import class_means, floor_variances, pooled_statistics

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
        scatter = PooledScatter(X, classes, self.shrinkage)
        self.shrinkage_ = scatter.shrinkage
        return scatter.discriminant(scatter.means)


class PooledScatter:
    """The class means and the shrunk covariance within the classes. ``weights`` has one for each row."""

    def __init__(
        self, X: Floats, classes: Indices, shrinkage: float | None = None, weights: Floats | None = None
    ) -> None:
        if weights is None:
            self.means, self._deviation, residuals = pooled_statistics(X, classes)
        else:
            self.means, self._deviation, residuals = _weighted_statistics(X, classes, weights)
        _, singular_values, self._axes = np.linalg.svd(residuals, full_matrices=False)
        self._variances = np.square(singular_values) / len(X)
        self.shrinkage = _ledoit_wolf(residuals, self._variances) if shrinkage is None else shrinkage

    def discriminant(self, means: Floats) -> Linear:
        """Return the classifier for classes that have this covariance and these means."""
        shrinkage = self.shrinkage
        centre = means.mean(axis=0)
        scaled_means = ((means - centre) / self._deviation).T
        # Woodbury's identity for the inverse of (1 - s) R + s I.
        explained = (1 - shrinkage) * self._variances / ((1 - shrinkage) * self._variances + shrinkage)
        solved = (
            scaled_means - self._axes.T @ (explained[:, None] * (self._axes @ scaled_means))
        ) / shrinkage
        weights = solved / self._deviation[:, None]
        intercepts = -0.5 * (scaled_means * solved).sum(axis=0) - centre @ weights
        return Linear(weights, intercepts)


def _weighted_statistics(X: Floats, classes: Indices, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return what ``pooled_statistics`` would if each row were repeated in proportion to its weight."""
    column = weights[:, None] / weights.mean()
    means = class_means(X * column, classes) / class_means(column, classes)
    residuals = (X - means[classes]) * np.sqrt(column)
    deviation = np.sqrt(floor_variances(np.square(residuals).mean(axis=0), X))
    return means, deviation, residuals / deviation


def _ledoit_wolf(residuals: Floats, variances: Floats) -> float:
    """Estimate the shrinkage from the residuals and the eigenvalues of their covariance."""
    n_rows, n_features = residuals.shape
    squared_norm = np.square(variances).sum()
    sampling_error = (np.square(np.square(residuals).sum(axis=1)).mean() - squared_norm) / n_rows
    distance_from_identity = squared_norm - 2 * variances.sum() + n_features
    if sampling_error >= distance_from_identity or distance_from_identity <= 0:
        return 1.0
    return max(float(sampling_error / distance_from_identity), MIN_SHRINKAGE)
