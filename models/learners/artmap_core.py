"""The compiled loops of fuzzy ARTMAP.

A category is kept as a box. With complement coding, ``|w|`` is the number of features less the sum of the
box's sides, and ``|x ∧ w|`` is ``|w|`` less the city-block distance from the point to the box. That halves
the work, and is exact for a point inside. Plain loops keep the first compilation short.
"""

import numpy as np
from numba import njit

from ...spectra.scan import Floats, Indices

# Match tracking raises the vigilance just above a wrong category's match. The step only has to exceed rounding.
_MATCH_TRACKING_STEP = 1e-10


@njit(inline="always")
def _distance(points: Floats, row: int, lower: Floats, upper: Floats, category: int) -> float:
    distance = 0.0
    for j in range(points.shape[1]):
        distance += max(lower[category, j] - points[row, j], points[row, j] - upper[category, j], 0.0)
    return distance


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fit_voter(
    points: Floats, classes: Indices, order: Indices, vigilance: float, alpha: float
) -> tuple[Floats, Floats, Floats, Indices]:
    """Present the rows in ``order`` once, with fast learning.

    Returns each category's lower corner, upper corner, ``|w|`` and class.
    """
    capacity = len(order)
    n_features = points.shape[1]
    lower = np.empty((capacity, n_features))
    upper = np.empty((capacity, n_features))
    norms = np.empty(capacity)
    overlaps = np.empty(capacity)
    choices = np.empty(capacity)
    category_classes = np.empty(capacity, np.intp)
    n_categories = 0
    for row in order:
        for category in range(n_categories):
            distance = _distance(points, row, lower, upper, category)
            overlaps[category] = norms[category] - distance
            choices[category] = overlaps[category] / (alpha + norms[category])
        # Rounding can take an overlap below 0, and a vigilance of 0 must still pass it.
        min_overlap = (vigilance - _MATCH_TRACKING_STEP) * n_features
        while True:
            winner = n_categories
            best_choice = -1.0
            for category in range(n_categories):
                if overlaps[category] >= min_overlap and choices[category] > best_choice:
                    winner = category
                    best_choice = choices[category]
            if winner == n_categories or category_classes[winner] == classes[row]:
                break
            min_overlap = overlaps[winner] + _MATCH_TRACKING_STEP * n_features
        if winner == n_categories:
            for j in range(n_features):
                lower[n_categories, j] = points[row, j]
                upper[n_categories, j] = points[row, j]
            norms[n_categories] = n_features
            category_classes[n_categories] = classes[row]
            n_categories += 1
        else:
            for j in range(n_features):
                lower[winner, j] = min(lower[winner, j], points[row, j])
                upper[winner, j] = max(upper[winner, j], points[row, j])
            norms[winner] = overlaps[winner]
    return lower[:n_categories], upper[:n_categories], norms[:n_categories], category_classes[:n_categories]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def held_out_margins(
    points: Floats, classes: Indices, train: Indices, test: Indices, vigilance: float, alpha: float
) -> Floats:
    """Fit on ``train``, and return by how much each ``test`` row's own class wins in choice value.

    A margin is negative where the row would be misclassified.
    """
    lower, upper, norms, category_classes = fit_voter(points, classes, train, vigilance, alpha)
    margins = np.empty(len(test))
    for position in range(len(test)):
        row = test[position]
        own = 0.0
        rival = 0.0
        for category in range(len(norms)):
            distance = _distance(points, row, lower, upper, category)
            choice = (norms[category] - distance) / (alpha + norms[category])
            if category_classes[category] == classes[row]:
                own = max(own, choice)
            else:
                rival = max(rival, choice)
        margins[position] = own - rival
    return margins
