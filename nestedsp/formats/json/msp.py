"""Reads MSPFormat: one file with the LP of a path, and one with the lattice."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nestedsp.errors import TooLargeError
from nestedsp.files import PathLike
from nestedsp.formats.json.assembly import Heading, assemble
from nestedsp.formats.json.document import Item, load
from nestedsp.formats.json.graph import Arcs, Budget, Node, check_mode, merge, settled_arcs, unroll
from nestedsp.formats.json.paths import msp_files
from nestedsp.formats.json.subproblem import (
    Column,
    Polynomial,
    Row,
    Subproblem,
    Terms,
    constant,
    is_random,
    plus,
    times,
)
from nestedsp.formats.limits import DEFAULT_LIMITS, Limits
from nestedsp.problem.core import Sense
from nestedsp.problem.problem import Problem
from nestedsp.wording import counted

_SENSES = {"EQ": Sense.EQUAL, "LEQ": Sense.LESS, "GEQ": Sense.GREATER}
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_MAX_FACTORS = 10_000
"""In one product, multiplied out. Without a limit, each further factor may double the size."""


def read_msp(
    *paths: PathLike,
    maximize: bool = False,
    relax_integers: bool = False,
    probabilities: str = "check",
    limits: Limits = DEFAULT_LIMITS,
) -> Problem:
    """Reads MSPFormat from NAME.problem.json and NAME.lattice.json. Either finds the other.

    The keywords are those of `read_smps`, but `probabilities` cannot be "as-written".
    """
    check_mode(probabilities)
    problem_path, lattice_path = msp_files([Path(path) for path in paths])
    top, budget = load(problem_path, limits), Budget(limits)
    heading = Heading.of(top, top["maximize"].boolean(), maximize, relax_integers)
    program = _Program(top, budget)
    root, nodes = _read_lattice(load(lattice_path, limits), program, probabilities)
    stages = unroll(root, nodes, budget)
    if len(stages) < len(program.stages):
        cause = f"the lattice has {counted(len(stages), 'stage')}"
        raise root.item.error(f"{cause}, but the problem has {len(program.stages):,}")
    layers = merge(root, stages, budget)
    subproblems = [
        [Subproblem() if key is None else program.stages[int(key)] for key in stage.subproblems]
        for stage in stages
    ]
    return assemble(heading, stages, layers, subproblems, budget)


class _Program:
    """The problem file's stages, and the random names that each uses."""

    def __init__(self, top: Item, budget: Budget) -> None:
        self._budget = budget
        self.stages: list[Subproblem] = []
        self.names: dict[int, dict[str, Item]] = defaultdict(dict)
        for variable in top["variables"].elements():
            stage = variable["stage"].whole()
            budget.check_stage(stage, variable["stage"])
            self.stages += [Subproblem() for _ in range(len(self.stages), stage + 1)]
            self._add_variable(variable, stage)
        if not self.stages:
            raise top["variables"].error("the problem has no variables")
        for constraint in top["constraints"].elements():
            self._add_constraint(constraint)

    def _add_variable(self, item: Item, stage: int) -> None:
        name, subproblem = item["name"].text(), self.stages[stage]
        if name in subproblem.columns:
            raise item.error(f"stage {stage} has the variable {name!r} twice")
        kind = item.get("type", "CONTINUOUS").one_of(("CONTINUOUS", "INTEGER", "BINARY"), "type")
        cost, lower, upper = (self._value(item[key], stage) for key in ("obj", "lb", "ub"))
        if kind == "BINARY":
            for key, sense, bound in (("lb", Sense.GREATER, lower), ("ub", Sense.LESS, upper)):
                if is_random(bound):
                    row = Row(item[key], {(0, name): constant(1.0)}, sense, bound)
                    subproblem.add_row(f"{name}.{key}", row)
            lower = constant(0.0 if is_random(lower) else max(lower.get((), 0.0), 0.0))
            upper = constant(1.0 if is_random(upper) else min(upper.get((), 0.0), 1.0))
        subproblem.columns[name] = Column(item, cost, lower, upper, kind != "CONTINUOUS")

    def _add_constraint(self, item: Item) -> None:
        sense, given = _SENSES[item["type"].one_of(_SENSES, "type")], item["lhs"].elements()
        stages = [term["stage"].whole() for term in given]
        stage = max(stages, default=0)
        terms: Terms = {}
        for term, own in zip(given, stages, strict=True):
            known = self.stages[own].columns if own < len(self.stages) else {}
            key = stage - own, term["name"].one_of(known, f"stage {own} variable")
            terms[key] = plus(terms.get(key, {}), self._value(term["coefficient"], stage))
        rhs = self._value(item["rhs"], stage)
        if not given and is_random(rhs):
            raise item.error("a constraint without terms has no stage to take random values from")
        if sense == Sense.EQUAL or rhs != constant(-sense * math.inf):
            self.stages[stage].add_row(item.get("name", "").text(), Row(item, terms, sense, rhs))

    def _value(self, item: Item, stage: int) -> Polynomial:
        """A number, a name, or a chain of ADD and MUL, which is folded from the left."""
        if isinstance(item.value, str):
            if item.value.lower() in _INFINITIES:
                return constant(_INFINITIES[item.value.lower()])
            self.names[stage].setdefault(item.text(), item)
            return {(item.value,): 1.0}
        if not isinstance(item.value, list):
            return constant(item.number(unbounded=True))
        steps = item.elements()
        if not steps:
            raise item.error("the list is empty")
        if len(steps) == 1 and not isinstance(steps[0].value, dict):
            return self._value(steps[0], stage)
        total = constant(1.0 if "MUL" in steps[0] else 0.0)
        for step in steps:
            if list(step.object()) not in (["ADD"], ["MUL"]):
                raise step.error("expected an object with one key, 'ADD' or 'MUL'")
            [(operation, operand)] = step.members().items()
            value = self._value(operand, stage)
            if operation == "MUL" and _size(total) * _size(value) > _MAX_FACTORS:
                cause = f"multiplied out, this has more than {_MAX_FACTORS:,} factors"
                raise step.error(cause, kind=TooLargeError)
            total = plus(total, value) if operation == "ADD" else times(total, value)
        self._budget.spend_on_objects(len(total), item)
        return total


def _size(polynomial: Polynomial) -> int:
    return sum(len(names) or 1 for names in polynomial)


def _read_lattice(top: Item, program: _Program, mode: str) -> tuple[Node, dict[str, Node]]:
    """A root that leads to each node of stage 0 alike, and the nodes."""
    items, last = top.members(), len(program.stages) - 1
    stage_of = {name: item["stage"].whole() for name, item in items.items()}
    given = {name for item in items.values() for name in item.get("state", {}).object()}
    for names in program.names.values():
        for name, use in names.items():
            if name not in given:
                raise use.unknown("node of the lattice with the value", name, sorted(given))
    nodes: dict[str, Node] = {}
    seen: dict[tuple[object, ...], Arcs] = {}
    for name, item in items.items():
        stage, successors = stage_of[name], item.get("successors", {})
        if stage > last:
            item.warn(f"the problem ends at stage {last}, so later nodes are left out", "later")
            continue
        arcs = successors.numbers() if stage < last else {}
        key = stage, tuple(arcs), tuple(arcs.values())
        if key not in seen:
            seen[key] = settled_arcs(arcs, successors, mode)
            _check_arcs(seen[key], successors, stage, last, stage_of)
        used = tuple(program.names[stage])
        outcome = np.array([list(_state(item.get("state", {}), used))])
        nodes[name] = Node(item, seen[key], str(stage), used, outcome)
    first = [name for name in nodes if stage_of[name] == 0]
    if not first:
        raise top.error("the lattice has no node in stage 0")
    return Node(top, {name: 1 / len(first) for name in first}, None), nodes


def _check_arcs(arcs: Arcs, item: Item, stage: int, last: int, stage_of: dict[str, int]) -> None:
    for name in arcs:
        if name not in stage_of:
            raise item[name].unknown("node", name, stage_of)
        if stage_of[name] != stage + 1:
            cause = f"an arc from stage {stage} must lead to stage {stage + 1}"
            raise item[name].error(f"{cause}, not to stage {stage_of[name]}")
    if stage < last and (total := math.fsum(arcs.values())) < 1 - 1e-7:
        cause = f"the probabilities sum to {total:.10g}; with the rest, the problem ends here"
        item.warn(cause, "short")


def _state(item: Item, names: tuple[str, ...]) -> Iterator[float]:
    for name in names:
        if name not in item.object():
            item.warn(f"{name!r} is missing, and is taken as 0 wherever it is", "missing")
        yield item[name].number() if name in item.object() else 0.0
