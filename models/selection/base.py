"""What the selectors share."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ...spectra.errors import InputError
from ...spectra.scan import Floats, Indices


class Selector(SelectorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Keeps at most ``max_features`` channels. A ``y`` of floats is a quantity, and any other holds classes.

    After ``fit``:

    - ``funnel_``: how many channels were left after each step, in order;
    - ``frequency_``: for each channel, the share of the searches or folds that chose it;
    - ``merit_``: for each channel, a score to rank it by, the higher the better;
    - ``curve_``: the held-out error by the number of channels, if the method measures that.
    """

    max_features: int

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose the channels. Rows that share one of ``groups`` are not independent measurements."""
        check_scalar(self.max_features, "max_features", Integral, min_val=1)
        rows, truth = validate_data(self, X, y, dtype=np.float64)
        check_consistent_length(truth, groups)
        truth = truth.astype(np.float64) if truth.dtype.kind == "f" else _numbered(truth)
        if truth.min() == truth.max():
            raise InputError(
                "Channels cannot be selected for one class or one value. Add samples of another."
            )
        self.funnel_ = {"measured": rows.shape[1]}
        self.frequency_: Floats = np.zeros(rows.shape[1])
        self.merit_: Floats = np.zeros(rows.shape[1])
        self.curve_: dict[int, float] = {}
        chosen = self._choose(rows, truth, np.arange(len(rows)) if groups is None else _numbered(groups))
        self.support_ = np.isin(np.arange(rows.shape[1]), chosen)
        return self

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


def _numbered(names: ArrayLike) -> Indices:
    return np.unique(np.asarray(names), return_inverse=True)[1]
