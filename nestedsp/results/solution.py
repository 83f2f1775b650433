"""Primal values and duals at every node, by the user's own names."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import InputError, NestedspError
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution
from nestedsp.wording import suggestion


class NoDualsError(NestedspError):
    """Duals were asked of a solution that is not optimal."""


def refuse_duals() -> NoReturn:
    raise NoDualsError("there are no duals: the run stopped short of the optimum")


class Solution:
    """The decisions at every node of the tree, and the duals of the extensive form.

    Each of the two takes further LP solves, which happen when it is first used.
    """

    def __init__(
        self,
        core: Core,
        tree: Tree,
        primal: NodeSolution | Callable[[], NodeSolution],
        duals: list[Floats] | Callable[[], list[Floats]],
    ) -> None:
        self._core = core
        self._tree = tree
        self._primal_source = primal
        self._dual_source = duals

    @property
    def variables(self) -> tuple[str, ...]:
        return self._core.column_names

    @property
    def constraints(self) -> tuple[str, ...]:
        return self._core.row_names

    def stage_of(self, variable: str) -> int:
        """The stage, counting from 0, at which a variable is decided."""
        return self._columns.place(variable)[0]

    def primal(self, variable: str) -> Floats:
        """A variable's value at each node of its stage."""
        stage, column = self._columns.place(variable)
        return self._primal.primal[stage][:, column].copy()

    def dual(self, constraint: str) -> Floats:
        """The objective's change per unit of right-hand side, at each node of the row's stage.

        Divide by a node's probability for the price given that the node is reached.
        """
        stage, row = self._rows.place(constraint)
        return self._duals[stage][:, row].copy()

    def node(self, number: int) -> "Node":
        """One node. The root is 0, and numbers run through one stage after another."""
        tree, number = self._tree, operator.index(number)
        if not 0 <= number < len(tree):
            raise InputError(f"there is no node {number}: the tree has 0 to {len(tree) - 1}")
        return Node(
            number=number,
            name=None if tree.names is None else tree.names[number],
            stage=int(tree.stage[number]),
            parent=int(tree.parent[number]) if number else None,
            children=range(tree.child_start[number], tree.child_start[number + 1]),
            probability=float(tree.weight[number]),
            _solution=self,
        )

    @property
    def _primal(self) -> NodeSolution:
        if callable(self._primal_source):
            self._primal_source = self._primal_source()
        return self._primal_source

    @property
    def _duals(self) -> list[Floats]:
        if callable(self._dual_source):
            self._dual_source = self._dual_source()
        return self._dual_source

    @cached_property
    def _columns(self) -> "_Index":
        return _Index("variable", self._core.column_names, self._core.column_start)

    @cached_property
    def _rows(self) -> "_Index":
        return _Index("constraint", self._core.row_names, self._core.row_start)

    def __reduce__(self) -> tuple[Any, ...]:
        # A live solver cannot travel to another process, but its answers can.
        try:
            duals: Any = self._duals
        except NoDualsError:
            duals = refuse_duals
        return Solution, (self._core, self._tree, self._primal, duals)

    def _by_name(self, node: "Node", names: tuple[str, ...], table: Floats) -> dict[str, float]:
        row = table[node.number - self._tree.stage_start[node.stage]]
        return dict(zip(names, row.tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One node of the user's tree. Its probability is unconditional."""

    number: int
    name: str | None
    stage: int
    parent: int | None
    children: range
    probability: float
    _solution: Solution

    @property
    def value(self) -> float:
        """The expected or risk-adjusted objective from this node on, its own cost included."""
        return float(self._solution._primal.value[self.number])

    @property
    def primal(self) -> dict[str, float]:
        """The decisions made here."""
        solution = self._solution
        names = solution.variables[solution._core.columns(self.stage)]
        return solution._by_name(self, names, solution._primal.primal[self.stage])

    @property
    def dual(self) -> dict[str, float]:
        """The duals of this node's constraints in the extensive form."""
        solution = self._solution
        names = solution.constraints[solution._core.rows(self.stage)]
        return solution._by_name(self, names, solution._duals[self.stage])

    def __repr__(self) -> str:
        shown: dict[str, Any] = {k: v for k, v in vars(self).items() if not k.startswith("_")}
        return f"Node({', '.join(f'{key}={value!r}' for key, value in shown.items())})"


class _Index:
    """Finds a row or column by name."""

    def __init__(self, noun: str, names: tuple[str, ...], stage_start: Ints) -> None:
        self._noun = noun
        self._numbers = {name: number for number, name in enumerate(names)}
        self._stage_start = stage_start

    def place(self, name: str) -> tuple[int, int]:
        """The name's stage, and its position within the stage."""
        if name not in self._numbers:
            hint = suggestion(str(name), self._numbers)
            raise InputError(f"there is no {self._noun} {name!r}", hint=hint)
        number = self._numbers[name]
        stage = int(np.searchsorted(self._stage_start, number, side="right")) - 1
        return stage, number - int(self._stage_start[stage])
