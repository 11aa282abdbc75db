"""Persistent homology of an image's maxima: how far each summit stands above the pass to a higher one."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ..scan import Floats, Indices


def persistence(image: NDArray[Any], floor: float) -> tuple[Indices, Indices, Floats]:
    """Return the row, column and persistence of every maximum above ``floor``, the most persistent first.

    Pixels touch at their edges and corners. Summits that are still apart at ``floor`` are measured from there,
    so that only the pixels above it need sorting.
    """
    # A border below the floor spares the flood any bounds checks.
    padded = np.pad(image, 1, constant_values=-np.inf)
    flat = padded.ravel()
    above = np.flatnonzero(flat > floor)
    order = above[np.argsort(-flat[above])]
    summits, passes = _flood(order, len(flat), padded.shape[1])
    heights = flat[summits].astype(np.float64) - np.where(passes < 0, floor, flat[passes].astype(np.float64))
    ranked = np.lexsort((summits, -heights))
    ranked = ranked[heights[ranked] > 0]
    rows, columns = np.divmod(summits[ranked], padded.shape[1])
    return rows - 1, columns - 1, heights[ranked]


@numba.njit(cache=True, nogil=True)
def _flood(order: Indices, size: int, width: int) -> tuple[Indices, Indices]:
    """Lower the water. Islands are numbered as they emerge, so of two that meet, the lower number survives."""
    island_at = np.full(size, -1, np.int32)
    parent = np.empty(len(order), np.int32)
    summits = np.empty(len(order), np.intp)
    passes = np.empty(len(order), np.intp)
    count = 0
    for pixel in order:
        own = -1
        for step in (-width - 1, -width, -width + 1, -1, 1, width - 1, width, width + 1):
            other = island_at[pixel + step]
            if other < 0:
                continue
            while parent[other] != other:
                parent[other] = parent[parent[other]]
                other = parent[other]
            if own >= 0 and other != own:
                passes[max(own, other)] = pixel
                parent[max(own, other)] = min(own, other)
            own = other if own < 0 else min(own, other)
        if own < 0:
            own, count = count, count + 1
            parent[own], summits[own], passes[own] = own, pixel, -1
        island_at[pixel] = own
    return summits[:count], passes[:count]
