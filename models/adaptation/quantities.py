"""Adapting a model of a quantity: the best of a few corrections, and what its errors say against it."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from scipy import stats

from ...spectra.chain.chain import Chain
from ...spectra.numerics.pls import fit_pls
from ...spectra.scan import Floats
from ..datasets.folds import group_folds, strata
from ..fitting.novelty_limits import testable_groups
from ..inference.model import Model
from ..inference.tasks import COVERAGE, Quantity
from ..inference.training_rows import TrainingRows
from .corrections import Corrections
from .result import Refit
from .standards import Standards, scaled

_FOLDS = 5
_MAX_COMPONENTS = 20
# Fewer components win if their squared error is within 5 % of the least.
_SQUARED_ERROR_TOLERANCE = 1.05
# A square root or a logarithm magnifies an offset near zero, so it stays only if it halves the squared error.
_TRANSFORM_GAIN = 2.0
# The largest of nine errors is the first to bound nine in ten of those to come.
_ADVISED_STANDARDS = 9
# A judgement: standards that span less of the targets' range show an offset, but hardly a slope.
_MIN_SPAN = 0.25
# A value is wrong if it is off by this many RMSEs of the other standards, which takes four others to tell.
_MIN_SLIP_RMSES = 5.0
_MIN_STANDARDS_TO_SCREEN = 5
# A wrong value spoils its neighbours' predictions, so it need not have the very largest error.
_SUSPECTS = 2
# The chance that standards without a bias show one.
_BIAS_LEVEL = 0.01
# Judgements: an error is far above that of training at this factor, unless it is small beside the targets' spread.
_MAX_ERROR_FACTOR = 3.0
_NEGLIGIBLE_SPREAD = 0.2
# A wrong unit is a factor of ten or more, of which drift may hide half. A slope needs a line to be read from.
_MAX_SCALE_FACTOR = 5.0
_MIN_CORRELATION = 0.9


def adapt_quantity(model: Model, old: TrainingRows, standards: Standards, seed: int) -> Refit:
    """Refit. The preprocessing and the components are chosen on the old rows, so the standards can test them."""
    assert model.quantity is not None
    chain, components, old_errors = _choose(model.chain, old, standards, seed)
    X_old = scaled(chain, old.readings)[:, standards.measured]
    X_new = scaled(chain, standards.rows.readings)[:, standards.measured]
    y_new = standards.rows.y
    corrections = Corrections(X_old, old.y, X_new, standards, components)
    plane, values = corrections.best(np.ones(len(X_new), dtype=bool))
    # A few standards that agree by luck must not narrow the interval below that of the old rows.
    margin = max(
        _margin(values - y_new, len(standards.names)), float(np.quantile(np.abs(old_errors), COVERAGE))
    )
    X = np.vstack([X_old, X_new])
    task = Quantity.fit(model.quantity, plane, X, np.concatenate([old.y, y_new]), np.array([margin]))
    left_out = standards.means(values)
    errors = left_out - np.array(standards.truths)
    old_rmse = _rms(old_errors)
    doubts = [
        *_slip_doubts(corrections, standards, errors, old_rmse),
        *_unit_doubts(standards),
        *_error_doubts(standards, errors, old_rmse, float(old.y.std())),
    ]
    warnings = _warnings(old, standards)
    return Refit("pls", chain, standards.measured, task, old, left_out.tolist(), doubts, warnings)


def _rms(errors: Floats) -> float:
    return math.sqrt(np.square(errors).mean())


def _slip_doubts(
    corrections: Corrections, standards: Standards, errors: Floats, old_rmse: float
) -> Iterator[str]:
    """Name a standard whose value is far from what the others make of it, when they agree without it."""
    if len(errors) < _MIN_STANDARDS_TO_SCREEN:
        return
    truths = np.array(standards.truths)
    for suspect in np.argsort(-np.abs(errors))[:_SUSPECTS].tolist():
        if abs(errors[suspect]) < _MIN_SLIP_RMSES * old_rmse:
            return
        values = standards.means(corrections.best(standards.rows.groups != suspect)[1])
        others_rmse = max(old_rmse, _rms(np.delete(values - truths, suspect)))
        if abs(values[suspect] - truths[suspect]) > _MIN_SLIP_RMSES * others_rmse:
            yield (
                f"Standard {standards.names[suspect]} is given as {truths[suspect]:g}, but the others put it at "
                f"{values[suspect]:.3g}. Check it for a slipped decimal point or a mix-up, and adapt again."
            )
            return


def _unit_doubts(standards: Standards) -> Iterator[str]:
    """Values in another unit agree with each other, so a refit can follow them with small errors."""
    truths = np.array(standards.truths)
    before = np.array([prediction.value for prediction in standards.before])
    if not (np.ptp(truths) and np.ptp(before)):
        return
    line = stats.linregress(before, truths)
    if line.rvalue > _MIN_CORRELATION and not 1 / _MAX_SCALE_FACTOR < line.slope < _MAX_SCALE_FACTOR:
        yield (
            f"The standards' values change {line.slope:.2g} times as much as the old model's. Check their unit. "
            "If it is right, train a new model."
        )


def _error_doubts(standards: Standards, errors: Floats, old_rmse: float, old_spread: float) -> Iterator[str]:
    rmse = _rms(errors)
    spread = float(np.array(standards.truths).std())
    if rmse >= min(spread, old_spread):
        whose = "their own values" if spread < old_spread else "the training targets"
        yield (
            f"The standards' RMSE is above the spread of {whose} ({min(spread, old_spread):.3g}), so the model "
            "does no better than guessing. Check their values and units, or measure more across the range."
        )
    elif rmse > max(_MAX_ERROR_FACTOR * old_rmse, _NEGLIGIBLE_SPREAD * old_spread):
        yield (
            f"The standards' RMSE ({rmse:.3g}) is far above that of the training rows ({old_rmse:.3g}). "
            "Check their values, measure more, or train a new model."
        )
    uncertainty = stats.t.isf(_BIAS_LEVEL / 2, len(errors) - 1) * stats.sem(errors)
    if abs(errors.mean()) > max(uncertainty, old_rmse):
        yield f"A bias of {errors.mean():+.3g} remains on the standards. Measure more, or train a new model."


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
    from_student = float(stats.t.ppf((1 + COVERAGE) / 2, count)) * _rms(errors)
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
