"""Partial least squares, for both the chain and the learners. For training only: it loads scikit-learn."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.cross_decomposition import PLSRegression

from ..scan import Floats
from .peaks import TINY

# Empirical. Up to this limit, VIP is taken over one component a class, and at least two.
_VIP_COMPONENTS = 5


def fit_pls(X: NDArray[Any], Y: Floats, components: int) -> PLSRegression:
    """Fit at most so many components, and no more than the data have."""
    centred = X - X.mean(axis=0)
    gram = centred @ centred.T if len(X) < X.shape[1] else centred.T @ centred
    rank = int(np.linalg.matrix_rank(gram, hermitian=True))
    with warnings.catch_warnings():
        # It warns when the response is used up early, or a component is slow to settle. Both are harmless.
        warnings.simplefilter("ignore")
        return PLSRegression(max(1, min(components, rank)), scale=False).fit(X, Y)


def responses(y: NDArray[Any]) -> Floats:
    """Return quantities as one column, and classes as a column of ones and zeros each."""
    if y.dtype.kind == "f":
        return y[:, None].astype(np.float64)
    one_hot: Floats = (y[:, None] == np.unique(y)).astype(np.float64)
    return one_hot


def vip_scores(X: NDArray[Any], y: NDArray[Any]) -> Floats:
    """Return each column's variable importance in projection. The mean of their squares is 1."""
    Y = responses(y)
    if not (np.ptp(X, axis=0).any() and np.ptp(Y, axis=0).any()):
        return np.ones(X.shape[1])
    return vip_of(fit_pls(X, Y, min(_VIP_COMPONENTS, max(2, Y.shape[1]))))


def vip_of(pls: PLSRegression) -> Floats:
    """Return the variable importance in projection over all the components of a fitted model."""
    explained = np.square(pls.x_scores_).sum(axis=0) * np.square(pls.y_loadings_).sum(axis=0)
    weighted = len(pls.x_weights_) * np.square(pls.x_weights_) @ explained
    return np.asarray(np.sqrt(weighted / max(explained.sum(), TINY)))
