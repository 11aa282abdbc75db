"""Fitting a Gaussian to many peaks at once, by moments under a Gaussian window that adapts to each."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scan import Floats

_REACH_SIGMAS = 5.0


class Gaussians(NamedTuple):
    """Centres and standard deviations are in points. ``floor`` is the level beside each peak."""

    centre: Floats
    sigma: Floats
    area: Floats
    floor: Floats


def fit_gaussians(
    values: NDArray[Any], centre: Floats, sigma: Floats, *, rounds: int, widths: bool
) -> Gaussians:
    """Refine guesses that are good to about a standard deviation. It converges on the least-squares fit."""
    reach = int(_REACH_SIGMAS * sigma.max(initial=1)) + 2
    points = np.round(centre).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
    window = values.take(points, mode="clip").astype(np.float64)
    away = (points - centre[:, None]) / sigma[:, None]
    sides = [(side * away > 3.5) & (side * away < _REACH_SIGMAS + 2 / sigma[:, None]) for side in (-1, 1)]
    floor = np.minimum(*((window * side).sum(axis=1) / np.maximum(side.sum(axis=1), 1) for side in sides))
    window -= floor[:, None]
    guess, total = sigma, np.zeros(len(centre))
    for _ in range(rounds):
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
