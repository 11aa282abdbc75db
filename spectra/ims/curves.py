"""Multivariate curve resolution: overlapping peaks as pure spectra, and how much of each a spectrum holds."""

import warnings
from typing import Literal

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from ..scan import Floats

_MAX_COMPONENTS = 20
_ROUNDS = 60
# As a share of the penalty that would leave no Gaussian at all.
_SPARSITY = 1e-3


def concentrations(pure: Floats, spectrum: Floats) -> Floats:
    """Return the non-negative amounts of the pure spectra, which are rows, that best make up a spectrum."""
    return np.asarray(nnls(pure.T, spectrum, maxiter=30 * len(pure))[0])


def resolve(spectra: Floats, how: Literal["als", "lasso"], count: int | None, peak_shapes: Floats) -> Floats:
    """Return pure spectra of unit height, in the order of their peaks, by alternating least squares.

    With ``als``, each is non-negative and has one maximum. With ``lasso``, each is a sparse sum of ``peak_shapes``,
    the rows of a dictionary of the instrument's own peaks (Pomareda's hard model, which Guamán uses).
    """
    pure = np.linalg.lstsq(spectra[:, _purest_points(spectra, count or _rank(spectra))], spectra)[0]
    for _ in range(_ROUNDS):
        pure = np.array([_one_peak(row) if how == "als" else _sparse(row, peak_shapes) for row in pure])
        pure = pure[pure.max(axis=1) > 0]
        pure /= pure.max(axis=1, keepdims=True)
        amounts = np.array([concentrations(pure, spectrum) for spectrum in spectra])
        settled, pure = pure, np.linalg.lstsq(amounts, spectra)[0]
        if np.abs(pure - settled).max() < 1e-4:
            break
    return np.asarray(settled[np.argsort(settled.argmax(axis=1), kind="stable")])


def _rank(spectra: Floats) -> int:
    singular = np.linalg.svd(spectra, compute_uv=False)
    return int(
        np.clip((singular > max(5 * np.median(singular), 1e-3 * singular[0])).sum(), 1, _MAX_COMPONENTS)
    )


def _purest_points(spectra: Floats, count: int) -> list[int]:
    """Pick the drift times whose courses over the spectra are least like those picked before."""
    lengths = np.linalg.norm(spectra, axis=0)
    # The offset keeps points that hold only noise from looking pure.
    rest, picked = spectra / (lengths + 0.05 * lengths.max()), []
    for _ in range(min(count, *spectra.shape)):
        picked.append(int(np.linalg.norm(rest, axis=0).argmax()))
        direction = rest[:, picked[-1]] / max(np.linalg.norm(rest[:, picked[-1]]), 1e-300)
        rest = rest - np.outer(direction, direction @ rest)
    return picked


def _one_peak(row: Floats) -> Floats:
    top = int(row.argmax())
    sides = isotonic_regression(row[: top + 1]).x[:-1], isotonic_regression(row[top:], increasing=False).x
    return np.asarray(np.maximum(np.concatenate(sides), 0))


def _sparse(row: Floats, peak_shapes: Floats) -> Floats:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    penalty = _SPARSITY * max(float((peak_shapes @ row).max()), 1e-300) / len(row)
    with warnings.catch_warnings():
        # Neighbouring Gaussians are so alike that their weights settle slowly, long after their sum has.
        warnings.simplefilter("ignore", ConvergenceWarning)
        weights = (
            Lasso(penalty, positive=True, fit_intercept=False, max_iter=200).fit(peak_shapes.T, row).coef_
        )
    return np.asarray(weights @ peak_shapes)
