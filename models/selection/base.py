"""What the selectors share."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices
from ..learners.parameters import check_integer


class Selector(SelectorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Keeps at most ``max_features`` channels. A ``y`` of floats is a quantity, and any other holds classes.

    A subclass implements ``_choose`` and ``_check_parameters``.

    Attributes:
        support_: For each channel, whether it was selected.
        funnel_: How many channels were left after each step, in order.
        frequency_: For each channel, the fraction of the searches or folds that chose it.
        merit_: For each channel, a score to rank it by. Higher is better.
        curve_: The held-out error by the number of channels. Empty unless the method measures it.
    """

    max_features: int

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Select the channels.

        Args:
            X: Training data, as rows × channels.
            y: For each row, a float for a quantity, or a label of any other type.
            groups: For each row, its specimen or batch. Rows of one group are not independent measurements,
                so folds keep them together. By default each row is a group.

        Returns:
            This selector, fitted.

        Raises:
            InputError: A parameter has a wrong type or value, or ``y`` has only one class or value.
            ValueError: ``X`` is not a finite matrix, or ``y`` or ``groups`` has another length.
        """
        check_integer(self, "max_features")
        self._check_parameters()
        rows, targets = validate_data(self, X, y, dtype=np.float64)
        check_consistent_length(targets, groups)
        targets = targets.astype(np.float64) if is_quantity(targets) else _numbered(targets)
        if targets.min() == targets.max():
            raise InputError(
                "Channels cannot be selected for one class or one value. Add samples of another."
            )
        self.funnel_ = {"measured": rows.shape[1]}
        self.frequency_: Floats = np.zeros(rows.shape[1])
        self.merit_: Floats = np.zeros(rows.shape[1])
        self.curve_: dict[int, float] = {}
        group_numbers = np.arange(len(rows)) if groups is None else _numbered(groups)
        chosen = self._choose(rows, targets, group_numbers)
        self.support_ = np.isin(np.arange(rows.shape[1]), chosen)
        return self

    @abstractmethod
    def _check_parameters(self) -> None:
        """Raise ``InputError`` for a bad parameter other than ``max_features``."""

    @abstractmethod
    def _choose(self, X: Floats, y: NDArray[Any], groups: Indices) -> Indices:
        """Return the chosen columns, and fill in the fitted attributes. Classes and groups are numbered from 0."""

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def is_quantity(y: NDArray[Any]) -> bool:
    """Tell a quantity, which is floats, from classes."""
    return y.dtype.kind == "f"


def best_first(scores: Floats) -> Indices:
    """Return the indices by falling score. Ties keep their order, so that results repeat on any machine."""
    return np.argsort(-scores, kind="stable")


def _numbered(names: ArrayLike) -> Indices:
    return np.unique(np.asarray(names), return_inverse=True)[1]
