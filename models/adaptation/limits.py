"""Extending the tests for ``unknown`` to scans like the standards, without blinding them."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ...spectra.chain.chain import Chain
from ...spectra.scan import Floats
from ..fitting.novelty_limits import canonical_axes, fit_novelty, scatter_of_scaled
from ..inference.neighbours import NeighbourIndex, NeighbourTest
from ..inference.novelty import Novelty
from ..inference.training_rows import TrainingRows
from .standards import Standards, scaled

# One for an offset between the old rows and the standards, and one for a gain.
_ADDED_COMPONENTS = 2
# A limit is raised until it admits this much of the left-out standards, but never for the worst one alone.
_PERCENTILE = 90
# Of a squared distance, so twice the distance at most. Standards that disagree more must not pass everything.
_MAX_RAISE = 4.0


def extend_limits(
    chain: Chain, old: TrainingRows, standards: Standards, seed: int
) -> tuple[Novelty, TrainingRows, NeighbourTest]:
    """Set the limits on the old rows, add the standards to those, and raise the limits as the standards need."""
    X_old = scaled(chain, old.readings)
    known = fit_novelty(X_old, old.y, old.groups, np.arange(len(X_old)), seed)
    X_old = X_old[known.rows]
    y_old = old.y[known.rows]
    X_new = scaled(chain, standards.rows.readings)
    shrinkage = scatter_of_scaled(X_old, y_old).shrinkage if standards.classes else None

    def fit(used: NDArray[np.bool_]) -> tuple[Novelty, Floats, Floats]:
        X = np.vstack([X_old, X_new[used]])
        weights = standards.weights(len(X_old), used)
        novelty = known.novelty.refitted(X, weights, _ADDED_COMPONENTS)
        standardised = novelty.standardised(X)
        if not standards.classes:
            return novelty, standardised, known.neighbours.discriminant
        classes = np.concatenate([y_old, standards.rows.y[used]])
        return (
            novelty,
            standardised,
            canonical_axes(scatter_of_scaled(standardised, classes, shrinkage, weights)),
        )

    distances = np.zeros((len(X_new), 6))
    for is_left_out in standards.folds():
        novelty, rows, discriminant = fit(~is_left_out)
        X = X_new[is_left_out]
        to_nearest, _ = NeighbourIndex(rows, discriminant).distances(novelty.standardised(X))
        distances[is_left_out] = np.hstack([novelty.distances(X), to_nearest])
    limits = _raised(
        np.array([*known.novelty.limits, *known.neighbours.limits]), distances, standards
    ).tolist()
    novelty, _, discriminant = fit(np.ones(len(X_new), dtype=bool))

    readings = np.vstack([old.readings[known.rows], standards.rows.readings])
    groups = np.concatenate([old.groups[known.rows], old.groups.max() + 1 + standards.rows.groups])
    y = np.concatenate([y_old, standards.rows.y])
    all_rows = (
        TrainingRows(readings, groups, y) if standards.classes else TrainingRows(readings, groups, targets=y)
    )
    return (
        replace(novelty, limits=tuple(limits[:3])),
        all_rows,
        NeighbourTest(discriminant, tuple(limits[3:])),
    )


def _raised(limits: Floats, distances: Floats, standards: Standards) -> Floats:
    by_standard = standards.means(distances)
    if standards.classes:
        # Left out, the only standard of a class shows how far that drifted, not how far its scans scatter.
        by_standard = by_standard[[standards.truths.count(truth) > 1 for truth in standards.truths]]
    if not len(by_standard):
        return limits
    needed = np.percentile(by_standard, _PERCENTILE, axis=0, method="lower")
    return np.asarray(np.clip(needed, limits, _MAX_RAISE * limits))
