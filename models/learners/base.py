"""The two interfaces of all learners: one for classes, one for a quantity."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ...spectra.scan import Floats, Indices
from ..predictors import Classifier, Regressor


class Learner(ClassifierMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A classifier that predicts through the predictor it exports, so the two cannot disagree."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from rows × features and their labels."""
        rows, labels = validate_data(self, X, y, dtype=np.float64, order="C")
        with warnings.catch_warnings():
            # Twenty classes of two samples each are usual here, and no sign of a misread quantity.
            warnings.filterwarnings("ignore", "The number of unique classes")
            check_classification_targets(labels)
        self.classes_: NDArray[Any]
        self.classes_, classes = np.unique(labels, return_inverse=True)
        self.predictor_ = self._learn(rows, classes)
        return self

    def export(self) -> Classifier:
        """Return the fitted model as plain data, with its classes in the order of ``classes_``."""
        check_is_fitted(self)
        return self.predictor_

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return rows × classes, with each row summing to 1."""
        return self.export().probabilities(validate_data(self, X, dtype=np.float64, reset=False))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the likeliest label of each row."""
        likeliest: Indices = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    @abstractmethod
    def _learn(self, X: Floats, classes: Indices) -> Classifier:
        """Fit checked rows, whose classes are numbered from 0."""


class QuantityLearner(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A regressor that predicts through the predictor it exports."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from rows × features and their targets."""
        rows, targets = validate_data(
            self, X, y, dtype=np.float64, order="C", y_numeric=True, ensure_min_samples=2
        )
        self.predictor_ = self._learn(rows, targets.astype(np.float64))
        return self

    def export(self) -> Regressor:
        """Return the fitted model as plain data."""
        check_is_fitted(self)
        return self.predictor_

    def predict(self, X: ArrayLike) -> Floats:
        return self.export().values(validate_data(self, X, dtype=np.float64, reset=False))

    @abstractmethod
    def _learn(self, X: Floats, y: Floats) -> Regressor:
        """Fit checked rows."""
