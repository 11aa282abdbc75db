"""Adapting a model of a quantity: one PLS regression on the old rows and the standards together."""

import math

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy import stats

from ...spectra.chain.chain import Chain
from ...spectra.numerics.pls import fit_pls
from ...spectra.scan import Floats
from ..datasets.folds import group_folds, strata
from ..fitting.novelty_limits import testable_groups
from ..inference.model import Model
from ..inference.tasks import COVERAGE, Quantity
from ..inference.training_rows import TrainingRows
from ..predictors import Plane
from .result import Refit
from .standards import Standards, scaled

_FOLDS = 5
_MAX_COMPONENTS = 20
# Fewer components win if their squared error is within 5 % of the least.
_SQUARED_ERROR_TOLERANCE = 1.05
# One for an offset between the old rows and the standards, and one for a gain.
_ADDED_COMPONENTS = 2
# A square root or a logarithm magnifies an offset near zero, so it stays only if it halves the squared error.
_TRANSFORM_GAIN = 2.0
# PLS would overlook a few rows among very many. The standards are repeated to make up this share, a judgement.
_MIN_SHARE = 0.2
# The largest of nine errors is the first to bound nine in ten of those to come.
_ADVISED_STANDARDS = 9
# A judgement: standards that span less of the targets' range show an offset, but hardly a slope.
_MIN_SPAN = 0.25


def adapt_quantity(model: Model, old: TrainingRows, standards: Standards, seed: int) -> Refit:
    """Refit. The preprocessing and the components are chosen on the old rows, so the standards can test them."""
    assert model.quantity is not None
    chain, components, old_errors = _choose(model.chain, old, standards, seed)
    X_old = scaled(chain, old.readings)[:, standards.measured]
    X_new = scaled(chain, standards.rows.readings)[:, standards.measured]
    y_new = standards.rows.y

    def fit(used: NDArray[np.bool_]) -> Plane:
        weights = standards.weights(len(X_old), used)[len(X_old) :]
        repeated = np.repeat(
            np.flatnonzero(used), np.maximum(1, np.round(_MIN_SHARE * weights)).astype(np.intp)
        )
        X = np.vstack([X_old, X_new[repeated]])
        y = np.concatenate([old.y, y_new[repeated]])
        coefficients = fit_pls(X, y[:, None], components + _ADDED_COMPONENTS).coef_[0]
        return Plane(coefficients, float(y.mean() - X.mean(axis=0) @ coefficients))

    values = np.zeros(len(X_new))
    for is_left_out in standards.folds():
        values[is_left_out] = fit(~is_left_out).values(X_new[is_left_out])
    # A few standards that agree by luck must not narrow the interval below that of the old rows.
    margin = max(
        _margin(values - y_new, len(standards.names)), float(np.quantile(np.abs(old_errors), COVERAGE))
    )
    plane = fit(np.ones(len(X_new), dtype=bool))
    X = np.vstack([X_old, X_new])
    task = Quantity.fit(model.quantity, plane, X, np.concatenate([old.y, y_new]), np.array([margin]))
    left_out = standards.means(values).tolist()
    return Refit("pls", chain, standards.measured, task, old, left_out, [], _warnings(old, standards))


def _choose(chain: Chain, old: TrainingRows, standards: Standards, seed: int) -> tuple[Chain, int, Floats]:
    """Return the chain, the number of components, and the old rows' held-out errors with those."""
    width = len(chain.channels)
    plain_scaler = replace(chain.levels, transform="none", centre=np.zeros(width), spread=np.ones(width))
    plain = replace(chain, levels=plain_scaler, recipe=replace(chain.recipe, transform="none", scale="none"))
    choices = []
    for option, handicap in ((plain, 1.0), (chain, _TRANSFORM_GAIN)):
        errors = _errors_by_components(scaled(option, old.readings)[:, standards.measured], old, seed)
        losses = np.square(errors).mean(axis=0)
        best = int(np.argmax(losses <= _SQUARED_ERROR_TOLERANCE * losses.min()))
        choices.append((handicap * losses[best], (option, best + 1, errors[:, best])))
    return min(choices, key=lambda choice: choice[0])[1]


def _errors_by_components(X: Floats, old: TrainingRows, seed: int) -> Floats:
    y = old.y
    errors = np.zeros((len(X), _MAX_COMPONENTS))
    for train, test in group_folds(strata(y), testable_groups(y, old.groups), _FOLDS, seed):
        errors[test] = y[train].mean() - y[test, None]
        if np.ptp(y[train]) and np.ptp(X[train], axis=0).any():
            pls = fit_pls(X[train], y[train, None], _MAX_COMPONENTS)
            fitted = np.cumsum(pls.transform(X[test]) * pls.y_loadings_[0], axis=1)
            errors[test] += np.pad(fitted, ((0, 0), (0, _MAX_COMPONENTS - fitted.shape[1])), mode="edge")
    return errors


def _margin(errors: Floats, count: int) -> float:
    """Return the half-width of the interval, from the left-out errors of so many standards."""
    from_ranks = float(np.quantile(np.abs(errors), min(1, COVERAGE * (1 + 1 / count))))
    if count >= _ADVISED_STANDARDS:
        return from_ranks
    from_student = float(stats.t.ppf((1 + COVERAGE) / 2, count)) * math.sqrt(np.square(errors).mean())
    return max(from_ranks, from_student)


def _warnings(old: TrainingRows, standards: Standards) -> list[str]:
    warnings = []
    if len(standards.names) < _ADVISED_STANDARDS:
        warnings.append(
            f"The interval is a rough one, from {len(standards.names)} standards. Ten are advised."
        )
    targets = standards.rows.y
    if np.ptp(targets) < _MIN_SPAN * np.ptp(old.y):
        warnings.append(
            f"The standards span only {targets.min():.4g} to {targets.max():.4g}, of {old.y.min():.4g} to "
            f"{old.y.max():.4g} in training. Beyond that the model is unchecked: add a low and a high one."
        )
    return warnings
