"""Gilbert's genetic programming, as an estimator."""

import msgspec
import numpy as np
from sklearn.utils import check_random_state

from ...spectra.scan import Floats
from ..learners.base import QuantityLearner
from ..predictors import Formula
from ..predictors.formula import OPERATORS
from ..recipe import GeneticSettings
from .islands import evolve
from .simplifying import Term, terms_of
from .trees import BINARY

_MAX_ROWS = 300
_RANGE_MARGIN = 0.25
_LEADING_FEATURES = 10
_TERM_PRICE = 0.002


class GeneticProgram(QuantityLearner):
    """Evolves a formula in several runs, each on its own split of the rows, and keeps the one that does best on all.

    After ``fit``, ``recurrence_`` gives each feature's share of the runs in which it was among the ten most telling.
    """

    def __init__(self, settings: GeneticSettings | None = None, random_state: int | None = 0) -> None:
        self.settings = settings
        self.random_state = random_state

    def _learn(self, X: Floats, y: Floats) -> Formula:
        settings = self.settings or GeneticSettings()
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        blank = _without_terms(X, settings)
        inputs = X if blank.loadings is None else (X - blank.centre) @ blank.loadings
        operators = BINARY if settings.operators == "arithmetic" else len(OPERATORS)
        spread, runs = float(y.std()) or 1.0, []
        for _ in range(settings.runs):
            rows = random.permutation(len(X))[:_MAX_ROWS]
            fitted = max(1, min(len(rows) - 1, 2 * len(rows) // 3))
            target = (y[rows] - y[rows[:fitted]].mean()) / spread
            sizes = (settings.islands, settings.population, settings.generations)
            codes, numbers, _ = evolve(
                np.ascontiguousarray(inputs[rows].T),
                target,
                fitted,
                operators,
                *sizes,
                settings.node_penalty,
                random,
            )
            terms = terms_of(codes, numbers)
            # Components are few and independent, so each is also offered by itself: evolution may have missed it.
            if blank.loadings is not None:
                terms = [(at,) for at in range(inputs.shape[1])] + [term for term in terms if len(term) > 1]
            runs.append(_pruned(blank, terms, X, y))
        self.recurrence_ = np.mean([_leading(formula, X) for _, formula in runs], axis=0)
        return min(runs, key=lambda found: found[0])[1]


def _without_terms(X: Floats, settings: GeneticSettings) -> Formula:
    centre, loadings, inputs = X.mean(axis=0), None, X
    if settings.inputs == "components":
        _, singular, axes = np.linalg.svd(X - centre, full_matrices=False)
        kept = max(1, min(settings.components, len(X) // 2, int((singular > 1e-8 * singular[0]).sum())))
        loadings = axes[:kept].T * np.sqrt(len(X)) / np.maximum(singular[:kept], 1e-300)
        inputs = (X - centre) @ loadings
    margin = _RANGE_MARGIN * np.ptp(inputs, axis=0)
    return Formula((), (), 0.0, centre, loadings, inputs.min(axis=0) - margin, inputs.max(axis=0) + margin)


def _pruned(blank: Formula, terms: list[Term], X: Floats, y: Floats) -> tuple[float, Formula]:
    """Fit the coefficients on all rows, and drop each term that does not pay its way in leave-one-out error.

    A term that was picked from very many fits partly by luck, so each of its nodes raises the price.
    """
    columns = np.column_stack(
        [
            np.ones(len(X)),
            *(msgspec.structs.replace(blank, terms=(term,), coefficients=(1.0,)).values(X) for term in terms),
        ]
    )

    def solved(kept: list[int]) -> tuple[float, Floats]:
        design = columns[:, [0, *kept]]
        solver = np.linalg.pinv(design, rtol=1e-8)
        left_out = (y - design @ (solver @ y)) / np.maximum(1 - np.einsum("ij,ji->i", design, solver), 1e-6)
        searched = sum(len(terms[at - 1]) for at in kept if blank.loadings is None or len(terms[at - 1]) > 1)
        luck = np.exp(searched * np.log(len(blank.lowest) + 1) / len(X))
        return float(
            (np.sqrt(np.mean(left_out**2)) + 1e-9 * y.std()) * luck * (1 + _TERM_PRICE) ** len(kept)
        ), solver @ y

    kept = [at for at in range(1, columns.shape[1]) if np.isfinite(columns[:, at]).all()]
    while kept:
        fewer = min(([at for at in kept if at != gone] for gone in kept), key=lambda rest: solved(rest)[0])
        if solved(fewer)[0] > solved(kept)[0]:
            break
        kept = fewer
    cost, (intercept, *coefficients) = solved(kept)
    chosen = tuple(terms[at - 1] for at in kept)
    return cost, msgspec.structs.replace(
        blank, terms=chosen, coefficients=tuple(map(float, coefficients)), intercept=float(intercept)
    )


def _leading(formula: Formula, X: Floats) -> Floats:
    """Mark the features on which a formula leans most."""
    if formula.loadings is None:
        used = [token for term in formula.terms for token in term if isinstance(token, int)]
        return np.isin(np.arange(X.shape[1]), used).astype(np.float64)
    inputs = (X - formula.centre) @ formula.loadings
    slopes = np.linalg.lstsq(inputs, formula.values(X) - formula.values(X).mean())[0]
    weight = np.abs(formula.loadings @ slopes) * X.std(axis=0)
    return np.isin(np.arange(X.shape[1]), np.argsort(-weight)[:_LEADING_FEATURES]).astype(np.float64)
