"""Xu's way to the peaks that matter: the persistent maxima of a PLS-DA model's importance over the image."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.peaks import measure_image_peaks
from ..numerics.pls import vip_scores
from ..scan import Floats
from .matching import Spots
from .persistence import persistence

# A judgement. Averaging over folds keeps one odd run from making a peak.
_FOLDS = 5
# Keeps a constant pixel from being divided by zero.
_MIN_PIXEL_SD = 1e-12


def vip_peaks(images: NDArray[np.float32], y: NDArray[Any], axes: Sequence[Floats], max_peaks: int) -> Spots:
    """Find peaks in the VIP summed over folds. ``images`` are aligned runs on the ``axes``."""
    pixels = images.reshape(len(images), -1).astype(np.float64)
    # Pareto scaling, since unit variance would give every pixel of noise the weight of a peak.
    pixels /= np.sqrt(np.maximum(pixels.std(axis=0), _MIN_PIXEL_SD))
    fold_of = np.argsort(np.argsort(y, kind="stable")) % _FOLDS
    importance = np.mean(
        [vip_scores(pixels[fold_of != fold], y[fold_of != fold]) for fold in np.unique(fold_of)], axis=0
    )
    importance = importance.reshape(images.shape[1:]) ** 2
    # A VIP of 1 is that of the average pixel.
    rows, columns, persistences = persistence(importance, 1.0)
    important = np.flatnonzero(persistences > 1)[:max_peaks]
    along, across = measure_image_peaks(importance, rows[important], columns[important])
    row_s, drift_step = (axis[1] - axis[0] for axis in axes)
    return Spots(
        axes[0][0] + along[:, 0] * row_s,
        axes[1][0] + across[:, 0] * drift_step,
        along[:, 2] * row_s,
        across[:, 2] * drift_step,
    )
