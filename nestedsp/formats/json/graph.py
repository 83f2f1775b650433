"""From a file's nodes and arcs to the layers of a lattice, with equal futures merged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows, offsets, ranges
from nestedsp.errors import InputError, TooLargeError, UnsupportedError
from nestedsp.formats.json.document import Item
from nestedsp.formats.limits import Limits, raise_hint
from nestedsp.formats.smps.stoch.probabilities import TOLERATED
from nestedsp.problem.lattice import distinct_lists
from nestedsp.processes.given_lattice import Layer
from nestedsp.wording import listed

_NOISE = 1e-9
"""Sums of probabilities that differ by less are equal. Files are exact to about 1e-15."""
_OBJECT_SIZE = 20
"""About how many numbers in an array take the memory of one small Python object."""

Arcs: TypeAlias = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Node:
    """A node of the file, whose outcomes are drawn independently of the past."""

    item: Item
    successors: Arcs
    """None has probability 0."""
    subproblem: str | None
    """None where nothing is decided: before a random start, and on stopping."""
    names: tuple[str, ...] = ()
    outcomes: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    probability: Floats = field(default_factory=lambda: np.ones(1))


@dataclass(eq=False)
class Stage:
    """The nodes that are some number of arcs from the root."""

    nodes: list[Node]
    discount: float
    """What the stage's costs are multiplied by."""
    arcs: list[tuple[Ints, Floats]]
    """The distinct lists of nodes, with probabilities, that follow a node of the stage before."""
    arcs_of: Ints
    """Which list follows each node of the stage before."""

    def __post_init__(self) -> None:
        keys = dict.fromkeys(node.subproblem for node in self.nodes)
        self.subproblems = {key: number for number, key in enumerate(keys)}
        names = dict.fromkeys(name for node in self.nodes for name in node.names)
        self.choices = ("node", "subproblem") if len(keys) > 1 else ("node",)
        self.places = {name: place for place, name in enumerate(names, len(self.choices))}
        self.classes = dict.fromkeys(self.nodes, 0)

    def draws(self, node: Node, outcomes: Floats) -> Floats:
        """These values of the node's random names as draws. Other nodes' names are 0."""
        draws = np.zeros((len(outcomes), len(self.choices) + len(self.places)))
        chosen = self.classes[node], self.subproblems[node.subproblem]
        draws[:, : len(self.choices)] = chosen[: len(self.choices)]
        draws[:, [self.places[name] for name in node.names]] = outcomes
        return draws


class Budget:
    """Counts the numbers that a file unfolds into, which may be far more than it holds."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self._used = limits, 0

    def spend(self, count: int, item: Item) -> None:
        self._used += count
        if self._used > self.limits.values:
            cause = f"the problem holds more than the limit of {self.limits.values:,} values"
            raise item.error(cause, raise_hint("values"), TooLargeError)

    def spend_on_objects(self, count: int, item: Item) -> None:
        self.spend(count * _OBJECT_SIZE, item)

    def check_stage(self, stage: int, item: Item) -> None:
        if stage >= self.limits.stages:
            cause = f"the problem has more than the limit of {self.limits.stages:,} stages"
            raise item.error(cause, raise_hint("stages"), TooLargeError)


def check_mode(mode: str) -> None:
    if mode not in ("check", "normalise"):
        raise InputError(f"for JSON files, probabilities must be check or normalise, not {mode!r}")


def settled(probabilities: Sequence[float], item: Item, mode: str, short: bool = False) -> Floats:
    """The probabilities that `item` lists, ready for use. `short`: they may sum to under 1."""
    given, total = np.array(probabilities), math.fsum(probabilities)
    if (given < 0).any():
        raise item.error(f"the probability {given.min():g} is negative")
    if short and total < 1 - _NOISE and (mode == "check" or total == 0):
        return given
    cause = f"the probabilities sum to {total:.10g}"
    if total == 0 or (mode == "check" and abs(total - 1) > TOLERATED):
        hint = "Look for one that is missing or repeated, or give --probabilities normalise."
        raise item.error(f"{cause}, not 1", hint)
    if mode == "check" and abs(total - 1) > 1e-7:
        item.warn(f"{cause}, and are normalised", "sum")
    return given / total


def settled_arcs(given: Arcs, item: Item, mode: str) -> Arcs:
    probabilities = settled(list(given.values()), item, mode, short=True).tolist()
    return {name: p for name, p in zip(given, probabilities, strict=True) if p > 0}


def unroll(root: Node, nodes: Mapping[str, Node], budget: Budget) -> list[Stage]:
    """The stages below the root. A node is in every stage at which a path reaches it.

    Successors whose probabilities sum to under 1 discount the future, if the sum is the same
    throughout the stage. If not, the rest leads to a node that stops.
    """
    stages: list[Stage] = []
    above, discount = [root], 1.0
    while going := next((node for node in above if node.successors), None):
        budget.check_stage(len(stages), going.item)
        # The readers give equal successors as one object, where that saves much.
        lists = {id(node.successors): node.successors for node in above}
        budget.spend(sum(map(len, lists.values())), going.item)
        budget.spend_on_objects(len(above) + 2 * len(lists), going.item)
        # Sorted, so that the order of a file's keys does not change what a seed draws.
        names = sorted({x for own in lists.values() for x in own}, key=lambda x: (len(x), x))
        place = {name: number for number, name in enumerate(names)}
        below = [nodes[name] for name in place]
        sums = [math.fsum(own.values()) for own in lists.values()]
        least = min(filter(None, sums))
        stops = max(sums) > least * (1 + _NOISE)
        if stops:
            below.append(Node(going.item, {}, None))
        elif least < 1 - _NOISE:
            discount *= least
        arcs: list[tuple[Ints, Floats]] = []
        for own, total in zip(lists.values(), sums, strict=True):
            targets, mass = [place[name] for name in own], list(own.values())
            if stops and 0 < total < 1 - _NOISE:
                targets, mass, total = [*targets, len(place)], [*mass, 1 - total], 1.0
            arcs.append((np.array(targets, dtype=np.int64), np.array(mass) / total))
        number = {key: n for n, key in enumerate(lists)}
        arcs_of = np.array([number[id(node.successors)] for node in above])
        stages.append(Stage(below, discount, arcs, arcs_of))
        above = below
    return stages


def refuse_cycles(root: Node, nodes: Mapping[str, Node]) -> None:
    """Raises if the graph has a cycle, and warns of nodes that the root does not lead to."""
    reached: dict[str, Arcs] = {}
    waiting = list(root.successors)
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached[name] = nodes[name].successors
            waiting += reached[name]
    try:
        TopologicalSorter(reached).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"cycles (an infinite horizon) are not supported: {listed(map(repr, cycle))}"
        hint = "Repeat the cycle's nodes for a finite number of stages."
        raise nodes[cycle[0]].item.error(cause, hint, UnsupportedError) from None
    if lost := [name for name in nodes if name not in reached]:
        cause = f"no path reaches {listed(map(repr, lost))}; such nodes are left out"
        nodes[lost[0]].item.warn(cause, "unreached")


def merge(root: Node, stages: list[Stage], budget: Budget) -> list[Layer]:
    """Each stage's layer. Gives nodes their classes, and adds a stage before a random start."""
    layers: list[Layer] = []
    for stage, before in zip(stages[::-1], [*stages[-2::-1], None], strict=True):
        layer, classes = _layer(stage, budget)
        layers.append(layer)
        if before is not None:
            before.classes = dict(zip(before.nodes, classes.tolist(), strict=True))
    if len(layers[-1].draws) > 1:
        budget.check_stage(len(stages), root.item)
        only = np.zeros(1, dtype=np.int64)
        stages.insert(0, Stage([root], 1.0, [(only, np.ones(1))], only))
        layers.append(_layer(stages[0], budget)[0])
    return layers[::-1]


def _layer(stage: Stage, budget: Budget) -> tuple[Layer, Ints]:
    """The stage's layer, and the class of each node of the stage before."""
    nodes, names = stage.nodes, (*stage.choices, *stage.places)
    counts = np.array([len(node.probability) for node in nodes])
    edges = sum(counts[targets].sum() for targets, _ in stage.arcs)
    budget.spend(int(counts.sum() * len(names) + edges), nodes[0].item)
    draws = np.concatenate([stage.draws(node, node.outcomes) for node in nodes])
    first, label = distinct_rows(draws)
    chance, starts = np.concatenate([node.probability for node in nodes]), offsets(counts)
    lists = []
    for targets, mass in stage.arcs:
        order = np.argsort(targets)
        rows = ranges(starts[targets[order]], counts[targets[order]])
        reached, same = np.unique(label[rows], return_inverse=True)
        weights = mass[order].repeat(counts[targets[order]]) * chance[rows]
        lists.append((reached, np.bincount(same, weights).astype(float)))
    sizes = np.array([len(reached) for reached, _ in lists])
    draw, probability = map(np.concatenate, zip(*lists, strict=True))
    leaders, classes = distinct_lists(offsets(sizes), draw, probability)
    if (classes < 0).any():
        leaders, classes = np.append(leaders, classes.argmin()), classes % (len(leaders) + 1)
    kept = ranges(offsets(sizes)[leaders], sizes[leaders])
    layer = Layer(names, draws[first], offsets(sizes[leaders]), draw[kept], probability[kept])
    return layer, classes[stage.arcs_of]
