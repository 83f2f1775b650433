"""The lattice of a process, found without listing its tree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows, offsets, ranges
from nestedsp.errors import TooLargeError
from nestedsp.problem.lattice import Transition, distinct_lists
from nestedsp.problem.process import Distribution, History, Process

Chooser: TypeAlias = Callable[[Distribution, History], tuple[Floats, Floats]]
"""Gives the draws that stand for a law, and their probabilities."""

_MOST_EDGES = 20_000_000


@dataclass(frozen=True, eq=False)
class Layer:
    """One stage's edges, node by node. Each has its own data, and a node that follows or -1."""

    count: Ints
    probability: Floats
    draws: Floats
    values: Floats
    next_node: Ints


def process_lattice(process: Process, stages: int) -> list[Transition]:
    """The lattice of a finite process. Its `tree_node`s only number the outcomes."""
    return merged(walk(process, stages, lambda law, history: law.outcomes()))[0]


def walk(
    process: Process, stages: int, choose: Chooser, most_nodes: int = _MOST_EDGES
) -> list[Layer]:
    """Follows one history for each value of what the process remembers."""
    histories: list[History] = [()]
    layers, edges = [], 0
    for stage in range(stages):
        reached: dict[bytes, int] = {}
        following: list[History] = []
        counts, parts = np.zeros(len(histories), dtype=np.int64), []
        for node, history in enumerate(histories):
            if (law := process.conditional(history)).size == 0:
                continue
            draws, probability = choose(law, history)
            counts[node], next_node = len(draws), np.full(len(draws), -1)
            for row, key in enumerate(memories(process, history, draws) * (stage + 1 < stages)):
                next_node[row] = reached.setdefault(key, len(reached))
                if len(following) < len(reached):
                    following.append((*history, draws[row]))
            if len(reached) > most_nodes or (edges := edges + len(draws)) > _MOST_EDGES:
                raise TooLargeError("the data remember too much of their past to make a lattice")
            parts.append((probability, draws, process.values(history, draws), next_node))
        if not parts:
            break
        layers.append(Layer(counts, *map(np.concatenate, zip(*parts, strict=True))))
        histories = following
    return layers


def memories(process: Process, history: History, draws: Floats) -> list[bytes]:
    """For each draw, all of the history up to it that the future depends on."""
    past = np.concatenate([np.zeros(0), *history])
    remembered: Callable[[int], Ints] | None = getattr(process, "remembered", None)
    places = remembered(len(history)) if remembered else np.arange(len(past) + draws.shape[1])
    old = places.searchsorted(len(past))
    shared, own = past[places[:old]].tobytes(), draws[:, places[old:] - len(past)].tobytes()
    size = len(own) // len(draws)
    return [shared + own[row * size : (row + 1) * size] for row in range(len(draws))]


def merged(layers: list[Layer]) -> tuple[list[Transition], list[Floats]]:
    """The lattice in which nodes with equal futures are one, and a draw for each outcome."""
    lattice, draws = [], []
    renumbered = np.full(int(layers[-1].next_node.max()) + 1, -1)
    for layer in reversed(layers):
        next_node = np.append(renumbered, -1)[layer.next_node]
        first, outcome = distinct_rows(np.column_stack([layer.values, next_node]))
        starts = offsets(layer.count)
        nodes, renumbered = distinct_lists(starts, outcome, layer.probability)
        edges, numbers = ranges(starts[nodes], layer.count[nodes]), np.arange(len(first))
        outcomes = layer.values[first], numbers, numbers, numbers >= 0, next_node[first]
        links = offsets(layer.count[nodes]), outcome[edges], layer.probability[edges]
        lattice.append(Transition(*outcomes, *links))
        draws.append(layer.draws[first])
    return lattice[::-1], draws[::-1]
