"""The ways to carry a regression over to the standards, and the choice among them by left-out errors."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ...spectra.numerics.pls import fit_pls
from ...spectra.scan import Floats
from ..predictors import Plane
from .standards import Standards

Mask = NDArray[np.bool_]

# One for an offset between the old rows and the standards, and one for a gain.
_ADDED_COMPONENTS = 2
# PLS would overlook a few rows among very many. The standards are repeated to weigh this much beside the old rows.
_LIGHT_SHARE = 0.2
_HEAVY_SHARE = 1.0
# A few standards rank the ways by luck, so another must halve the squared error of the first, the most general.
_MIN_GAIN = 2.0
# A judgement: a slope that is off by more than this factor is not to be explained away as a change of gain.
_MAX_SLOPE = 2.0


class Corrections:
    """Fits each way to the scaled old rows and some of the standards' scaled rows."""

    def __init__(self, X_old: Floats, y_old: Floats, X_new: Floats, standards: Standards, components: int):
        self._X_old = X_old
        self._y_old = y_old
        self._X_new = X_new
        self._y_new = standards.rows.y
        self._standards = standards
        self._components = components
        self._ways: list[Callable[[Mask], Plane]] = [
            partial(self._joint, _LIGHT_SHARE),
            partial(self._joint, _HEAVY_SHARE),
            self._shifted,
            self._unbiased,
            self._rescaled,
        ]

    def best(self, used: Mask) -> tuple[Plane, Floats]:
        """Fit the best way to the ``used`` rows. Return it, and a value for each row of the standards.

        A row's value comes from the way that the other standards' errors choose, fitted without it.
        """
        folds = [fold & used for fold in self._standards.folds() if (fold & used).any()]
        by_way = np.zeros((len(used), len(self._ways)))
        for fold in folds:
            planes = [way(used & ~fold) for way in self._ways]
            by_way[fold] = np.column_stack([plane.values(self._X_new[fold]) for plane in planes])
        plane = self._ways[self._choice(by_way, used)](used)
        values = plane.values(self._X_new)
        for fold in folds:
            values[fold] = by_way[fold, self._choice(by_way, used & ~fold)]
        return plane, values

    def _choice(self, by_way: Floats, used: Mask) -> int:
        losses = self._mean(np.square(by_way - self._y_new[:, None]), used)
        losses[0] /= _MIN_GAIN
        return int(losses.argmin())

    def _mean(self, by_row: Floats, used: Mask) -> Floats:
        return np.asarray(np.average(by_row[used], axis=0, weights=self._standards.weights(0, used)))

    @cached_property
    def _old_plane(self) -> Plane:
        return _pls_plane(self._X_old, self._y_old, self._components)

    def _joint(
        self, share: float, used: Mask, X_shift: Floats | float = 0, y_shift: Floats | float = 0
    ) -> Plane:
        weights = self._standards.weights(len(self._X_old), used)[len(self._X_old) :]
        repeated = np.repeat(np.flatnonzero(used), np.maximum(1, np.round(share * weights)).astype(np.intp))
        X = np.vstack([self._X_old + X_shift, self._X_new[repeated]])
        y = np.concatenate([self._y_old + y_shift, self._y_new[repeated]])
        return _pls_plane(X, y, self._components + _ADDED_COMPONENTS)

    def _shifted(self, used: Mask) -> Plane:
        """Move the old rows onto the standards, so that no offset between the two need be learned."""
        X_shift = self._mean(self._X_new, used) - self._X_old.mean(axis=0)
        y_shift = self._mean(self._y_new, used) - self._y_old.mean()
        return self._joint(_LIGHT_SHARE, used, X_shift, y_shift)

    def _unbiased(self, used: Mask, slope: float = 1) -> Plane:
        coefficients = slope * self._old_plane.weights
        return Plane(coefficients, float(self._mean(self._y_new - self._X_new @ coefficients, used)))

    def _rescaled(self, used: Mask) -> Plane:
        values = self._old_plane.values(self._X_new)
        values -= self._mean(values, used)
        variance = float(self._mean(np.square(values), used))
        slope = float(self._mean(values * self._y_new, used)) / variance if variance else 1
        return self._unbiased(used, float(np.clip(slope, 1 / _MAX_SLOPE, _MAX_SLOPE)))


def _pls_plane(X: Floats, y: Floats, components: int) -> Plane:
    coefficients = fit_pls(X, y[:, None], components).coef_[0]
    return Plane(coefficients, float(y.mean() - X.mean(axis=0) @ coefficients))
