"""Evolution on islands, each with a population of its own, and migration of the best around their ring."""

import numpy as np

from ...spectra.scan import Floats, Indices
from .trees import (
    CONSTANT,
    CONSTANT_DECIMALS,
    MAX_NODES,
    MAX_TERMS,
    compiled,
    evaluate,
    find_terms,
    grow,
    random_below,
    score,
    subtree_start,
)

# All of these are judgements.
_TOURNAMENT_SIZE = 4
_MIGRATION_INTERVAL_GENERATIONS = 10
_MIGRANT_FRACTION = 0.05
_MAX_INITIAL_NODES = 24
# One uniform draw picks how a child is made: 35 % subtree mutation, 45 % crossover, and otherwise hoisting.
_MUTATION_BELOW = 0.35
_CROSSOVER_BELOW = 0.8
# A mutation grows a subtree of at most 1, 3 or 5 nodes.
_MUTATION_SIZES = 3
# Hoisting multiplies each constant by 0.5 to 1.5.
_MIN_CONSTANT_FACTOR = 0.5


@compiled
def _tournament(fitness: Floats, random: np.random.Generator) -> int:
    best = random_below(len(fitness), random)
    for _ in range(_TOURNAMENT_SIZE - 1):
        rival = random_below(len(fitness), random)
        if fitness[rival] < fitness[best]:
            best = rival
    return best


@compiled
def _breed(
    codes: Indices, numbers: Floats, lengths: Indices, fitness: Floats, child_codes: Indices, child_numbers: Floats,
    n_inputs: int, n_operators: int, random: np.random.Generator,
) -> int:  # fmt: skip
    """Write a child, and return its length. It is a parent with one random subtree replaced.

    Mutation puts a new subtree there, crossover another parent's, and hoisting a part of the old one.
    """
    parent = _tournament(fitness, random)
    draw = random.random()
    end = random_below(lengths[parent], random)
    start = subtree_start(codes[parent], end)
    removed = end - start + 1
    room = MAX_NODES - lengths[parent] + removed
    if draw < _MUTATION_BELOW:
        max_nodes = min(room, 1 + 2 * random_below(_MUTATION_SIZES, random))
        inserted = grow(child_codes[start:], child_numbers[start:], max_nodes, n_inputs, n_operators, random)
    else:
        is_crossover = draw < _CROSSOVER_BELOW
        if is_crossover:
            donor = _tournament(fitness, random)
            last = random_below(lengths[donor], random)
        else:
            donor = parent
            last = start + random_below(removed, random)
        first = subtree_start(codes[donor], last)
        if last - first >= room:
            # A tree's first node is a leaf, which always fits.
            first = 0
            last = 0
        inserted = last - first + 1
        for node in range(inserted):
            child_codes[start + node] = codes[donor, first + node]
            child_numbers[start + node] = numbers[donor, first + node]
            if child_codes[start + node] == CONSTANT and not is_crossover:
                factor = _MIN_CONSTANT_FACTOR + random.random()
                child_numbers[start + node] = round(child_numbers[start + node] * factor, CONSTANT_DECIMALS)
    for node in range(lengths[parent]):
        if node < start or node > end:
            destination = node if node < start else node - removed + inserted
            child_codes[destination] = codes[parent, node]
            child_numbers[destination] = numbers[parent, node]
    return int(lengths[parent] - removed + inserted)


@compiled
def evolve(
    inputs: Floats, target: Floats, n_train: int, n_operators: int, islands: int, population: int, generations: int,
    node_penalty: float, random: np.random.Generator,
) -> tuple[Indices, Floats, float]:  # fmt: skip
    """Run one evolution.

    Args:
        inputs: Inputs × samples.
        target: The standardised target of each sample.
        n_train: The first so many samples fit the coefficients, and the others validate them.
        n_operators: How many of ``OPERATORS`` may be used, from the first.
        islands: The number of populations.
        population: The number of trees on each island.
        generations: The number of generations, counting the random first one.
        node_penalty: Added to the fitness for each node, in standard deviations of the target.
        random: The source of every draw.

    Returns:
        The codes and the numbers of the fittest tree, and the mean size of all trees tried, in nodes.
    """
    # Two generations are held, and take turns as the new and the old one.
    codes = np.zeros((2, islands, population, MAX_NODES), np.intp)
    numbers = np.zeros((2, islands, population, MAX_NODES))
    lengths = np.zeros((2, islands, population), np.intp)
    fitness = np.zeros((2, islands, population))
    values = np.empty((MAX_NODES, len(target)))
    residual = np.empty(len(target))
    roots = np.empty(MAX_TERMS, np.intp)
    total_nodes = 0
    new = 0
    for generation in range(generations):
        new = generation % 2
        old = 1 - new
        migrates = generation % _MIGRATION_INTERVAL_GENERATIONS == 0
        n_migrants = int(_MIGRANT_FRACTION * population) + 1 if migrates else 0
        for island in range(islands):
            for slot in range(population):
                tree_codes = codes[new, island, slot]
                tree_numbers = numbers[new, island, slot]
                if generation == 0:
                    max_nodes = 1 + random_below(_MAX_INITIAL_NODES, random)
                    length = grow(tree_codes, tree_numbers, max_nodes, len(inputs), n_operators, random)
                elif slot <= n_migrants:
                    # Slot 0 keeps the island's best. Then come its neighbour's best and tournament winners.
                    origin = island if slot == 0 else (island + 1) % islands
                    rivals = fitness[old, origin]
                    source = rivals.argmin() if slot <= 1 else _tournament(rivals, random)
                    length = lengths[old, origin, source]
                    for node in range(length):
                        tree_codes[node] = codes[old, origin, source, node]
                        tree_numbers[node] = numbers[old, origin, source, node]
                else:
                    length = _breed(
                        codes[old, island], numbers[old, island], lengths[old, island], fitness[old, island],
                        tree_codes, tree_numbers, len(inputs), n_operators, random,
                    )  # fmt: skip
                evaluate(tree_codes, tree_numbers, length, inputs, values)
                n_terms = find_terms(tree_codes, length, roots)
                error = score(values, roots, n_terms, target, n_train, residual)
                lengths[new, island, slot] = length
                fitness[new, island, slot] = error + node_penalty * length
                total_nodes += length
    island, slot = divmod(fitness[new].argmin(), population)
    length = lengths[new, island, slot]
    mean_nodes = total_nodes / (generations * islands * population)
    return codes[new, island, slot, :length].copy(), numbers[new, island, slot, :length].copy(), mean_nodes
