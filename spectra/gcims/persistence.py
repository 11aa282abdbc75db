"""Persistent homology of an image's maxima: how far each one stands above the saddle to a higher one."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ..scan import Floats, Indices


def persistence(image: NDArray[Any], floor: float) -> tuple[Indices, Indices, Floats]:
    """Return the row, column and persistence of every maximum above ``floor``, the most persistent first.

    Pixels touch at their edges and corners. Maxima that are still apart at ``floor`` are measured from there,
    so that only the pixels above it need sorting.
    """
    # A border below the floor spares the sweep any bounds checks.
    padded = np.pad(image, 1, constant_values=-np.inf)
    flat = padded.ravel()
    above = np.flatnonzero(flat > floor)
    order = above[np.argsort(-flat[above])]
    maxima, saddles = _merge_components(order, len(flat), padded.shape[1])
    saddle_levels = np.where(saddles < 0, floor, flat[saddles].astype(np.float64))
    heights = flat[maxima].astype(np.float64) - saddle_levels
    ranked = np.lexsort((maxima, -heights))
    ranked = ranked[heights[ranked] > 0]
    rows, columns = np.divmod(maxima[ranked], padded.shape[1])
    return rows - 1, columns - 1, heights[ranked]


@numba.njit(cache=True, nogil=True)
def _merge_components(order: Indices, size: int, width: int) -> tuple[Indices, Indices]:
    """Return each maximum and its saddle (−1 for none), by union–find over the pixels from the highest down.

    Components are numbered as they appear, so of two that meet, the lower number survives.
    """
    component_at = np.full(size, -1, np.int32)
    parent = np.empty(len(order), np.int32)
    maxima = np.empty(len(order), np.intp)
    saddles = np.empty(len(order), np.intp)
    count = 0
    for pixel in order:
        own = -1
        for step in (-width - 1, -width, -width + 1, -1, 1, width - 1, width, width + 1):
            other = component_at[pixel + step]
            if other < 0:
                continue
            while parent[other] != other:
                parent[other] = parent[parent[other]]
                other = parent[other]
            if own >= 0 and other != own:
                saddles[max(own, other)] = pixel
                parent[max(own, other)] = min(own, other)
            own = other if own < 0 else min(own, other)
        if own < 0:
            own = count
            count += 1
            parent[own] = own
            maxima[own] = pixel
            saddles[own] = -1
        component_at[pixel] = own
    return maxima[:count], saddles[:count]
