"""Xu's way to the peaks that matter: the persistent maxima of a PLS-DA model's importance over the image."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.peaks import measure_peak
from ..numerics.pls import vip_scores
from ..scan import Floats
from .matching import Spots
from .persistence import persistence

_FOLDS = 5


def vip_peaks(images: NDArray[np.float32], y: NDArray[Any], axes: Sequence[Floats], most: int) -> Spots:
    """Find peaks in the VIP summed over folds. ``images`` are aligned runs on the ``axes``."""
    pixels = images.reshape(len(images), -1).astype(np.float64)
    # Pareto scaling, since unit variance would give every pixel of noise the weight of a peak.
    pixels /= np.sqrt(np.maximum(pixels.std(axis=0), 1e-12))
    fold_of = np.argsort(np.argsort(y, kind="stable")) % _FOLDS
    importance = np.mean(
        [vip_scores(pixels[fold_of != fold], y[fold_of != fold]) for fold in np.unique(fold_of)], axis=0
    )
    importance = importance.reshape(images.shape[1:]) ** 2
    # A VIP of 1 is that of the average pixel.
    rows, columns, standing = persistence(importance, 1.0)
    tops = list(zip(rows[standing > 1].tolist(), columns[standing > 1].tolist(), strict=True))[:most]
    along = np.array([measure_peak(importance[:, column], row) for row, column in tops]).reshape(-1, 3)
    across = np.array([measure_peak(importance[row], column) for row, column in tops]).reshape(-1, 3)
    row_s, column = (axis[1] - axis[0] for axis in axes)
    return Spots(
        axes[0][0] + along[:, 0] * row_s,
        axes[1][0] + across[:, 0] * column,
        along[:, 2] * row_s,
        across[:, 2] * column,
    )
