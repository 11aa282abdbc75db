"""Cutting a series of samples into stretches of time, where neighbours resemble each other."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spectra.scan import Floats, Indices

# A judgement: at this lag-one autocorrelation, half of what class or target leaves open is shared with a neighbour.
_MIN_AUTOCORRELATION = 0.5
# That of n independent rows has a standard error of 1 / √n at most.
_MIN_STANDARD_ERRORS = 3.0
# Two for each of the usual five folds. Few long stretches have few borders to leak across.
_STRETCHES = 10
# A curved response to a sorted target must not pass for drift.
_TARGET_DEGREE = 2


def stretches(signatures: Floats, y: NDArray[Any]) -> Indices | None:
    """Number each sample's stretch, or return ``None`` unless samples, in their order, are evidently autocorrelated."""
    residuals = _residuals(signatures, y)
    shared = float((residuals[1:] * residuals[:-1]).sum())
    threshold = max(_MIN_AUTOCORRELATION, _MIN_STANDARD_ERRORS / math.sqrt(len(y)))
    if shared <= threshold * np.square(residuals).sum():
        return None
    return _cut(y)


def _residuals(signatures: Floats, y: NDArray[Any]) -> Floats:
    is_quantity = y.dtype.kind == "f"
    design = (
        np.vander((y - y.mean()) / y.std(), _TARGET_DEGREE + 1) if is_quantity else np.eye(y.max() + 1)[y]
    )
    return np.asarray(signatures - design @ np.linalg.lstsq(design, signatures, rcond=None)[0])


def _cut(y: NDArray[Any]) -> Indices:
    """Cut where the class or target changes, and inside a class only if it was measured in one go."""
    length = math.ceil(len(y) / _STRETCHES)
    run_starts = np.concatenate([[0], np.flatnonzero(y[1:] != y[:-1]) + 1])
    run_ends = np.append(run_starts[1:], len(y))
    cuts = [0]
    for start, end in zip(run_starts.tolist(), run_ends.tolist(), strict=True):
        if start - cuts[-1] >= length:
            cuts.append(start)
        if y.dtype.kind != "f" and np.count_nonzero(y == y[start]) == end - start:
            step = min(length, math.ceil((end - start) / 2))
            cuts += range(start, end, step)
    return np.searchsorted(cuts, np.arange(len(y)), side="right")
