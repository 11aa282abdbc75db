"""An evolved formula, kept as data and run by a small stack machine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...spectra.scan import Floats
from ...spectra.stored import Stored, require

T = TypeVar("T")

# Stored formulas depend on these two limits, so they can never change.
MAX_EXPONENT = 10
"""The exponential is flat above this, so that nested ones cannot overflow."""
MAX_TANGENT_RAD = 1.5
"""The tangent is flat beyond this, just short of its pole index π/2."""


class Operator(NamedTuple):
    """A function of ``arity`` arrays. ``template`` writes it out, to be read by people and by spreadsheets alike."""

    arity: int
    apply: Callable[..., Floats]
    template: str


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
    "exponential": Operator(
        1, lambda a: np.exp(np.minimum(a, MAX_EXPONENT)), f"EXP(MIN({{}}, {MAX_EXPONENT}))"
    ),
    "logarithm": Operator(1, lambda a: np.log1p(np.abs(a)), "LN(1 + ABS({}))"),
    "sine": Operator(1, np.sin, "SIN({})"),
    "cosine": Operator(1, np.cos, "COS({})"),
    "tangent": Operator(
        1,
        lambda a: np.tan(np.clip(a, -MAX_TANGENT_RAD, MAX_TANGENT_RAD)),
        f"TAN(MAX(-{MAX_TANGENT_RAD}, MIN({{}}, {MAX_TANGENT_RAD})))",
    ),
}

Token = str | int | float
"""An operator's name, an input's position, or a constant."""


def interpret(
    term: Sequence[Token],
    read: Callable[[int], T],
    constant: Callable[[float], T],
    apply: Callable[[Operator, list[T]], T],
) -> T:
    """Evaluate tokens in postfix order, to numbers, text or whatever else the three callbacks build.

    Raises:
        ValueError: The tokens are not exactly one expression.
    """
    stack: list[T] = []
    for token in term:
        if isinstance(token, str):
            require(token in OPERATORS and len(stack) >= OPERATORS[token].arity, "bad formula")
            arity = OPERATORS[token].arity
            stack[-arity:] = [apply(OPERATORS[token], stack[-arity:])]
        elif isinstance(token, int):
            stack.append(read(token))
        else:
            stack.append(constant(token))
    require(len(stack) == 1, "bad formula")
    return stack[0]


class Formula(Stored, frozen=True, tag="formula"):
    """``intercept`` plus each term times its coefficient.

    The inputs are the features, or with ``loadings`` their principal components: (X − ``centre``) @ ``loadings``.
    Each is clipped to between its ``lowest`` and ``highest``, since evolved formulas extrapolate badly.
    """

    terms: tuple[tuple[Token, ...], ...]
    coefficients: tuple[float, ...]
    intercept: float
    centre: Floats
    loadings: Floats | None
    lowest: Floats
    highest: Floats

    def __post_init__(self) -> None:
        input_shape = self.centre.shape if self.loadings is None else self.loadings.shape[1:]
        require(
            self.centre.ndim == len(input_shape) == 1
            and self.lowest.shape == self.highest.shape == input_shape,
            "bad inputs",
        )
        require(self.loadings is None or len(self.loadings) == len(self.centre), "bad loadings")
        require(len(self.terms) == len(self.coefficients), "bad formula")
        for term in self.terms:
            interpret(
                term,
                lambda index: require(0 <= index < input_shape[0], "bad formula"),
                lambda _: None,
                lambda *_: None,
            )

    @property
    def n_features(self) -> int:
        return len(self.centre)

    def inputs(self, X: Floats) -> Floats:
        """Return the features or their principal components, not yet clipped, as rows × inputs."""
        return X if self.loadings is None else (X - self.centre) @ self.loadings

    def values(self, X: Floats) -> Floats:
        inputs = np.clip(self.inputs(X), self.lowest, self.highest)
        total = np.full(len(X), self.intercept)
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            total += coefficient * interpret(
                term,
                lambda index: inputs[:, index],
                lambda value: np.full(len(X), value),
                lambda operator, args: operator.apply(*args),
            )
        return total

    def text(self, inputs: Sequence[str], digits: int = 4) -> str:
        """Write the formula out, with the given text for each input and ``digits`` significant digits."""
        parts = [f"{self.intercept:.{digits}g}"]
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            body = interpret(
                term,
                inputs.__getitem__,
                lambda value: f"({value:g})" if value < 0 else f"{value:g}",
                lambda operator, args: operator.template.format(*args),
            )
            sign = "-" if coefficient < 0 else "+"
            parts.append(f"{sign} {abs(coefficient):.{digits}g} * {body}")
        return " ".join(parts)
