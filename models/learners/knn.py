"""PCA, then LDA, then the nearest neighbours, as in Guamán's classification of wines."""

import numpy as np
from scipy.linalg import eigh
from sklearn.decomposition import PCA

from ...spectra.scan import Floats, Indices
from ..predictors import Neighbours
from .base import Learner
from .parameters import check_integer
from .scatter import TINY, class_means

# With fewer rows to a principal component, LDA fits noise. A rule of thumb.
_MIN_ROWS_PER_COMPONENT = 3
# As a fraction of the mean scatter. It keeps a component that is constant in every class from dividing by zero.
_RIDGE = 1e-6


class PcaLdaKnn(Learner):
    """A vote of the nearest training rows, in the discriminant space of the leading principal components.

    Args:
        n_components: The most principal components to keep, at least 1. Fewer are kept where that is more
            than a third of the rows.
        n_neighbours: The number of rows that vote, at least 1. It is cut to the size of the smallest class.
    """

    def __init__(self, n_components: int = 15, n_neighbours: int = 3) -> None:
        self.n_components = n_components
        self.n_neighbours = n_neighbours

    def _check_parameters(self) -> None:
        check_integer(self, "n_components")
        check_integer(self, "n_neighbours")

    def _fit(self, X: Floats, classes: Indices) -> Neighbours:
        counts = np.bincount(classes)
        n_classes = len(counts)
        supported = max(len(X) // _MIN_ROWS_PER_COMPONENT, n_classes - 1, 1)
        n_components = min(self.n_components, supported, *X.shape)
        with np.errstate(invalid="ignore"):
            loadings = PCA(n_components, svd_solver="full").fit(X).components_.T
        scores = (X - X.mean(axis=0)) @ loadings
        projection = loadings @ _discriminant_axes(scores, classes)
        n_neighbours = min(self.n_neighbours, int(counts.min()))
        return Neighbours(projection, X @ projection, classes, n_classes, n_neighbours)


def _discriminant_axes(scores: Floats, classes: Indices) -> Floats:
    """Return Fisher's axes of centred scores, as components × axes."""
    counts = np.bincount(classes)
    n_components = scores.shape[1]
    means = class_means(scores, classes)
    between = means.T @ (means * counts[:, None])
    within = (scores - means[classes]).T @ (scores - means[classes])
    within += np.eye(n_components) * (_RIDGE * np.square(scores).sum() / n_components + TINY)
    eigenvectors: Floats = eigh(between, within)[1]
    n_axes = max(1, len(counts) - 1)
    return eigenvectors[:, -n_axes:]
