"""Penalised discriminant analysis by optimal scoring (Hastie, Buja and Tibshirani)."""

import numpy as np
from sklearn.linear_model import RidgeCV

from ...spectra.numerics.pls import responses
from ...spectra.scan import Floats, Indices
from ..predictors import Linear
from .base import Learner
from .lda import ShrinkageLda

PENALTIES = np.logspace(-3, 2, 16)
"""Ridge penalties to choose from, in units of the summed variance of the features."""


class PenalisedDiscriminant(Learner):
    """Ridge regression onto the classes, with the penalty chosen by leave-one-out error, and LDA on its outputs."""

    def _learn(self, X: Floats, classes: Indices) -> Linear:
        ridge = RidgeCV(PENALTIES * max(X.var(axis=0).sum(), 1e-300)).fit(X, responses(classes))
        weights = np.reshape(ridge.coef_, (-1, X.shape[1])).T
        second = ShrinkageLda(shrinkage=0.1).fit(X @ weights, classes).export()
        assert isinstance(second, Linear)
        return Linear(weights @ second.weights, second.intercepts)
