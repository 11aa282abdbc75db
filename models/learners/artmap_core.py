"""The compiled loops of fuzzy ARTMAP.

A category is kept as a box. With complement coding, ``|w|`` is the number of features less the sum of the
box's sides, and ``|x ∧ w|`` is ``|w|`` less the city-block distance from the point to the box. That halves
the work, and is exact for a point inside. Plain loops keep the first compilation short.
"""

import numpy as np
from numba import njit

from ...spectra.scan import Floats, Indices

_MATCH_TRACKING_STEP = 1e-10


@njit(inline="always")
def _distance(points: Floats, row: int, lower: Floats, upper: Floats, category: int) -> float:
    distance = 0.0
    for j in range(points.shape[1]):
        distance += max(lower[category, j] - points[row, j], points[row, j] - upper[category, j], 0.0)
    return distance


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fit(
    points: Floats, classes: Indices, order: Indices, vigilance: float, alpha: float
) -> tuple[Floats, Floats, Floats, Indices]:
    """Present the rows in ``order`` once, with fast learning.

    Gives each category's lower corner, upper corner, ``|w|`` and class.
    """
    capacity, n_features = len(order), points.shape[1]
    lower, upper = np.empty((capacity, n_features)), np.empty((capacity, n_features))
    norms, overlaps, choices = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    category_classes = np.empty(capacity, np.intp)
    count = 0
    for row in order:
        for category in range(count):
            distance = _distance(points, row, lower, upper, category)
            overlaps[category] = norms[category] - distance
            choices[category] = overlaps[category] / (alpha + norms[category])
        # Rounding can take an overlap below 0, and a vigilance of 0 must still pass it.
        needed = (vigilance - _MATCH_TRACKING_STEP) * n_features
        while True:
            winner, best = count, -1.0
            for category in range(count):
                if overlaps[category] >= needed and choices[category] > best:
                    winner, best = category, choices[category]
            if winner == count or category_classes[winner] == classes[row]:
                break
            needed = overlaps[winner] + _MATCH_TRACKING_STEP * n_features
        if winner == count:
            for j in range(n_features):
                lower[count, j] = upper[count, j] = points[row, j]
            norms[count], category_classes[count] = n_features, classes[row]
            count += 1
        else:
            for j in range(n_features):
                lower[winner, j] = min(lower[winner, j], points[row, j])
                upper[winner, j] = max(upper[winner, j], points[row, j])
            norms[winner] = overlaps[winner]
    return lower[:count], upper[:count], norms[:count], category_classes[:count]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def held_out_leads(
    points: Floats, classes: Indices, train: Indices, test: Indices, vigilance: float, alpha: float
) -> Floats:
    """Learn ``train``, and give by how much each ``test`` row's own class leads in choice value.

    A lead is negative where the row would be misclassified.
    """
    lower, upper, norms, category_classes = fit(points, classes, train, vigilance, alpha)
    leads = np.empty(len(test))
    for place in range(len(test)):
        row, own, rival = test[place], 0.0, 0.0
        for category in range(len(norms)):
            distance = _distance(points, row, lower, upper, category)
            choice = (norms[category] - distance) / (alpha + norms[category])
            if category_classes[category] == classes[row]:
                own = max(own, choice)
            else:
                rival = max(rival, choice)
        leads[place] = own - rival
    return leads
