"""Multivariate curve resolution: overlapping peaks as pure spectra, and how much of each a spectrum holds.

Thresholds for which no source is given are empirical.
"""

import warnings
from typing import Literal

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from ..numerics.peaks import TINY
from ..scan import Floats

_MAX_COMPONENTS = 20
_MAX_ITERATIONS = 60
# As a fraction of the penalty that would leave no Gaussian at all.
_SPARSITY = 1e-3
# The iteration ends when no pure spectrum, of unit height, changes by more.
_TOLERANCE = 1e-4
# Relative to the strongest point. It keeps points that hold only noise from looking pure.
_NOISE_OFFSET = 0.05
# A component's singular value exceeds this many times the median one, and this fraction of the largest.
_MIN_SINGULAR_SNR = 5
_MIN_SINGULAR_FRACTION = 1e-3


def concentrations(pure: Floats, spectrum: Floats) -> Floats:
    """Return the non-negative amounts of the pure spectra, which are rows, that best make up a spectrum."""
    return np.asarray(nnls(pure.T, spectrum, maxiter=30 * len(pure))[0])


def resolve(
    spectra: Floats, method: Literal["als", "lasso"], count: int | None, peak_shapes: Floats
) -> Floats:
    """Return pure spectra of unit height, in the order of their peaks, by alternating least squares.

    With ``als``, each is non-negative and has one maximum. With ``lasso``, each is a sparse sum of ``peak_shapes``,
    the rows of a dictionary of the instrument's own peaks (Pomareda's hard model, which Guamán uses).
    """
    purest = _purest_points(spectra, count or _rank(spectra))
    pure = np.linalg.lstsq(spectra[:, purest], spectra)[0]
    for _ in range(_MAX_ITERATIONS):
        pure = np.array([_unimodal(row) if method == "als" else _sparse(row, peak_shapes) for row in pure])
        pure = pure[pure.max(axis=1) > 0]
        pure /= pure.max(axis=1, keepdims=True)
        amounts = np.array([concentrations(pure, spectrum) for spectrum in spectra])
        constrained = pure
        pure = np.linalg.lstsq(amounts, spectra)[0]
        if np.abs(pure - constrained).max() < _TOLERANCE:
            break
    return np.asarray(constrained[np.argsort(constrained.argmax(axis=1), kind="stable")])


def _rank(spectra: Floats) -> int:
    singular = np.linalg.svd(spectra, compute_uv=False)
    threshold = max(_MIN_SINGULAR_SNR * np.median(singular), _MIN_SINGULAR_FRACTION * singular[0])
    return int(np.clip((singular > threshold).sum(), 1, _MAX_COMPONENTS))


def _purest_points(spectra: Floats, count: int) -> list[int]:
    """Pick the drift times whose profiles over the spectra are least like those picked before."""
    lengths = np.linalg.norm(spectra, axis=0)
    rest = spectra / (lengths + _NOISE_OFFSET * lengths.max())
    picked = []
    for _ in range(min(count, *spectra.shape)):
        picked.append(int(np.linalg.norm(rest, axis=0).argmax()))
        direction = rest[:, picked[-1]] / max(np.linalg.norm(rest[:, picked[-1]]), TINY)
        rest = rest - np.outer(direction, direction @ rest)
    return picked


def _unimodal(row: Floats) -> Floats:
    top = int(row.argmax())
    rising = isotonic_regression(row[: top + 1]).x[:-1]
    falling = isotonic_regression(row[top:], increasing=False).x
    return np.asarray(np.maximum(np.concatenate([rising, falling]), 0))


def _sparse(row: Floats, peak_shapes: Floats) -> Floats:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    penalty = _SPARSITY * max(float((peak_shapes @ row).max()), TINY) / len(row)
    with warnings.catch_warnings():
        # Neighbouring Gaussians are so alike that their weights settle slowly, long after their sum has.
        warnings.simplefilter("ignore", ConvergenceWarning)
        lasso = Lasso(penalty, positive=True, fit_intercept=False, max_iter=200)
        weights = lasso.fit(peak_shapes.T, row).coef_
    return np.asarray(weights @ peak_shapes)
