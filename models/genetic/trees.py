"""Function trees as arrays in postfix order, compiled: making, evaluating and scoring them.

A tree is a row of codes and a row of numbers. Codes from 0 are the operators in the order of ``OPERATORS``;
``INPUT`` and ``CONSTANT`` take their position or value from the numbers.
"""

import numba
import numpy as np

from ...spectra.scan import Floats, Indices
from ..predictors.formula import MAX_EXPONENT, MAX_TANGENT_RAD

INPUT = -1
CONSTANT = -2
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(4)
N_BINARY = 4
INVERSE, NEGATE, SQUARE, ROOT, ABSOLUTE, EXPONENTIAL, LOGARITHM, SINE, COSINE, TANGENT = range(N_BINARY, 14)

# Trees live in arrays of a fixed size. These limits, and the odds of a random tree below, are judgements.
MAX_NODES = 48
MAX_TERMS = 16
_OPERATOR_PROBABILITY = 0.7
# Additions are favoured, because a formula gains a term by them.
_ADDITION_PROBABILITY = 0.5
_INPUT_PROBABILITY = 0.85
# Constants span about the range of a standardised input, and are rounded to keep a formula readable.
_MAX_CONSTANT = 3
CONSTANT_DECIMALS = 2

# A term with less than this fraction of its sum of squares left repeats earlier terms, within rounding.
_MIN_INDEPENDENT_FRACTION = 1e-10

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
# Sums may be reordered, so that they vectorise. Full fastmath would lose the test for infinity and NaN.
_compiled_sums = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def _arity(code: int) -> int:
    if code < 0:
        return 0
    return 2 if code < N_BINARY else 1


@compiled
def subtree_start(codes: Indices, root: int) -> int:
    """Return the first node of the subtree that ends at ``root``."""
    missing_operands = 1
    while True:
        missing_operands += _arity(codes[root]) - 1
        if not missing_operands:
            return root
        root -= 1


@compiled
def grow(
    codes: Indices,
    numbers: Floats,
    max_nodes: int,
    n_inputs: int,
    n_operators: int,
    random: np.random.Generator,
) -> int:
    """Fill the start of the arrays with a random tree of at most ``max_nodes``, and return its length."""
    length = 0
    missing_operands = 1
    while missing_operands:
        operator_fits = length + missing_operands + 2 <= max_nodes
        if operator_fits and random.random() < _OPERATOR_PROBABILITY:
            is_addition = random.random() < _ADDITION_PROBABILITY
            codes[length] = ADD if is_addition else random_below(n_operators, random)
        elif random.random() < _INPUT_PROBABILITY:
            codes[length] = INPUT
            numbers[length] = random_below(n_inputs, random)
        else:
            codes[length] = CONSTANT
            numbers[length] = round(2 * _MAX_CONSTANT * random.random() - _MAX_CONSTANT, CONSTANT_DECIMALS)
        missing_operands += _arity(codes[length]) - 1
        length += 1
    # Prefix order, read backwards, is postfix order.
    for left in range(length // 2):
        right = length - 1 - left
        codes[left], codes[right] = codes[right], codes[left]
        numbers[left], numbers[right] = numbers[right], numbers[left]
    return length


@compiled
def random_below(limit: int, random: np.random.Generator) -> int:
    """Draw an integer from 0 to ``limit - 1``."""
    return int(random.random() * limit)


@compiled
def _unary(code: int, a: float) -> float:
    if code == INVERSE:
        return float(1 / np.sqrt(1 + a * a))
    if code == NEGATE:
        return -a
    if code == SQUARE:
        return a * a
    if code == ROOT:
        return float(np.sqrt(abs(a)))
    if code == ABSOLUTE:
        return abs(a)
    if code == EXPONENTIAL:
        return float(np.exp(min(a, MAX_EXPONENT)))
    if code == LOGARITHM:
        return float(np.log1p(abs(a)))
    if code == SINE:
        return float(np.sin(a))
    if code == COSINE:
        return float(np.cos(a))
    return float(np.tan(min(max(a, -MAX_TANGENT_RAD), MAX_TANGENT_RAD)))


@compiled
def _binary(code: int, left: Floats, right: Floats, out: Floats) -> None:
    if code <= SUBTRACT:
        sign = 1.0 if code == ADD else -1.0
        for row in range(len(out)):
            out[row] = left[row] + sign * right[row]
    elif code == MULTIPLY:
        for row in range(len(out)):
            out[row] = left[row] * right[row]
    else:
        for row in range(len(out)):
            out[row] = left[row] / np.sqrt(1 + right[row] * right[row])


@compiled
def evaluate(codes: Indices, numbers: Floats, length: int, inputs: Floats, values: Floats) -> None:
    """Put each node's value for every sample in its row of ``values``. ``inputs`` has a row an input."""
    for node in range(length):
        code = codes[node]
        if code < 0:
            for row in range(values.shape[1]):
                values[node, row] = inputs[int(numbers[node]), row] if code == INPUT else numbers[node]
        elif code < N_BINARY:
            right = node - 1
            left = subtree_start(codes, right) - 1
            _binary(code, values[left], values[right], values[node])
        else:
            for row in range(values.shape[1]):
                values[node, row] = _unary(code, values[node - 1, row])


@compiled
def find_terms(codes: Indices, length: int, roots: Indices) -> int:
    """Put in ``roots`` the subtrees that the top of a tree adds or subtracts, and return their number."""
    roots[0] = length - 1
    n_terms = 1
    term = 0
    while term < n_terms:
        if ADD <= codes[roots[term]] <= SUBTRACT and n_terms < MAX_TERMS:
            roots[n_terms] = subtree_start(codes, roots[term] - 1) - 1
            roots[term] -= 1
            n_terms += 1
        else:
            term += 1
    return n_terms


@_compiled_sums
def _orthonormalise(values: Floats, roots: Indices, term: int, n_train: int) -> None:
    """Centre a term and apply Gram-Schmidt in place, with sums over the training samples only."""
    n_rows = values.shape[1]
    own = values[roots[term]]
    mean = own[:n_train].mean()
    sum_of_squares = 0.0
    for row in range(n_rows):
        sum_of_squares += own[row] * own[row]
        own[row] -= mean
    for earlier in range(term + 1):
        other = values[roots[earlier]]
        overlap = 0.0
        for row in range(n_train):
            overlap += own[row] * other[row]
        # The last round meets the term itself, and scales it to length 1, or to 0 if it adds nothing.
        if earlier < term:
            projection = overlap
        elif overlap > _MIN_INDEPENDENT_FRACTION * sum_of_squares:
            projection = 1 - 1 / np.sqrt(overlap)
        else:
            projection = 1.0
        for row in range(n_rows):
            own[row] -= projection * other[row]


@_compiled_sums
def score(
    values: Floats, roots: Indices, n_terms: int, target: Floats, n_train: int, residual: Floats
) -> float:
    """Return Gilbert's fitness, lower being better: the RMS error on the first ``n_train`` samples,
    plus its gap to that on the others.

    The terms' coefficients are not evolved but solved for, by making each term orthogonal to those before it.
    That overwrites their rows of ``values``. ``residual`` is scratch space.
    """
    n_rows = len(target)
    residual[:] = target
    for term in range(n_terms):
        _orthonormalise(values, roots, term, n_train)
        own = values[roots[term]]
        coefficient = 0.0
        for row in range(n_train):
            coefficient += own[row] * residual[row]
        for row in range(n_rows):
            residual[row] -= coefficient * own[row]
    training_mse = 0.0
    validation_mse = 0.0
    for row in range(n_train):
        training_mse += residual[row] ** 2 / n_train
    for row in range(n_train, n_rows):
        validation_mse += residual[row] ** 2 / (n_rows - n_train)
    fitness = np.sqrt(training_mse) + abs(np.sqrt(training_mse) - np.sqrt(validation_mse))
    return float(fitness) if fitness < np.inf else np.inf
