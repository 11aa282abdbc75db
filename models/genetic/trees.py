"""Function trees as arrays in postfix order, compiled: making, evaluating and scoring them.

A tree is a row of codes and a row of numbers. Codes from 0 are the operators in the order of ``OPERATORS``;
``INPUT`` and ``CONSTANT`` take their position or value from the numbers.
"""

import numba
import numpy as np

from ...spectra.scan import Floats, Indices

INPUT, CONSTANT = -1, -2
BINARY = 4
MAX_NODES = 48
MAX_TERMS = 16

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@compiled
def subtree_start(codes: Indices, root: int) -> int:
    """Return the first node of the subtree that ends at ``root``."""
    wanted = 1
    while True:
        wanted += (0 if codes[root] < 0 else 2 if codes[root] < BINARY else 1) - 1
        if not wanted:
            return root
        root -= 1


@compiled
def grow(
    codes: Indices, numbers: Floats, size: int, inputs: int, operators: int, random: np.random.Generator
) -> int:
    """Fill the start of the arrays with a random tree of at most ``size`` nodes, and give its length."""
    length, open_places = 0, 1
    while open_places:
        if length + open_places + 2 <= size and random.random() < 0.7:
            # Half of the operators are additions, by which a formula gains a term.
            codes[length] = 0 if random.random() < 0.5 else int(random.random() * operators)
            open_places += 1 if codes[length] < BINARY else 0
        elif random.random() < 0.85:
            codes[length], numbers[length] = INPUT, int(random.random() * inputs)
            open_places -= 1
        else:
            codes[length], numbers[length] = CONSTANT, round(6 * random.random() - 3, 2)
            open_places -= 1
        length += 1
    # Prefix order, read backwards, is postfix order.
    for left in range(length // 2):
        right = length - 1 - left
        codes[left], codes[right], numbers[left], numbers[right] = (
            codes[right],
            codes[left],
            numbers[right],
            numbers[left],
        )
    return length


@compiled
def _unary(code: int, a: float) -> float:
    if code == 4:
        return float(1 / np.sqrt(1 + a * a))
    if code == 5:
        return -a
    if code == 6:
        return a * a
    if code == 7:
        return float(np.sqrt(abs(a)))
    if code == 8:
        return abs(a)
    if code == 9:
        return float(np.exp(min(a, 10.0)))
    if code == 10:
        return float(np.log1p(abs(a)))
    if code == 11:
        return float(np.sin(a))
    return float(np.cos(a)) if code == 12 else float(np.tan(min(max(a, -1.5), 1.5)))


@compiled
def _combine(code: int, left: Floats, right: Floats, out: Floats) -> None:
    if code < 2:
        sign = 1.0 - 2 * code
        for row in range(len(out)):
            out[row] = left[row] + sign * right[row]
    elif code == 2:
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
        elif code < BINARY:
            _combine(code, values[subtree_start(codes, node - 1) - 1], values[node - 1], values[node])
        else:
            for row in range(values.shape[1]):
                values[node, row] = _unary(code, values[node - 1, row])


@compiled
def find_terms(codes: Indices, length: int, roots: Indices) -> int:
    """Put in ``roots`` the subtrees that the top of a tree adds or subtracts, and give their number."""
    roots[0], count, at = length - 1, 1, 0
    while at < count:
        if 0 <= codes[roots[at]] < 2 and count < MAX_TERMS:
            roots[count] = subtree_start(codes, roots[at] - 1) - 1
            roots[at] -= 1
            count += 1
        else:
            at += 1
    return count


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def score(values: Floats, roots: Indices, count: int, target: Floats, fitted: int, residual: Floats) -> float:
    """Return Gilbert's fitness: the error on the first ``fitted`` samples, plus its gap to that on the others.

    The terms' coefficients are not evolved but solved for, by making each term orthogonal to those before it.
    """
    rows = len(target)
    residual[:] = target
    for term in range(count):
        own = values[roots[term]]
        mean, scale = own[:fitted].mean(), 0.0
        for row in range(rows):
            scale += own[row] * own[row]
            own[row] -= mean
        for earlier in range(term + 1):
            other = values[roots[earlier]]
            overlap = 0.0
            for row in range(fitted):
                overlap += own[row] * other[row]
            # The last round meets the term itself, and scales it to length 1, or to 0 if it adds nothing.
            share = (
                overlap if earlier < term else 1 - (1 / np.sqrt(overlap) if overlap > 1e-10 * scale else 0.0)
            )
            for row in range(rows):
                own[row] -= share * other[row]
        coefficient = 0.0
        for row in range(fitted):
            coefficient += own[row] * residual[row]
        for row in range(rows):
            residual[row] -= coefficient * own[row]
    training = validation = 0.0
    for row in range(fitted):
        training += residual[row] ** 2 / fitted
    for row in range(fitted, rows):
        validation += residual[row] ** 2 / (rows - fitted)
    fitness = np.sqrt(training) + abs(np.sqrt(training) - np.sqrt(validation))
    return float(fitness) if fitness < np.inf else np.inf
