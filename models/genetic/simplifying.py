"""From an evolved tree to the few terms that say the same."""

import numpy as np

from ...spectra.scan import Floats, Indices
from ..predictors.formula import OPERATORS, Operator, Token, run
from .trees import CONSTANT, INPUT, MAX_TERMS, find_terms, subtree_start

Term = tuple[Token, ...]

_NAMES = list(OPERATORS)
_NAME_OF = {operator: name for name, operator in OPERATORS.items()}


def terms_of(codes: Indices, numbers: Floats) -> list[Term]:
    """Split a tree at its top-level sums, and tidy each term. Their coefficients are yet to be fitted."""
    tokens: list[Token] = [
        int(number) if code == INPUT else float(number) if code == CONSTANT else _NAMES[code]
        for code, number in zip(codes, numbers, strict=True)
    ]
    roots = np.empty(MAX_TERMS, np.intp)
    parts = (
        tokens[subtree_start(codes, root) : root + 1]
        for root in roots[: find_terms(codes, len(codes), roots)]
    )
    terms = {
        _without_factor(run(part, lambda at: (at,), lambda value: (value,), _folded)): None for part in parts
    }
    return sorted(
        (term for term in terms if any(isinstance(token, int) for token in term)),
        key=lambda term: (len(term), str(term)),
    )


def _is_constant(term: Term) -> bool:
    return len(term) == 1 and isinstance(term[0], float)


def _folded(operator: Operator, arguments: list[Term]) -> Term:
    """Work out what is constant, and put factors in one order so that equal terms look equal."""
    name = _NAME_OF[operator]
    if all(map(_is_constant, arguments)):
        return (float(f"{float(operator.apply(*(np.array(term[0]) for term in arguments))):.4g}"),)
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
