"""Penalised discriminant analysis by optimal scoring (Hastie, Buja and Tibshirani)."""

import numpy as np
from sklearn.linear_model import RidgeCV

from ...spectra.numerics.pls import responses
from ...spectra.scan import Floats, Indices
from ..predictors import Linear
from .base import Learner
from .lda import ShrinkageLda
from .scatter import TINY

# Ridge penalties to choose from, three a decade, in units of the summed variance of the features.
_PENALTIES = np.logspace(-3, 2, 16)
# The ridge outputs sum to a constant, so their covariance is singular without shrinkage. The amount is a judgement.
_OUTPUT_SHRINKAGE = 0.1


class PenalisedDiscriminant(Learner):
    """Penalised discriminant analysis (Hastie, Buja and Tibshirani), for many correlated features.

    It is ridge regression onto the classes, then LDA on the outputs. The penalty is chosen by leave-one-out
    error, so there are no parameters.
    """

    def _fit(self, X: Floats, classes: Indices) -> Linear:
        total_variance = max(X.var(axis=0).sum(), TINY)
        ridge = RidgeCV(_PENALTIES * total_variance).fit(X, responses(classes))
        weights = np.reshape(ridge.coef_, (-1, X.shape[1])).T
        discriminant = ShrinkageLda(_OUTPUT_SHRINKAGE).fit(X @ weights, classes).export()
        assert isinstance(discriminant, Linear)
        return Linear(weights @ discriminant.weights, discriminant.intercepts)
