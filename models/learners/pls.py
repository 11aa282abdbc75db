"""Partial least squares, for quantities and as PLS-DA for classes."""

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from ...spectra.numerics.pls import fit_pls, responses
from ...spectra.scan import Floats, Indices
from ..predictors import Linear, Plane
from .base import Learner, QuantityLearner

_MAX_COMPONENTS = 15
_FOLDS = 5
# PLS-DA's outputs lie near 0 and 1. This spreads them for the softmax, which calibration then adjusts.
_SHARPNESS = 5.0


class Pls(QuantityLearner):
    """With ``n_components=None``, the fewest are used whose cross-validated error is within 1 % of the least."""

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def _learn(self, X: Floats, y: Floats) -> Plane:
        self.estimator_ = _fitted(X, y[:, None], self.n_components)
        weights = self.estimator_.coef_[0]
        return Plane(weights, float(y.mean() - X.mean(axis=0) @ weights))


class PlsDa(Learner):
    """PLS onto a column for each class; the largest output wins."""

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def _learn(self, X: Floats, classes: Indices) -> Linear:
        Y = responses(classes)
        self.estimator_ = _fitted(X, Y, self.n_components)
        weights = self.estimator_.coef_.T
        return Linear(_SHARPNESS * weights, _SHARPNESS * (Y.mean(axis=0) - X.mean(axis=0) @ weights))


def _fitted(X: Floats, Y: Floats, components: int | None) -> PLSRegression:
    if components is None:
        # Blocks of consecutive rows, because neighbours are often replicates.
        errors, blocks = np.zeros(_MAX_COMPONENTS), min(2 * _FOLDS, len(X))
        fold_of = np.arange(len(X)) * blocks // len(X) % _FOLDS
        for test in (fold_of == fold for fold in np.unique(fold_of)):
            if (~test).sum() > 1 and np.ptp(X[~test], axis=0).any() and np.ptp(Y[~test], axis=0).any():
                errors += _errors_by_components(
                    fit_pls(X[~test], Y[~test], _MAX_COMPONENTS), X[test], Y[test]
                )
        components = int(np.argmax(errors <= 1.02 * errors.min())) + 1
    return fit_pls(X, Y, components)


def _errors_by_components(pls: PLSRegression, X: Floats, Y: Floats) -> Floats:
    parts = pls.transform(X)[:, :, None] * pls.y_loadings_.T
    errors = np.square(np.cumsum(parts, axis=1) + pls.intercept_ - Y[:, None, :]).sum(axis=(0, 2))
    return np.pad(errors, (0, _MAX_COMPONENTS - len(errors)), mode="edge")
