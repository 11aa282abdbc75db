"""Fitting a Gaussian to many peaks at once, by moments under a Gaussian window that adapts to each.

Thresholds for which no source is given are empirical.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scan import Floats

# Each peak is fitted this many standard deviations to each side.
_HALF_WINDOW_SIGMAS = 5.0
# Beyond this a Gaussian is down to 0.2 % of its height, and the floor is measured.
_FLOOR_FROM_SIGMAS = 3.5
# The floor under a peak adds noise to its area over about this many standard deviations.
FLOOR_SIGMAS = 5
# A fit that ends further than this from its guess has found another peak.
MAX_MOVE_SIGMAS = 1.5


class Gaussians(NamedTuple):
    """Centres and standard deviations are in points. ``floor`` is the level beside each peak."""

    centre: Floats
    sigma: Floats
    area: Floats
    floor: Floats


def fit_gaussians(
    values: NDArray[Any], centre: Floats, sigma: Floats, *, iterations: int, widths: bool
) -> Gaussians:
    """Refine guesses that are good to about a standard deviation. It converges on the least-squares fit."""
    half_window = int(_HALF_WINDOW_SIGMAS * sigma.max(initial=1)) + 2
    points = np.round(centre).astype(np.intp)[:, None] + np.arange(-half_window, half_window + 1)
    window = values.take(points, mode="clip").astype(np.float64)
    offset_sigmas = (points - centre[:, None]) / sigma[:, None]
    sides = [
        (side * offset_sigmas > _FLOOR_FROM_SIGMAS)
        & (side * offset_sigmas < _HALF_WINDOW_SIGMAS + 2 / sigma[:, None])
        for side in (-1, 1)
    ]
    left, right = ((window * side).sum(axis=1) / np.maximum(side.sum(axis=1), 1) for side in sides)
    floor = np.minimum(left, right)
    window -= floor[:, None]
    guess = sigma
    total = np.zeros(len(centre))
    for _ in range(iterations):
        offset = points - centre[:, None]
        weighted = window * np.exp(-0.5 * np.square(offset / sigma[:, None]))
        total = weighted.sum(axis=1)
        divisor = np.where(total > 0, total, np.inf)
        mean = (weighted * offset).sum(axis=1) / divisor
        # The product of two equal Gaussians lies halfway between them, with half the variance.
        centre = centre + np.clip(2 * mean, -sigma, sigma)
        if widths:
            variance = (weighted * offset**2).sum(axis=1) / divisor - mean**2
            sigma = np.clip(np.sqrt(np.maximum(2 * variance, 0)), guess / 2, guess * 2)
    return Gaussians(centre, sigma, np.sqrt(2) * total, floor)
