"""Partial least squares, for quantities and as PLS-DA for classes."""

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from ...spectra.numerics.pls import fit_pls, responses
from ...spectra.scan import Floats, Indices
from ..predictors import Linear, Plane
from .base import Learner, QuantityLearner
from .parameters import check_integer
from .units import decade_unit

# The search for the number of components. All three are judgements.
_MAX_COMPONENTS = 15
_FOLDS = 5
_BLOCKS_PER_FOLD = 2
# Fewer components win if their squared error is within 2 % of the least, which is 1 % in RMS error.
_SQUARED_ERROR_TOLERANCE = 1.02
# PLS-DA's outputs lie near 0 and 1. This spreads them for the softmax, which calibration then adjusts.
_SHARPNESS = 5.0
# scikit-learn adds the machine epsilon to norms. That is lost in rounding for spreads within this factor of 1.
_MAX_SAFE_SPREAD = 1e4


class Pls(QuantityLearner):
    """Partial least squares regression of one quantity. The features are centred, but not scaled.

    Args:
        n_components: The number of latent variables, at least 1, and cut to the rank of the data. ``None``
            takes the fewest, up to 15, whose cross-validated RMS error is within 1 % of the least.

    Attributes:
        estimator_: The fitted ``PLSRegression``. Data whose spread is beyond 1e-4 to 1e4 reach it divided
            by the nearest power of ten.
    """

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def _check_parameters(self) -> None:
        if self.n_components is not None:
            check_integer(self, "n_components")

    def _fit(self, X: Floats, y: Floats) -> Plane:
        feature_unit = _safe_unit(X)
        target_unit = _safe_unit(y)
        self.estimator_ = _fitted(X / feature_unit, y[:, None] / target_unit, self.n_components)
        weights = self.estimator_.coef_[0] * target_unit / feature_unit
        return Plane(weights, float(y.mean() - X.mean(axis=0) @ weights))


class PlsDa(Learner):
    """PLS discriminant analysis: regression onto a column for each class, where the largest output wins.

    Args:
        n_components: The number of latent variables, at least 1, and cut to the rank of the data. ``None``
            takes the fewest, up to 15, whose cross-validated RMS error is within 1 % of the least.

    Attributes:
        estimator_: The fitted ``PLSRegression``. Data whose spread is beyond 1e-4 to 1e4 reach it divided
            by the nearest power of ten.
    """

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def _check_parameters(self) -> None:
        if self.n_components is not None:
            check_integer(self, "n_components")

    def _fit(self, X: Floats, classes: Indices) -> Linear:
        Y = responses(classes)
        unit = _safe_unit(X)
        self.estimator_ = _fitted(X / unit, Y, self.n_components)
        weights = self.estimator_.coef_.T / unit
        intercepts = Y.mean(axis=0) - X.mean(axis=0) @ weights
        return Linear(_SHARPNESS * weights, _SHARPNESS * intercepts)


def _safe_unit(values: Floats) -> float:
    unit = decade_unit(values)
    return 1.0 if 1 / _MAX_SAFE_SPREAD <= unit <= _MAX_SAFE_SPREAD else unit


def _fitted(X: Floats, Y: Floats, n_components: int | None) -> PLSRegression:
    if n_components is None:
        n_components = _choose_n_components(X, Y)
    return fit_pls(X, Y, n_components)


def rms_errors_by_components(X: Floats, Y: Floats) -> Floats:
    """Return the cross-validated errors by which the number of components is chosen, in the unit of ``Y``."""
    target_unit = _safe_unit(Y)
    squared_errors = _cross_validate(X / _safe_unit(X), Y / target_unit)
    return np.asarray(target_unit * np.sqrt(squared_errors / Y.size))


def _choose_n_components(X: Floats, Y: Floats) -> int:
    errors = _cross_validate(X, Y)
    good_enough = errors <= _SQUARED_ERROR_TOLERANCE * errors.min()
    return int(np.argmax(good_enough)) + 1


def _cross_validate(X: Floats, Y: Floats) -> Floats:
    """Cross-validate on blocks of consecutive rows, because neighbours are often replicates."""
    n_blocks = min(_BLOCKS_PER_FOLD * _FOLDS, len(X))
    block_of_row = np.arange(len(X)) * n_blocks // len(X)
    fold_of_row = block_of_row % _FOLDS
    errors = np.zeros(_MAX_COMPONENTS)
    for fold in np.unique(fold_of_row):
        test = fold_of_row == fold
        train = ~test
        if train.sum() > 1 and np.ptp(X[train], axis=0).any() and np.ptp(Y[train], axis=0).any():
            pls = fit_pls(X[train], Y[train], _MAX_COMPONENTS)
            errors += _squared_errors_by_components(pls, X[test], Y[test])
    return errors


def _squared_errors_by_components(pls: PLSRegression, X: Floats, Y: Floats) -> Floats:
    contributions = pls.transform(X)[:, :, None] * pls.y_loadings_.T
    predictions = np.cumsum(contributions, axis=1) + pls.intercept_
    errors = np.square(predictions - Y[:, None, :]).sum(axis=(0, 2))
    return np.pad(errors, (0, _MAX_COMPONENTS - len(errors)), mode="edge")
