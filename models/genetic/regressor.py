"""Gilbert's genetic programming, as an estimator."""

import msgspec
import numpy as np
from sklearn.utils import check_random_state

from ...spectra.scan import Floats
from ..learners.base import QuantityLearner
from ..learners.parameters import SEED_LIMIT, check_seed, checked_settings
from ..learners.scatter import TINY
from ..learners.units import decade_unit
from ..predictors import Formula
from ..predictors.formula import OPERATORS, Token
from ..recipe import GeneticSettings
from .islands import evolve
from .pruning import prune
from .simplifying import Term, terms_of
from .trees import N_BINARY

# Bounds the time of a run on a long recording. The coefficients are fitted on all rows afterwards.
_MAX_ROWS = 300
# Inputs are clipped this fraction of their training range beyond each end. A judgement.
_RANGE_MARGIN = 0.25
# How many features of a formula on principal components count towards ``recurrence_``. A judgement.
_LEADING_FEATURES = 10
# Components with a singular value below this fraction of the largest are rounding error.
_RANK_TOLERANCE = 1e-8


class GeneticProgram(QuantityLearner):
    """Symbolic regression by genetic programming, after Gilbert and colleagues.

    It evolves a formula in several runs, each on its own split of the rows, and keeps the one that does best
    on all of them. ``export().text(names)`` writes the formula out.

    Args:
        settings: The inputs, the operators and the size of the search, or ``None`` for the defaults.
        random_state: Seed for the splits and the evolution, or ``None`` for new ones at each fit.

    Attributes:
        recurrence_: For each feature, the fraction of the runs whose formula used it. With principal
            components as inputs, it must be among the ten features that weigh most.
    """

    def __init__(self, settings: GeneticSettings | None = None, random_state: int | None = 0) -> None:
        self.settings = settings
        self.random_state = random_state

    def _check_parameters(self) -> None:
        checked_settings(self, GeneticSettings)
        check_seed(self)

    def _fit(self, X: Floats, y: Floats) -> Formula:
        settings = checked_settings(self, GeneticSettings)
        random = np.random.default_rng(check_random_state(self.random_state).randint(SEED_LIMIT))
        # The operators and constants suit inputs near 1, which components are already.
        unit = decade_unit(X) if settings.inputs == "masses" else 1.0
        X = X / unit
        empty = _empty_formula(X, settings)
        inputs = empty.inputs(X)
        runs = []
        for _ in range(settings.runs):
            terms = _evolve_terms(inputs, y, settings, random)
            runs.append(prune(empty, terms, X, y))
        self.recurrence_ = np.mean([_leading_features(formula, X) for _, formula in runs], axis=0)
        _, best = min(runs, key=lambda run: run[0])
        return best if unit == 1 else _dividing_inputs(best, unit)


def _dividing_inputs(formula: Formula, unit: float) -> Formula:
    """Turn a formula of features that were divided by ``unit`` into one that divides them itself."""
    terms = []
    for term in formula.terms:
        tokens: list[Token] = []
        for token in term:
            tokens += [token, 1 / unit, "multiply"] if isinstance(token, int) else [token]
        terms.append(tuple(tokens))
    return msgspec.structs.replace(
        formula,
        terms=tuple(terms),
        centre=formula.centre * unit,
        lowest=formula.lowest * unit,
        highest=formula.highest * unit,
    )


def _empty_formula(X: Floats, settings: GeneticSettings) -> Formula:
    """Return a formula that has its inputs and their limits, but no terms yet."""
    centre = X.mean(axis=0)
    loadings = None
    inputs = X
    if settings.inputs == "components":
        loadings = _whitening_loadings(X - centre, settings.components)
        inputs = (X - centre) @ loadings
    margin = _RANGE_MARGIN * np.ptp(inputs, axis=0)
    return Formula((), (), 0.0, centre, loadings, inputs.min(axis=0) - margin, inputs.max(axis=0) + margin)


def _whitening_loadings(centred: Floats, max_components: int) -> Floats:
    """Return loadings whose scores have unit variance, with at most one component for two rows."""
    _, singular_values, axes = np.linalg.svd(centred, full_matrices=False)
    rank = int((singular_values > _RANK_TOLERANCE * singular_values[0]).sum())
    kept = max(1, min(max_components, len(centred) // 2, rank))
    loadings: Floats = axes[:kept].T * np.sqrt(len(centred)) / np.maximum(singular_values[:kept], TINY)
    return loadings


def _evolve_terms(
    inputs: Floats, y: Floats, settings: GeneticSettings, random: np.random.Generator
) -> list[Term]:
    """Run one evolution, with a random two thirds of the rows to fit and the rest to validate."""
    rows = random.permutation(len(inputs))[:_MAX_ROWS]
    n_train = max(1, min(len(rows) - 1, 2 * len(rows) // 3))
    deviation = float(y.std()) or 1.0
    target = (y[rows] - y[rows[:n_train]].mean()) / deviation
    n_operators = N_BINARY if settings.operators == "arithmetic" else len(OPERATORS)
    codes, numbers, _ = evolve(
        np.ascontiguousarray(inputs[rows].T),
        target,
        n_train,
        n_operators,
        settings.islands,
        settings.population,
        settings.generations,
        settings.node_penalty,
        random,
    )
    terms = terms_of(codes, numbers)
    if settings.inputs != "components":
        return terms
    # Components are few and independent, so each is also offered by itself: evolution may have missed it.
    components: list[Term] = [(index,) for index in range(inputs.shape[1])]
    return components + [term for term in terms if len(term) > 1]


def _leading_features(formula: Formula, X: Floats) -> Floats:
    """Return 1 for the features on which a formula depends most, and 0 for the others."""
    is_leading = np.zeros(X.shape[1])
    if formula.loadings is None:
        used = [token for term in formula.terms for token in term if isinstance(token, int)]
        is_leading[used] = 1
    else:
        predicted = formula.values(X)
        slopes = np.linalg.lstsq(formula.inputs(X), predicted - predicted.mean())[0]
        importance = np.abs(formula.loadings @ slopes) * X.std(axis=0)
        is_leading[np.argsort(-importance)[:_LEADING_FEATURES]] = 1
    return is_leading
