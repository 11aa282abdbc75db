"""What ``auto`` fits for a quantity on all channels: PLS at several steps of the chain, blended with ``rbf``.

Which step suits PLS differs between data sets, and a few dozen samples cannot tell reliably. A mean that is
weighted by the held-out errors loses little to the best member, and often beats it.
"""

from collections.abc import Sequence

import numpy as np

from ...spectra.chain.scaling import Scaler
from ...spectra.recipe import ChainRecipe
from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold, group_folds, strata
from ..learners import RbfNetwork
from ..learners.pls_path import PlsPath
from ..learners.scatter import TINY
from ..predictors import Blend, Plane, RadialBasis
from ..predictors.blend import Member, View, viewed

# Near-infrared spectra of corn still gain from about this many.
_MAX_COMPONENTS = 20
# Fewer components win if their squared error is within 2 % of the least, as for the method ``pls``.
_SQUARED_ERROR_TOLERANCE = 1.02
_FOLDS = 5
# With fewer rows than this the folds are drawn twice, against the luck of one split. A judgement.
_MIN_ROWS_FOR_ONE_SPLIT = 100
# The time of ``rbf`` grows with the cube of its centres, so it has no more than this while it is only judged.
_MAX_TRIAL_CENTRES = 120
# A member's weight falls with this power of its squared error. On seven real and four simulated tables, 4 and
# least-squares stacking were no better on the whole, and lost more where plain PLS was the right model.
_WEIGHT_POWER = 2
# A member with less of the weight than this is not worth its place in the bundle.
_MIN_WEIGHT = 0.02
# Fitting takes two rows, and holding one out a third.
_MIN_ROWS = 3


def fit_blend(X: Floats, y: Floats, groups: Indices, scaler: Scaler, recipe: ChainRecipe, seed: int) -> Blend:
    """Fit to rows that ``scaler`` gave, undoing only the steps that ``recipe`` leaves to its defaults."""
    if len(y) < _MIN_ROWS:
        return Blend(scaler, (Member("scaled", PlsPath.fit(X, y, 1).plane(1), 1.0),))
    repeats = 1 if len(y) >= _MIN_ROWS_FOR_ONE_SPLIT else 2
    folds = [fold for repeat in range(repeats) for fold in quantity_folds(y, groups, seed + repeat)]
    views = _views(X, scaler, recipe)
    fits: list[tuple[Plane | RadialBasis, float]] = [
        _fit_pls(viewed(X, scaler, view), y, folds) for view in views
    ]
    views.append("scaled")
    fits.append(_fit_rbf(X, y, folds))
    weights = _weights(np.array([error for _, error in fits]))
    members = (
        Member(view, predictor, float(weight))
        for view, (predictor, _), weight in zip(views, fits, weights, strict=True)
        if weight > 0
    )
    return Blend(scaler, tuple(members))


def quantity_folds(y: Floats, groups: Indices, seed: int) -> list[Fold]:
    """Split by group, or by row where that would leave fewer than two rows to train on."""
    if np.ptp(groups) > 0:
        folds = group_folds(strata(y), groups, _FOLDS, seed)
        if all(len(train) > 1 for train, _ in folds):
            return folds
    return group_folds(strata(y), None, _FOLDS, seed)


def describe_members(blend: Blend) -> dict[str, float]:
    """Return the weight of each member, heaviest first, under a name such as ``pls on unscaled channels``."""
    weights = {}
    for member in sorted(blend.members, key=lambda member: -member.weight):
        method = "pls" if isinstance(member.predictor, Plane) else "rbf"
        inputs = "fractions of the total" if member.view == "fractions" else f"{member.view} channels"
        weights[f"{method} on {inputs}"] = member.weight
    return weights


def _views(X: Floats, scaler: Scaler, recipe: ChainRecipe) -> list[View]:
    """List the views that differ from each other, and that the recipe allows."""
    views: list[View] = ["scaled"]
    if recipe.scale == "standard":
        views.append("unscaled")
    elif recipe.scale != "none":
        return views
    may_untransform = recipe.transform == "auto" and scaler.transform != "none"
    if may_untransform:
        views.append("untransformed")
    may_normalise = recipe.normalise == "auto" and scaler.normalise != "total"
    is_linear = may_untransform or scaler.transform == "none"
    if may_normalise and is_linear and X.shape[1] > 1 and (scaler.unscaled(X).sum(axis=1) > 0).all():
        views.append("fractions")
    return views


def _fit_pls(X: Floats, y: Floats, folds: Sequence[Fold]) -> tuple[Plane, float]:
    """Return PLS with the fewest components that do, and its held-out sum of squared errors."""
    errors = np.zeros(_MAX_COMPONENTS)
    for train, test in folds:
        predicted = PlsPath.fit(X[train], y[train], _MAX_COMPONENTS).values(X[test])
        errors += np.square(predicted - y[test, None]).sum(axis=0)
    n_components = int(np.argmax(errors <= _SQUARED_ERROR_TOLERANCE * errors.min())) + 1
    return PlsPath.fit(X, y, n_components).plane(n_components), float(errors[n_components - 1])


def _fit_rbf(X: Floats, y: Floats, folds: Sequence[Fold]) -> tuple[RadialBasis, float]:
    """Return the network, and its held-out sum of squared errors."""
    error = 0.0
    for train, test in folds:
        trial = RbfNetwork(_MAX_TRIAL_CENTRES).fit(X[train], y[train]).export()
        error += float(np.square(trial.values(X[test]) - y[test]).sum())
    network = RbfNetwork().fit(X, y).export()
    assert isinstance(network, RadialBasis)
    return network, error


def _weights(squared_errors: Floats) -> Floats:
    """Return weights that sum to 1, with 0 for the members that are left out."""
    errors = np.maximum(squared_errors, TINY)
    weights: Floats = (errors.min() / errors) ** _WEIGHT_POWER
    weights[weights < _MIN_WEIGHT * weights.sum()] = 0
    weights /= weights.sum()
    return weights
