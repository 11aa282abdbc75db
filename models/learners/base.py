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
    """A classifier that predicts through the predictor it exports, so the two cannot disagree.

    A subclass implements ``_fit``, and ``_check_parameters`` if it has parameters.

    Attributes:
        classes_: The labels seen in ``fit``, sorted.
        predictor_: The fitted model as plain data; see ``export``.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the classifier.

        Args:
            X: Training data, as rows × features.
            y: The label of each row.

        Returns:
            This estimator, fitted.

        Raises:
            InputError: A parameter has a wrong type or value. The message names it.
            ValueError: ``X`` is not a finite matrix, or ``y`` is not one label a row.
        """
        self._check_parameters()
        rows, labels = validate_data(self, X, y, dtype=np.float64, order="C")
        with warnings.catch_warnings():
            # Twenty classes of two samples each are usual here, and no sign of a misread quantity.
            warnings.filterwarnings("ignore", "The number of unique classes")
            check_classification_targets(labels)
        self.classes_: NDArray[Any]
        self.classes_, classes = np.unique(labels, return_inverse=True)
        self.predictor_ = self._fit(rows, classes)
        return self

    def export(self) -> Classifier:
        """Return the fitted model as plain data, with its classes in the order of ``classes_``.

        Raises:
            NotFittedError: ``fit`` has not been called.
        """
        check_is_fitted(self)
        return self.predictor_

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Estimate the probability of each class. A trained bundle calibrates these; the estimator does not.

        Args:
            X: Rows × features.

        Returns:
            Rows × classes, in the order of ``classes_``. Each row sums to 1.

        Raises:
            NotFittedError: ``fit`` has not been called.
            ValueError: ``X`` is not finite, or has other features than in ``fit``.
        """
        return self.export().probabilities(validate_data(self, X, dtype=np.float64, reset=False))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Classify rows.

        Args:
            X: Rows × features.

        Returns:
            The most probable label of each row.

        Raises:
            NotFittedError: ``fit`` has not been called.
            ValueError: ``X`` is not finite, or has other features than in ``fit``.
        """
        most_probable: Indices = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def _check_parameters(self) -> None:
        """Raise ``InputError`` for a bad parameter."""

    @abstractmethod
    def _fit(self, X: Floats, classes: Indices) -> Classifier:
        """Fit validated rows, whose classes are numbered from 0."""


class QuantityLearner(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A regressor that predicts through the predictor it exports.

    A subclass implements ``_fit``, and ``_check_parameters`` if it has parameters.

    Attributes:
        predictor_: The fitted model as plain data; see ``export``.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the regressor.

        Args:
            X: Training data, as rows × features, with at least two rows.
            y: The target of each row, in any unit.

        Returns:
            This estimator, fitted.

        Raises:
            InputError: A parameter has a wrong type or value. The message names it.
            ValueError: ``X`` is not a finite matrix, or ``y`` is not one finite number a row.
        """
        self._check_parameters()
        rows, targets = validate_data(
            self, X, y, dtype=np.float64, order="C", y_numeric=True, ensure_min_samples=2
        )
        self.predictor_ = self._fit(rows, targets.astype(np.float64))
        return self

    def export(self) -> Regressor:
        """Return the fitted model as plain data.

        Raises:
            NotFittedError: ``fit`` has not been called.
        """
        check_is_fitted(self)
        return self.predictor_

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the quantity.

        Args:
            X: Rows × features.

        Returns:
            One value a row, in the unit of the training targets.

        Raises:
            NotFittedError: ``fit`` has not been called.
            ValueError: ``X`` is not finite, or has other features than in ``fit``.
        """
        return self.export().values(validate_data(self, X, dtype=np.float64, reset=False))

    def _check_parameters(self) -> None:
        """Raise ``InputError`` for a bad parameter."""

    @abstractmethod
    def _fit(self, X: Floats, y: Floats) -> Regressor:
        """Fit validated rows."""
