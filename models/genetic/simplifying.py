"""From an evolved tree to the few terms that are equivalent to it."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..predictors.formula import OPERATORS, Operator, Token, interpret
from .trees import CONSTANT, INPUT, MAX_TERMS, find_terms, subtree_start

Term = tuple[Token, ...]

# Significant digits of a folded constant: as many as a written formula shows by default.
_CONSTANT_DIGITS = 4
_NAMES = list(OPERATORS)
_NAME_OF = {operator: name for name, operator in OPERATORS.items()}


def terms_of(codes: Indices, numbers: Floats) -> list[Term]:
    """Split a tree at its top-level sums, and tidy each term. Their coefficients are yet to be fitted."""
    tokens = [_token(code, number) for code, number in zip(codes, numbers, strict=True)]
    roots = np.empty(MAX_TERMS, np.intp)
    n_terms = find_terms(codes, len(codes), roots)
    terms: list[Term] = []
    for root in roots[:n_terms]:
        subtree = tokens[subtree_start(codes, root) : root + 1]
        folded = interpret(subtree, lambda index: (index,), lambda value: (value,), _fold_constants)
        term = _without_factor(folded)
        reads_an_input = any(isinstance(token, int) for token in term)
        if reads_an_input and term not in terms:
            terms.append(term)
    return sorted(terms, key=lambda term: (len(term), str(term)))


def _token(code: int, number: float) -> Token:
    if code == INPUT:
        return int(number)
    if code == CONSTANT:
        return float(number)
    return _NAMES[code]


def _is_constant(term: Term) -> bool:
    return len(term) == 1 and isinstance(term[0], float)


def _fold_constants(operator: Operator, arguments: list[Term]) -> Term:
    """Work out what is constant, and put factors in one order so that equal terms look equal."""
    name = _NAME_OF[operator]
    if all(map(_is_constant, arguments)):
        value = float(operator.apply(*(np.array(term[0]) for term in arguments)))
        return (float(f"{value:.{_CONSTANT_DIGITS}g}"),)
    if name == "subtract" and str(arguments[0]) == str(arguments[1]):
        return (0.0,)
    if name in ("add", "multiply"):
        arguments = sorted(arguments, key=lambda term: (_is_constant(term), str(term)))
    return (*(token for term in arguments for token in term), name)


def _without_factor(term: Term) -> Term:
    """Drop what only scales a whole term, which its coefficient does anyway."""
    while True:
        if term[-1] == "negate":
            term = term[:-1]
        elif term[-1] in ("multiply", "divide") and isinstance(term[-2], float):
            term = term[:-2]
        else:
            return term
