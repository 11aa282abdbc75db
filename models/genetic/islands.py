"""Evolution on islands, each with a population of its own, and migration of the best around their ring."""

import numpy as np

from ...spectra.scan import Floats, Indices
from .trees import (
    CONSTANT,
    MAX_NODES,
    MAX_TERMS,
    compiled,
    evaluate,
    find_terms,
    grow,
    score,
    subtree_start,
)

_TOURNAMENT = 4
_MIGRATE_EVERY = 10
_MIGRANT_SHARE = 0.05


@compiled
def _pick(fitness: Floats, random: np.random.Generator) -> int:
    best = int(random.random() * len(fitness))
    for _ in range(_TOURNAMENT - 1):
        rival = int(random.random() * len(fitness))
        best = rival if fitness[rival] < fitness[best] else best
    return best


@compiled
def _breed(
    codes: Indices, numbers: Floats, lengths: Indices, fitness: Floats, child_codes: Indices, child_numbers: Floats,
    inputs: int, operators: int, random: np.random.Generator,
) -> int:  # fmt: skip
    """Replace a random subtree of one parent: by another's, by a new one, by a part of itself, or by itself retuned."""
    parent, draw = _pick(fitness, random), random.random()
    end = int(random.random() * lengths[parent])
    start = subtree_start(codes[parent], end)
    room = MAX_NODES - lengths[parent] + end - start + 1
    if draw < 0.35:
        size = grow(
            child_codes[start:],
            child_numbers[start:],
            min(room, 1 + 2 * int(3 * random.random())),
            inputs,
            operators,
            random,
        )
    else:
        donor = _pick(fitness, random) if draw < 0.8 else parent
        last = (
            int(random.random() * lengths[donor])
            if draw < 0.8
            else start + int(random.random() * (end - start + 1))
        )
        first = subtree_start(codes[donor], last)
        if last - first >= room:
            first = last = 0
        size = last - first + 1
        for node in range(size):
            child_codes[start + node], child_numbers[start + node] = (
                codes[donor, first + node],
                numbers[donor, first + node],
            )
            if child_codes[start + node] == CONSTANT and draw >= 0.8:
                child_numbers[start + node] = round(child_numbers[start + node] * (0.5 + random.random()), 2)
    for node in range(lengths[parent]):
        if node < start or node > end:
            at = node if node < start else node - end - 1 + start + size
            child_codes[at], child_numbers[at] = codes[parent, node], numbers[parent, node]
    return int(lengths[parent] - (end - start + 1) + size)


@compiled
def evolve(
    inputs: Floats, target: Floats, fitted: int, operators: int, islands: int, population: int, generations: int,
    node_penalty: float, random: np.random.Generator,
) -> tuple[Indices, Floats, float]:  # fmt: skip
    """Return the codes and numbers of the fittest tree, and the mean size of all that were tried."""
    codes, numbers = (
        np.zeros((2, islands, population, MAX_NODES), np.intp),
        np.zeros((2, islands, population, MAX_NODES)),
    )
    lengths, fitness = np.zeros((2, islands, population), np.intp), np.zeros((2, islands, population))
    values, residual, roots = (
        np.empty((MAX_NODES, len(target))),
        np.empty(len(target)),
        np.empty(MAX_TERMS, np.intp),
    )
    nodes = new = 0
    for generation in range(generations):
        new, old = generation % 2, 1 - generation % 2
        for island in range(islands):
            # The first places go to the island's own best, and now and then to the best of its neighbour.
            migrants = int(_MIGRANT_SHARE * population) + 1 if generation % _MIGRATE_EVERY == 0 else 0
            for place in range(population):
                own_codes, own_numbers = codes[new, island, place], numbers[new, island, place]
                if not generation:
                    length = grow(
                        own_codes, own_numbers, 1 + int(24 * random.random()), len(inputs), operators, random
                    )
                elif place <= migrants:
                    home = island if place == 0 else (island + 1) % islands
                    source = fitness[old, home].argmin() if place < 2 else _pick(fitness[old, home], random)
                    length = lengths[old, home, source]
                    for node in range(length):
                        own_codes[node], own_numbers[node] = (
                            codes[old, home, source, node],
                            numbers[old, home, source, node],
                        )
                else:
                    length = _breed(
                        codes[old, island], numbers[old, island], lengths[old, island], fitness[old, island],
                        own_codes, own_numbers, len(inputs), operators, random,
                    )  # fmt: skip
                evaluate(own_codes, own_numbers, length, inputs, values)
                error = score(values, roots, find_terms(own_codes, length, roots), target, fitted, residual)
                lengths[new, island, place], fitness[new, island, place] = (
                    length,
                    error + node_penalty * length,
                )
                nodes += length
    island, place = divmod(fitness[new].argmin(), population)
    length = lengths[new, island, place]
    return (
        codes[new, island, place, :length].copy(),
        numbers[new, island, place, :length].copy(),
        nodes / (generations * islands * population),
    )
