"""From each stage's subproblems to the core and its process.

A stage has the rows and columns of all its subproblems, and whatever differs among them is
random. A subproblem fixes at 0 the columns that it lacks, and empties the rows that it lacks.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, offsets
from nestedsp.formats.json.document import Item
from nestedsp.formats.json.graph import Budget, Stage
from nestedsp.formats.json.paths import stem
from nestedsp.formats.json.subproblem import (
    Column,
    Polynomial,
    Row,
    Subproblem,
    constant,
    is_random,
    plus,
    unused,
)
from nestedsp.formats.smps.fields import INFINITY
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.problem import Problem
from nestedsp.processes.given_lattice import LatticeProcess, Layer, Polynomials

_Place: TypeAlias = tuple[Kind, int, int]
_Number: TypeAlias = tuple[_Place, Item, list[Polynomial | None]]
"""A place in the core, where the file has it, and each subproblem's value; None if any will do."""


@dataclass(frozen=True)
class Heading:
    """What holds for the whole problem."""

    name: str
    maximize: bool
    relax_integers: bool

    @classmethod
    def of(cls, top: Item, stated: bool, maximize: bool, relax_integers: bool) -> "Heading":
        """A file's heading. It maximises if `stated`, or if the user asks to `maximize`."""
        if maximize and not stated:
            sense = top.get("maximize", False)
            sense.warn("the file minimises, but the problem is maximised as asked", "asked")
        name = top.get("name", "").text() or stem(Path(top.document.name))
        return cls(name, maximize or stated, relax_integers)


def assemble(
    heading: Heading,
    stages: Sequence[Stage],
    layers: Sequence[Layer],
    subproblems: Sequence[Sequence[Subproblem]],
    budget: Budget,
    validation: tuple[Floats, ...] = (),
) -> Problem:
    """The problem in which each stage has these subproblems, in the order of its `subproblems`."""
    builder = _Builder(budget, random_start=stages[0].nodes[0].subproblem is None)
    polynomials = tuple(map(builder.add_stage, stages, layers, subproblems))
    if not builder.column_names:
        raise stages[-1].nodes[0].item.error("the problem has no variables")
    process = LatticeProcess(tuple(layers), polynomials, validation)
    return Problem(builder.core(heading), process, budget.limits.nodes)


class _Builder:
    def __init__(self, budget: Budget, random_start: bool) -> None:
        self._budget, self._random_start = budget, random_start
        self._stage_names: list[str] = []
        self.column_names: dict[str, Column] = {}
        self._row_names: dict[str, Row] = {}
        self._columns: list[dict[str, int]] = []
        self._row_start = [0]
        self._entries: list[Entries] = []
        self._numbers: dict[Kind, list[tuple[int, int, float]]] = defaultdict(list)

    def add_stage(self, stage: Stage, layer: Layer, own: Sequence[Subproblem]) -> Polynomials:
        item, number = stage.nodes[0].item, len(self._stage_names) - self._random_start
        self._stage_names.append("start" if number < 0 else str(number))
        constants = [plus({}, subproblem.constant, stage.discount) for subproblem in own]
        random: list[_Number] = []
        numbers: list[_Number] = [
            *self._add_columns(own, stage.discount, item),
            *self._add_rows(own, item),
            ((Kind.CONSTANT, -1, -1), item, list(constants)),
        ]
        for place, source, values in numbers:
            given = [value for value in values if value is not None]
            # The core has one constant, which every path pays, so the stages' own are entries.
            varies = is_random(given[0]) or (place[0] == Kind.CONSTANT and bool(given[0]))
            if varies or given.count(given[0]) < len(given):
                random.append((place, source, [given[0] if x is None else x for x in values]))
            else:
                self._set(place, source, given[0].get((), 0.0))
        polynomials = _polynomials(random, stage, self._budget)
        self._budget.spend(len(layer.draws) * len(polynomials.entry) // len(own), item)
        self._budget.spend(len(layer.draws) * len(random), item)
        with np.errstate(all="ignore"):
            table = polynomials.at(layer.draws)
        for (place, source, _), drawn in zip(random, table.T, strict=True):
            for value in (drawn.min(), drawn.max()):
                _check(place[0], source, value)
            self._set(place, source, drawn[0])
        self._entries.append(Entries.of([place for place, _, _ in random]))
        return polynomials

    def _label(self, name: str, taken: Container[str]) -> str:
        """What the core calls a row or column of the latest stage, as in a Python model."""
        stage = self._stage_names[-1]
        return unused(name if stage == "0" else f"{name}@{stage}", taken)

    def _set(self, place: _Place, source: Item, value: float) -> None:
        _check(place[0], source, value)
        self._numbers[place[0]].append((*place[1:], value))

    def _add_columns(
        self, own: Sequence[Subproblem], discount: float, item: Item
    ) -> Iterator[_Number]:
        stage = len(self._columns)
        every = {name: column for x in own for name, column in x.columns.items()}
        self._budget.spend_on_objects(3 * len(every) * len(own), item)
        self._columns.append({name: n for n, name in enumerate(every, len(self.column_names))})
        for name, number in self._columns[stage].items():
            self.column_names[self._label(name, self.column_names)] = every[name]
            columns, source = [x.columns.get(name) for x in own], every[name].item
            costs = [plus({}, x.cost, discount) if x else None for x in columns]
            yield (Kind.COST, -1, number), source, costs
            yield (Kind.LOWER, -1, number), source, [x.lower if x else {} for x in columns]
            yield (Kind.UPPER, -1, number), source, [x.upper if x else {} for x in columns]

    def _add_rows(self, own: Sequence[Subproblem], item: Item) -> Iterator[_Number]:
        stage = len(self._columns) - 1
        alike: dict[tuple[str, int, bool], dict[int, Row]] = defaultdict(dict)
        for index, subproblem in enumerate(own):
            for name, row in subproblem.rows.items():
                alike[name, row.sense, math.isnan(row.range)][index] = row
        for (name, _, plain), found in alike.items():
            number, first = len(self._row_names), next(iter(found.values()))
            self._row_names[self._label(name, self._row_names)] = first
            used = dict.fromkeys(key for row in found.values() for key in row.terms)
            self._budget.spend_on_objects((len(used) + 1) * len(own), item)
            rows = [found.get(index) for index in range(len(own))]
            yield (Kind.RHS, number, -1), first.item, [x.rhs if x else {} for x in rows]
            if not plain:
                ranges = [constant(x.range) if x else None for x in rows]
                yield (Kind.RANGE, number, -1), first.item, ranges
            for lag, column in used:
                values = [
                    (row.terms.get((lag, column), {}) if row else {})
                    if lag or column in subproblem.columns
                    else None
                    for row, subproblem in zip(rows, own, strict=True)
                ]
                yield (Kind.MATRIX, number, self._columns[stage - lag][column]), first.item, values
        self._row_start.append(len(self._row_names))

    def core(self, heading: Heading) -> Core:
        height, width = len(self._row_names), len(self.column_names)
        integer = np.array([column.integer for column in self.column_names.values()])

        def vector(kind: Kind, size: int) -> Floats:
            values = np.full(size, math.nan)
            for row, column, value in self._numbers[kind]:
                values[max(row, column)] = value
            return values

        row, column, value = np.array(self._numbers[Kind.MATRIX]).reshape(-1, 3).T
        return Core(
            name=heading.name,
            objective_name=unused("objective", self._row_names),
            stage_names=tuple(self._stage_names),
            column_names=tuple(self.column_names),
            row_names=tuple(self._row_names),
            column_start=offsets(np.array([len(own) for own in self._columns])),
            row_start=np.array(self._row_start),
            cost=vector(Kind.COST, width),
            lower=vector(Kind.LOWER, width),
            upper=vector(Kind.UPPER, width),
            sense=np.array([x.sense for x in self._row_names.values()], dtype=np.int8),
            rhs=vector(Kind.RHS, height),
            range=vector(Kind.RANGE, height),
            matrix=csr_array((value, (row.astype(int), column.astype(int))), (height, width)),
            entries=tuple(self._entries),
            maximize=heading.maximize,
            integer=integer if integer.any() and not heading.relax_integers else None,
        )


def _polynomials(random: Sequence[_Number], stage: Stage, budget: Budget) -> Polynomials:
    terms = [
        (number, entry, value, [stage.places[name] for name in names])
        for number in range(len(stage.subproblems))
        for entry, (_, _, values) in enumerate(random)
        for names, value in (values[number] or {}).items()
    ]
    degree = max((len(term[3]) for term in terms), default=0)
    budget.spend(len(terms) * degree, stage.nodes[0].item)
    factors = np.full((len(terms), degree), -1)
    for row, (*_, places) in zip(factors, terms, strict=True):
        row[: len(places)] = places
    owner, entries, coefficients = np.array([term[:3] for term in terms]).reshape(-1, 3).T
    start = owner.searchsorted(np.arange(len(stage.subproblems) + 1))
    return Polynomials(len(random), start, entries.astype(np.int64), coefficients.copy(), factors)


def _check(kind: Kind, source: Item, value: float) -> None:
    absent = {Kind.LOWER: -math.inf, Kind.UPPER: math.inf}.get(kind)
    if not abs(value) < INFINITY and value != absent:
        hint = "Sizes of 1e20 or more mean infinity, which only the lack of a bound may be."
        raise source.error(f"a number here comes to {value:g}", hint)
