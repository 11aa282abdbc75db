"""Asymmetric least squares (Eilers and Boelens) along the rows, for every column at once."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ..scan import Floats

# Columns solved together: their working arrays stay in the cache, and the inner loops vectorise.
_BLOCK_COLUMNS = 32


def asymmetric_least_squares(
    image: NDArray[Any], stiffness: float, asymmetry: float, iterations: int
) -> Floats:
    """Fit a smooth curve under each column. Points above it weigh ``asymmetry``, those below 1 − that."""
    baseline = np.empty(image.shape)
    # The bands of DᵀD for second differences. The off-diagonals are padded in front, as is the work below.
    ones = np.ones(len(image) - 2)
    bands = np.zeros((3, len(image)))
    bands[0] = np.convolve(ones, [1, 4, 1])
    bands[1, 1:] = np.convolve(ones, [-2, -2])
    bands[2, 2:] = ones
    for start in range(0, image.shape[1], _BLOCK_COLUMNS):
        block = np.ascontiguousarray(image[:, start : start + _BLOCK_COLUMNS], dtype=np.float64)
        baseline[:, start : start + _BLOCK_COLUMNS] = _fit(block, stiffness * bands, asymmetry, iterations)
    return baseline


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _fit(y: Floats, bands: Floats, asymmetry: float, iterations: int) -> Floats:
    """Solve (W + λDᵀD) z = W y by LDLᵀ factors. Two rows of zeros at each end spare the loops any edge cases."""
    rows, columns = y.shape
    z = np.zeros((rows + 4, columns))
    inverse = np.zeros((rows + 4, columns))
    first = np.zeros((rows + 4, columns))
    for iteration in range(iterations):
        above = asymmetry if iteration else 1.0
        below = 1 - asymmetry if iteration else 1.0
        for row in range(rows):
            at = row + 2
            diagonal = bands[0, row]
            near = bands[1, row]
            far = bands[2, row]
            for column in range(columns):
                weight = above if y[row, column] > z[at, column] else below
                second = far * inverse[at - 2, column]
                coupling = near - far * first[at - 1, column]
                factor = coupling * inverse[at - 1, column]
                first[at, column] = factor
                inverse[at, column] = 1 / (diagonal + weight - factor * coupling - second * far)
                z[at, column] = (
                    weight * y[row, column] - factor * z[at - 1, column] - second * z[at - 2, column]
                )
        for row in range(rows - 1, -1, -1):
            at = row + 2
            far = bands[2, at] if row + 2 < rows else 0.0
            for column in range(columns):
                z[at, column] = (
                    inverse[at, column] * (z[at, column] - far * z[at + 2, column])
                    - first[at + 1, column] * z[at + 1, column]
                )
    return z[2:-2]
