"""Fitting the coefficients of evolved terms, and dropping the terms that do not help."""

import msgspec
import numpy as np

from ...spectra.scan import Floats
from ..predictors import Formula
from .simplifying import Term

# Each term must lower the leave-one-out error by this fraction. A judgement.
_TERM_PENALTY = 0.002
# Singular values below this fraction of the largest come from terms that repeat others.
_RANK_TOLERANCE = 1e-8
# Keeps the leave-one-out residual finite for a row that decides a coefficient alone.
_MIN_RESIDUAL_FREEDOM = 1e-6
# In standard deviations of the target. With it, the penalties still tell exact fits apart.
_ERROR_FLOOR = 1e-9


def prune(empty: Formula, terms: list[Term], X: Floats, y: Floats) -> tuple[float, Formula]:
    """Fit the coefficients on all rows, and eliminate terms backwards by penalised leave-one-out error.

    A term that was picked from very many fits partly by luck, so each of its nodes raises the penalty.

    Returns:
        The penalised error, in the target's unit, and ``empty`` with the terms that were kept.
    """
    term_values = [
        msgspec.structs.replace(empty, terms=(term,), coefficients=(1.0,)).values(X) for term in terms
    ]
    columns = np.column_stack([np.ones(len(X)), *term_values])
    # A principal component by itself is always offered, so no search went into it.
    searched_nodes = [len(term) if empty.loadings is None or len(term) > 1 else 0 for term in terms]
    n_inputs = len(empty.lowest)

    def solve(kept: list[int]) -> tuple[float, Floats]:
        design = columns[:, [0, *(index + 1 for index in kept)]]
        rms_error, coefficients = _least_squares(design, y)
        n_searched = sum(searched_nodes[index] for index in kept)
        search_penalty = np.exp(n_searched * np.log(n_inputs + 1) / len(X))
        size_penalty = (1 + _TERM_PENALTY) ** len(kept)
        return float((rms_error + _ERROR_FLOOR * y.std()) * search_penalty * size_penalty), coefficients

    def cost(kept: list[int]) -> float:
        return solve(kept)[0]

    kept = [index for index, values in enumerate(term_values) if np.isfinite(values).all()]
    while kept:
        subsets = ([index for index in kept if index != dropped] for dropped in kept)
        fewer = min(subsets, key=cost)
        if cost(fewer) > cost(kept):
            break
        kept = fewer
    error, coefficients = solve(kept)
    formula = msgspec.structs.replace(
        empty,
        terms=tuple(terms[index] for index in kept),
        coefficients=tuple(map(float, coefficients[1:])),
        intercept=float(coefficients[0]),
    )
    return error, formula


def _least_squares(design: Floats, y: Floats) -> tuple[float, Floats]:
    """Return the leave-one-out RMS error and the coefficients."""
    pseudoinverse = np.linalg.pinv(design, rtol=_RANK_TOLERANCE)
    coefficients = pseudoinverse @ y
    leverage = np.einsum("ij,ji->i", design, pseudoinverse)
    residuals = (y - design @ coefficients) / np.maximum(1 - leverage, _MIN_RESIDUAL_FREEDOM)
    return float(np.sqrt(np.mean(residuals**2))), coefficients
