"""An evolved formula, kept as data and run by a small stack machine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require

T = TypeVar("T")


class Operator(NamedTuple):
    """``spelling`` is read by people and by spreadsheets alike."""

    arity: int
    apply: Callable[..., Floats]
    spelling: str


# Every operator is defined and smooth wherever the plain one has a pole, so that no input gives NaN or infinity.
OPERATORS: Mapping[str, Operator] = {
    "add": Operator(2, np.add, "({} + {})"),
    "subtract": Operator(2, np.subtract, "({} - {})"),
    "multiply": Operator(2, np.multiply, "{} * {}"),
    "divide": Operator(2, lambda a, b: a / np.sqrt(1 + b * b), "{} / SQRT(1 + ({})^2)"),
    "inverse": Operator(1, lambda a: 1 / np.sqrt(1 + a * a), "1 / SQRT(1 + ({})^2)"),
    "negate": Operator(1, np.negative, "(0 - {})"),
    "square": Operator(1, np.square, "({})^2"),
    "root": Operator(1, lambda a: np.sqrt(np.abs(a)), "SQRT(ABS({}))"),
    "absolute": Operator(1, np.abs, "ABS({})"),
    "exponential": Operator(1, lambda a: np.exp(np.minimum(a, 10)), "EXP(MIN({}, 10))"),
    "logarithm": Operator(1, lambda a: np.log1p(np.abs(a)), "LN(1 + ABS({}))"),
    "sine": Operator(1, np.sin, "SIN({})"),
    "cosine": Operator(1, np.cos, "COS({})"),
    "tangent": Operator(1, lambda a: np.tan(np.clip(a, -1.5, 1.5)), "TAN(MAX(-1.5, MIN({}, 1.5)))"),
}

Token = str | int | float
"""An operator's name, an input's position, or a constant."""


def run(
    term: Sequence[Token],
    read: Callable[[int], T],
    constant: Callable[[float], T],
    apply: Callable[[Operator, list[T]], T],
) -> T:
    """Work through tokens in postfix order. Raises ``ValueError`` if they are not one expression."""
    stack: list[T] = []
    for token in term:
        if isinstance(token, str):
            require(token in OPERATORS and len(stack) >= OPERATORS[token].arity, "bad formula")
            arity = OPERATORS[token].arity
            stack[-arity:] = [apply(OPERATORS[token], stack[-arity:])]
        else:
            stack.append(read(token) if isinstance(token, int) else constant(token))
    require(len(stack) == 1, "bad formula")
    return stack[0]


class Formula(Stored, frozen=True, tag="formula"):
    """``intercept`` plus each term times its coefficient.

    The inputs are the features, or with ``loadings`` their principal components: (X − ``centre``) @ ``loadings``.
    Each is held between its ``lowest`` and ``highest``, since evolved formulas go wild outside their data.
    """

    terms: tuple[tuple[Token, ...], ...]
    coefficients: tuple[float, ...]
    intercept: float
    centre: Floats
    loadings: Floats | None
    lowest: Floats
    highest: Floats

    def __post_init__(self) -> None:
        inputs = self.centre.shape if self.loadings is None else self.loadings.shape[1:]
        require(
            self.centre.ndim == len(inputs) == 1 and self.lowest.shape == self.highest.shape == inputs,
            "bad inputs",
        )
        require(self.loadings is None or len(self.loadings) == len(self.centre), "bad loadings")
        require(len(self.terms) == len(self.coefficients), "bad formula")
        for term in self.terms:
            run(term, lambda at: require(0 <= at < inputs[0], "bad formula"), lambda _: None, lambda *_: None)

    @property
    def n_features(self) -> int:
        return len(self.centre)

    def values(self, X: Floats) -> Floats:
        inputs = np.clip(
            X if self.loadings is None else (X - self.centre) @ self.loadings, self.lowest, self.highest
        )
        total = np.full(len(X), self.intercept)
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            total += coefficient * run(
                term, lambda at: inputs[:, at], lambda c: np.full(len(X), c), lambda op, args: op.apply(*args)
            )
        return total

    def text(self, inputs: Sequence[str], digits: int = 4) -> str:
        """Write the formula out, with the given text for each input."""
        parts = [f"{self.intercept:.{digits}g}"]
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            body = run(
                term,
                inputs.__getitem__,
                lambda c: f"({c:g})" if c < 0 else f"{c:g}",
                lambda op, args: op.spelling.format(*args),
            )
            parts.append(f"{'-' if coefficient < 0 else '+'} {abs(coefficient):.{digits}g} * {body}")
        return " ".join(parts)
