"""PCA, then LDA, then the nearest neighbours, as in Guamán's classification of wines."""

import numpy as np
from scipy.linalg import eigh
from sklearn.decomposition import PCA

from ...spectra.scan import Floats, Indices
from ..predictors import Neighbours
from .base import Learner
from .scatter import class_means


class PcaLdaKnn(Learner):
    """At most ``n_components`` are kept, and no more than a third of the rows, beyond which LDA fits noise."""

    def __init__(self, n_components: int = 15, n_neighbours: int = 3) -> None:
        self.n_components = n_components
        self.n_neighbours = n_neighbours

    def _learn(self, X: Floats, classes: Indices) -> Neighbours:
        counts = np.bincount(classes)
        kept = min(self.n_components, max(len(X) // 3, len(counts) - 1, 1), *X.shape)
        with np.errstate(invalid="ignore"):
            axes = PCA(kept, svd_solver="full").fit(X).components_.T
        scores = (X - X.mean(axis=0)) @ axes
        means = class_means(scores, classes)
        within = (scores - means[classes]).T @ (scores - means[classes])
        # A little ridge keeps a component that is constant within every class from dividing by zero.
        within += np.eye(kept) * (1e-6 * np.square(scores).sum() / kept + 1e-300)
        projection = (
            axes @ eigh(means.T @ (means * counts[:, None]), within)[1][:, -max(1, len(counts) - 1) :]
        )
        return Neighbours(
            projection, X @ projection, classes, len(counts), min(self.n_neighbours, int(counts.min()))
        )
