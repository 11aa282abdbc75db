"""Setting the limits beyond which a scan is ``unknown``, on groups that are left out in turn."""

import math
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from ...spectra.scan import Floats, Indices
from ..datasets.folds import Fold, group_folds, renumbered, strata
from ..inference.neighbours import NeighbourIndex, NeighbourTest
from ..inference.novelty import Novelty, standardisation, varies
from ..learners.lda import PooledScatter
from ..learners.scatter import class_means

# Each fold then keeps nine tenths of the groups, so its distances are close to those from the final model.
_FOLDS = 10
_PERCENTILE = 95
# Each limit is this multiple of that percentile, in the order of ``NeighbourTest.limits``. They were chosen on five
# real data sets and two simulated ones at once. The geometric mean misses least, so the others get more room.
_CLASS_MARGINS = (2.0, 3.0, 1.5)
_QUANTITY_MARGIN = 1.5
# The nearest row judges better within the principal components, so T² is left only for gross cases.
_T2_MARGIN = 4.0
# On the same data, the whole residual added more false alarms than catches to those of the nearest row.
_CLASS_RESIDUAL_MARGIN = 1.5
# Where classes lie hundreds of deviations apart, a small change of gain would pass any limit on the discriminant axes.
# A judgement: a shift this small cannot change a label, and a larger allowance would hide contaminants.
_TOLERATED_FRACTION_OF_GAP = 0.1
_MIN_LIMIT = 1e-6
# One group may raise a limit by this factor at most, given enough others to compare it with.
_MAX_GROUP_INFLUENCE = 2.0
_MIN_GROUPS_TO_COMPARE = 5
# A class that has one group is tested on this many stretches of it, since no other group can vouch for it.
_STRETCHES = 5
# These bound the bundle's size and the time for each scan, at 16 MB and about a millisecond.
_MAX_VALUES = 2_000_000
_ROW_BOUNDS = (200, 5000)
# Bounds the time of each fold's decomposition.
_MAX_ROWS_FOR_DISCRIMINANT = 1000
_MIN_RELATIVE_EIGENVALUE = 1e-9
# Once standardised, a channel that truly varies has a spread near 1.
_ROUNDING_SPREAD = 1e-6
# A sample is a dud if its nearest neighbour is this many times as far as that of any but the worst fiftieth.
_DUD_FACTOR = 3.0
_MAX_DUD_FRACTION = 0.02
_MIN_SAMPLES_TO_SCREEN = 10


class NoveltyFit(NamedTuple):
    """The two tests, the rows that they compare a scan with, and the samples that were left out as duds."""

    novelty: Novelty
    neighbours: NeighbourTest
    rows: Indices
    duds: Indices


def fit_novelty(X: Floats, y: NDArray[Any], groups: Indices, sample_of_row: Indices, seed: int) -> NoveltyFit:
    """Fit on scaled rows. Limits set on replicates of the fitted rows would make every new group unknown."""
    rows = thinned(y, max_rows=int(np.clip(_MAX_VALUES // X.shape[1], *_ROW_BOUNDS)))
    duds = _duds(X[rows], y[rows], sample_of_row[rows])
    rows = rows[~np.isin(sample_of_row[rows], duds)]
    X = X[rows]
    y = y[rows]
    groups = testable_groups(y, renumbered(groups[rows]))
    folds = group_folds(strata(y), groups, _FOLDS, seed)
    novelty = Novelty.fit(X, folds)
    t2, residual, worst = novelty.limits
    if not _is_quantity(y):
        residual *= _CLASS_RESIDUAL_MARGIN
    novelty = msgspec.structs.replace(novelty, limits=(_T2_MARGIN * t2, residual, worst))
    standardised = novelty.standardised(X)
    discriminant = fit_discriminant(standardised, y)
    in_channels, on_axes, joint = _limits(X, y, groups, folds)
    if discriminant.size:
        gap = pdist(class_means(standardised @ discriminant, renumbered(y))).min()
        tolerated = (_TOLERATED_FRACTION_OF_GAP * gap) ** 2
        on_axes = max(on_axes, float(tolerated))
        joint = max(joint, math.sqrt(tolerated * in_channels / _CLASS_MARGINS[0]))
    return NoveltyFit(novelty, NeighbourTest(discriminant, (in_channels, on_axes, joint)), rows, duds)


def fit_discriminant(standardised: Floats, y: NDArray[Any]) -> Floats:
    """Return the canonical axes of a shrinkage LDA, as channels × axes. A quantity has none."""
    if _is_quantity(y) or y.min() == y.max():
        return np.zeros((standardised.shape[1], 0))
    # A channel that varies by rounding alone, as a PTR-TOF's primary ion can, would get a boundless weight.
    standardised = standardised * (standardised.std(axis=0) > _ROUNDING_SPREAD)
    rows = thinned(y, _MAX_ROWS_FOR_DISCRIMINANT)
    return canonical_axes(scatter_of_scaled(standardised[rows], renumbered(y[rows])))


def scatter_of_scaled(
    X: Floats, classes: Indices, shrinkage: float | None = None, weights: Floats | None = None
) -> PooledScatter:
    """Ignore constant channels, such as the one that is divided by. Centred, their rounding would pass for signal."""
    return PooledScatter(np.where(varies(X.std(axis=0)), X, 0), classes, shrinkage, weights)


def canonical_axes(scatter: PooledScatter) -> Floats:
    """Return channels × axes, which take a row to where the classes differ, in within-class deviations."""
    means = scatter.means
    linear = scatter.discriminant(means)
    # The weights are the inverse covariance times the centred means, so this is their covariance within a class.
    variances, axes = np.linalg.eigh((means - means.mean(axis=0)) @ linear.weights)
    spanned = variances > _MIN_RELATIVE_EIGENVALUE * abs(variances.max())
    return np.asarray(linear.weights @ axes[:, spanned] / np.sqrt(variances[spanned]))


def _limits(X: Floats, y: NDArray[Any], groups: Indices, folds: list[Fold]) -> tuple[float, float, float]:
    distances = np.zeros((len(X), 3))
    for train, test in folds:
        centre, spread = standardisation(X[train])
        known = (X[train] - centre) / spread
        index = NeighbourIndex(known, fit_discriminant(known, y[train]))
        distances[test] = index.distances((X[test] - centre) / spread)[0]
    margins = _QUANTITY_MARGIN if _is_quantity(y) else _CLASS_MARGINS
    in_channels, on_axes, joint = np.maximum(
        margins * _robust_percentile(distances, groups), _MIN_LIMIT
    ).tolist()
    return in_channels, on_axes, joint


def _robust_percentile(distances: Floats, groups: Indices) -> Floats:
    percentiles: Floats = np.percentile(distances, _PERCENTILE, axis=0)
    if groups.max() + 1 < _MIN_GROUPS_TO_COMPARE:
        return percentiles
    for column, own in enumerate(distances.T):
        worst_group = np.bincount(groups, own >= percentiles[column]).argmax()
        others = np.percentile(own[groups != worst_group], _PERCENTILE)
        percentiles[column] = min(percentiles[column], _MAX_GROUP_INFLUENCE * others)
    return percentiles


def testable_groups(y: NDArray[Any], groups: Indices) -> Indices:
    """Cut a class's only group into stretches. Left out whole, it would be a new class, and widen the limits."""
    classes = np.zeros(len(y), dtype=np.intp) if _is_quantity(y) else y
    groups = groups.copy()
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        if not np.ptp(groups[rows]):
            groups[rows] = groups.max() + 1 + np.arange(len(rows)) * _STRETCHES // len(rows)
    return renumbered(groups)


def thinned(y: NDArray[Any], max_rows: int) -> Indices:
    """Return about so many rows at most, evenly from each class, and from the larger classes first."""
    if len(y) <= max_rows:
        return np.arange(len(y))
    classes = strata(y)
    counts = np.bincount(classes)
    quota = next((n for n in range(max_rows, 1, -1) if np.minimum(counts, n).sum() <= max_rows), 2)
    kept = [
        np.flatnonzero(classes == label)[np.linspace(0, count - 1, min(count, quota)).astype(np.intp)]
        for label, count in enumerate(counts)
    ]
    return np.sort(np.concatenate(kept))


def _duds(X: Floats, y: NDArray[Any], sample_of_row: Indices) -> Indices:
    """Find the few samples that lie far from all others, overall or in one channel, and would blind the tests."""
    samples = np.unique(sample_of_row)
    if len(samples) < _MIN_SAMPLES_TO_SCREEN:
        return samples[:0]
    max_count = math.ceil(_MAX_DUD_FRACTION * len(samples))
    owners = renumbered(sample_of_row)
    isolation = _isolation(_resistant_scores(X, owners, max_count), owners)
    usual = np.maximum(np.sort(isolation, axis=0)[-max_count - 1], _MIN_LIMIT)
    ratios = (isolation / usual).max(axis=1)
    suspects = np.argsort(-ratios, kind="stable")[:max_count]
    duds = samples[suspects[ratios[suspects] > _DUD_FACTOR]]
    is_dud = np.isin(sample_of_row, duds)
    if not _is_quantity(y):
        is_dud &= np.isin(y, y[~is_dud])
    return np.unique(sample_of_row[is_dud])


def _resistant_scores(X: Floats, owners: Indices, max_duds: int) -> Floats:
    """Standardise with a spread that so many samples cannot inflate."""
    deviations = X - np.median(X, axis=0)
    largest = np.zeros((owners.max() + 1, X.shape[1]))
    np.maximum.at(largest, owners, np.abs(deviations))
    bound = np.partition(largest, -max_duds - 1, axis=0)[-max_duds - 1]
    return deviations / standardisation(np.clip(deviations, -bound, bound))[1]


def _isolation(scores: Floats, owners: Indices) -> Floats:
    """Return, for each sample, the largest distance and the largest difference to another sample's nearest row."""
    norms = np.square(scores).sum(axis=1)
    differences = np.empty_like(scores)
    for block in np.array_split(np.arange(len(scores)), math.ceil(len(scores) / 500)):
        farness = np.where(owners[block, None] == owners, np.inf, norms - 2 * scores[block] @ scores.T)
        differences[block] = scores[block] - scores[farness.argmin(axis=1)]
    by_row = np.column_stack([np.linalg.norm(differences, axis=1), np.abs(differences).max(axis=1)])
    by_sample = np.zeros((owners.max() + 1, 2))
    np.maximum.at(by_sample, owners, by_row)
    return by_sample


def _is_quantity(y: NDArray[Any]) -> bool:
    return y.dtype.kind == "f"
