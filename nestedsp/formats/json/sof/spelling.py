"""A stage of a core, spelt as a subproblem of StochOptFormat."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.formats.json.subproblem import unused
from nestedsp.problem.core import Core, Kind, row_bounds

_Json: TypeAlias = dict[str, Any]
_Number: TypeAlias = float | str
"""A number, or the name of the random variable that stands for it."""
_Place: TypeAlias = tuple[Kind, int, int]

_STAGE_SUFFIX = re.compile(r"(?<=.)@(\d+|start)$")


class States:
    """Which column each state holds after each stage. Every subproblem must have every state."""

    def __init__(self, core: Core) -> None:
        matrix = core.matrix.tocoo()
        row = np.concatenate([matrix.row, *(x.row[x.kind == Kind.MATRIX] for x in core.entries)])
        column = np.concatenate(
            [matrix.col, *(x.column[x.kind == Kind.MATRIX] for x in core.entries)]
        )
        last_use = np.zeros(len(core.cost), dtype=np.int64)
        np.maximum.at(last_use, column, core.row_start.searchsorted(row, side="right") - 1)
        ends = enumerate(core.column_start[1:])
        crossing = [np.flatnonzero(last_use[:end] > stage).tolist() for stage, end in ends]
        plain = [[_plain(core.column_names[column]) for column in own] for own in crossing]
        self.names = max(plain, key=len)
        if not all(len(set(own).intersection(self.names)) == len(own) for own in plain):
            self.names = [f"state[{number}]" for number in range(len(self.names))]
            plain = [self.names[: len(own)] for own in crossing]
        self.held = [dict(zip(*own, strict=True)) for own in zip(plain, crossing, strict=True)]


def infinite_ends(core: Core, stage: int, table: Floats) -> Bools:
    """For each row of random values, which of the ends and bounds that they set are infinite."""
    return np.isinf(np.column_stack([table[:, :0], *_numbers(core, stage, table).values()]))


def _numbers(core: Core, stage: int, table: Floats) -> dict[_Place, Floats]:
    """Each random place's values. A row, like a column, has a LOWER and an UPPER end."""
    entries = core.entries[stage]
    places = zip(
        map(Kind, entries.kind), entries.row.tolist(), entries.column.tolist(), strict=True
    )
    numbers = dict(zip(places, table.T, strict=True))
    for kind, row, column in list(numbers):
        if kind == Kind.FIXED:
            fixed = numbers.pop((kind, row, column))
            numbers[Kind.LOWER, -1, column] = numbers[Kind.UPPER, -1, column] = fixed
        elif kind in (Kind.RHS, Kind.RANGE) and (kind, row, column) in numbers:
            rhs = numbers.pop((Kind.RHS, row, -1), np.full(len(table), core.rhs[row]))
            width = numbers.pop((Kind.RANGE, row, -1), np.full(len(table), core.range[row]))
            ends = row_bounds(core.sense[row], rhs, width)
            numbers[Kind.LOWER, row, -1], numbers[Kind.UPPER, row, -1] = ends
    return numbers


class StageWriter:
    """The subproblem for these rows of random values. What differs among them gets a variable."""

    def __init__(self, core: Core, stage: int, table: Floats, states: States) -> None:
        self._core, self._stage, self._states = core, stage, states
        self._variables: dict[str, None] = {}
        own = range(*core.column_start[stage : stage + 2])
        self._name = {column: self._add(_plain(core.column_names[column])) for column in own}
        self._random: dict[str, _Place] = {}
        self._given: dict[_Place, _Number] = {}
        numbers = _numbers(core, stage, table)
        for place, values in numbers.items():
            other = (Kind.LOWER, *place[1:])
            if (values == values[0]).all():
                self._given[place] = float(values[0])
            elif other in self._given and np.array_equal(numbers[other], values):
                self._given[place] = self._given[other]
            else:
                name = self._given[place] = self._add(self._describe(*place))
                self._random[name] = place

    def realizations(self, table: Floats, chances: Floats) -> list[_Json]:
        numbers = _numbers(self._core, self._stage, table)
        rows = np.transpose([numbers[place] for place in self._random.values()]).tolist()
        return [
            {"probability": chance, "support": dict(zip(self._random, row, strict=True))}
            for chance, row in zip(chances.tolist(), rows, strict=False)
        ]

    def subproblem(self, is_first: bool) -> _Json:
        core, own = self._core, dict(self._name)
        ends, constraints = self._tie_states()
        constraints += self._rows()
        for column, name in own.items():
            lower = self._given.get((Kind.LOWER, -1, column), core.lower[column])
            upper = self._given.get((Kind.UPPER, -1, column), core.upper[column])
            constraints += _between({name: 1.0}, lower, upper)
            if core.integer is not None and core.integer[column]:
                constraints.append({"function": _variable(name), "set": {"type": "Integer"}})
        costs = {x: self._given.get((Kind.COST, -1, n), core.cost[n]) for n, x in own.items()}
        constant = core.constant if is_first else 0.0
        for (kind, _, _), value in self._given.items():
            if kind == Kind.CONSTANT and isinstance(value, str):
                costs[value] = 1.0
            elif kind == Kind.CONSTANT:
                constant += float(value)
        sense = "max" if core.maximize else "min"
        model = {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in self._variables],
            "objective": {"sense": sense, "function": _function(costs, constant)},
            "constraints": constraints,
        }
        random = list(self._random)
        return {"state_variables": ends, "random_variables": random, "subproblem": model}

    def _tie_states(self) -> tuple[_Json, list[_Json]]:
        """Each state's variables, and the constraints that pass it through or set it to 0."""
        held, own = self._states.held, dict(self._name)
        incoming = {state: self._add(f"{state}_in") for state in self._states.names}
        for state, column in held[self._stage - 1].items() if self._stage else ():
            self._name[column] = incoming[state]
        ends: _Json = {}
        constraints: list[_Json] = []
        for state in self._states.names:
            column = held[self._stage].get(state, -1)
            outgoing = own[column] if column in own else self._add(f"{state}_out")
            ends[state] = {"in": incoming[state], "out": outgoing}
            if column not in own:
                passed = {self._name[column]: -1.0} if column >= 0 else {}
                constraints += _between({outgoing: 1.0, **passed}, 0.0, 0.0)
        return ends, constraints

    def _rows(self) -> Iterator[_Json]:
        core, rows = self._core, self._core.rows(self._stage)
        terms: dict[int, dict[str, _Number]] = defaultdict(dict)
        block = core.matrix[rows].tocoo()
        for row, column, fixed in zip(*map(list, (*block.coords, block.data)), strict=True):
            terms[rows.start + row][self._name[column]] = fixed
        for (kind, row, column), value in self._given.items():
            if kind == Kind.MATRIX:
                terms[row][self._name[column]] = value
        lows, highs = row_bounds(core.sense[rows], core.rhs[rows], core.range[rows])
        names: set[str] = set()
        for row, low, high in zip(range(rows.start, rows.stop), lows, highs, strict=True):
            lower = self._given.get((Kind.LOWER, row, -1), low)
            upper = self._given.get((Kind.UPPER, row, -1), high)
            for constraint in _between(terms[row], lower, upper, is_row=True):
                names.add(name := unused(_plain(core.row_names[row]), names))
                yield {"name": name, **constraint}

    def _add(self, name: str) -> str:
        self._variables[name := unused(name, self._variables)] = None
        return name

    def _describe(self, kind: Kind, row: int, column: int) -> str:
        names = [self._core.row_names[row]] if row >= 0 else []
        names += [self._core.column_names[column]] if column >= 0 else []
        what = "rhs" if row >= 0 > column else kind.name.lower()
        return f"{what}[{','.join(map(_plain, names))}]" if names else what


def _between(
    terms: dict[str, _Number], lower: _Number, upper: _Number, is_row: bool = False
) -> Iterator[_Json]:
    """The constraints that keep a sum between two ends."""
    sides: list[tuple[str, str, _Number]] = [("EqualTo", "value", lower)]
    if lower != upper:
        sides = [("GreaterThan", "lower", lower), ("LessThan", "upper", upper)]
    sets: list[_Json] = []
    for kind, key, end in sides:
        if isinstance(end, str):
            yield {"function": _function(terms | {end: -1.0}), "set": {"type": kind, key: 0.0}}
        elif math.isfinite(end):
            sets.append({"type": kind, key: end})
    if sets:
        function = _function(terms) if is_row or len(terms) > 1 else _variable(*terms)
        region = sets[0] if len(sets) == 1 else sets[0] | sets[1] | {"type": "Interval"}
        yield {"function": function, "set": region}


def _variable(name: str) -> _Json:
    return {"type": "Variable", "name": name}


def _function(terms: dict[str, _Number], constant: float = 0.0) -> _Json:
    plain, random = [], []
    for name, value in terms.items():
        if isinstance(value, str):
            random.append({"variable_1": value, "variable_2": name, "coefficient": 1.0})
        elif value:
            plain.append({"variable": name, "coefficient": value})
    if not random:
        return {"type": "ScalarAffineFunction", "terms": plain, "constant": constant}
    parts = {"affine_terms": plain, "quadratic_terms": random, "constant": constant}
    return {"type": "ScalarQuadraticFunction", **parts}


def _plain(name: str) -> str:
    return _STAGE_SUFFIX.sub("", name)
