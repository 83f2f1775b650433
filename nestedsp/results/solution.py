"""Primal values and duals at every node, by the user's own names."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from nestedsp.arrays import Floats
from nestedsp.errors import InputError, NestedspError
from nestedsp.problem.core import Core
from nestedsp.problem.names import Block, Catalogue
from nestedsp.problem.tree import Tree
from nestedsp.results.named import Named, Presenter, as_array
from nestedsp.results.reduced_costs import reduced_costs
from nestedsp.results.summary import NodeSolution

if TYPE_CHECKING:
    from nestedsp.modelling.expression import Expression

Key: TypeAlias = "str | Expression"
"""The name of an element or of an array, or a model's variable."""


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
        self._present: Presenter = as_array
        self._nested_risk = False

    @property
    def variables(self) -> tuple[str, ...]:
        return self._core.column_names

    @property
    def constraints(self) -> tuple[str, ...]:
        return self._core.row_names

    def stage_of(self, variable: Key) -> int:
        """The stage of the tree, counting from 0, at which a variable is decided."""
        return self._columns.find(variable).stage

    def primal(self, variable: Key) -> Any:
        """A variable's value at each node of its stage. An array gives a row a node."""
        return self._look_up(self._columns.find(variable), self._primal.primal)

    def dual(self, constraint: str) -> Any:
        """The objective's change per unit of right-hand side, at each node of the row's stage.

        Divide by a node's probability for the price given that the node is reached. Integer
        columns count as fixed at their values.
        """
        return self._look_up(self._rows.find(constraint), self._duals)

    def reduced_cost(self, variable: Key) -> Any:
        """The objective's change per unit by which a variable is moved off its bound, as `dual`."""
        return self._look_up(self._columns.find(variable), self._reduced_costs)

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
    def _reduced_costs(self) -> list[Floats]:
        if self._nested_risk:
            raise NoDualsError("there are no reduced costs under a nested risk measure")
        return reduced_costs(self._core, self._tree, self._duals)

    @cached_property
    def _columns(self) -> Catalogue:
        return self._core.variables()

    @cached_property
    def _rows(self) -> Catalogue:
        return self._core.constraints()

    def __reduce__(self) -> tuple[Any, ...]:
        # A live solver cannot travel to another process, but its answers can.
        try:
            duals: Any = self._duals
        except NoDualsError:
            duals = refuse_duals
        state = {"_present": self._present, "_nested_risk": self._nested_risk}
        return Solution, (self._core, self._tree, self._primal, duals), state

    def _look_up(self, block: Block, tables: list[Floats]) -> Any:
        nodes = self._tree.nodes(block.stage)
        values = tables[block.stage][:, block.places]
        return self._present(values, block.axes, range(nodes.start, nodes.stop))

    def _by_name(self, node: "Node", catalogue: Catalogue, tables: list[Floats]) -> Named:
        row = tables[node.stage][node.number - self._tree.stage_start[node.stage]]
        return Named(row.tolist(), catalogue, node.stage, self._present)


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
    def primal(self) -> Named:
        """The decisions made here."""
        solution = self._solution
        return solution._by_name(self, solution._columns, solution._primal.primal)

    @property
    def dual(self) -> Named:
        """The duals of this node's constraints in the extensive form."""
        return self._solution._by_name(self, self._solution._rows, self._solution._duals)

    @property
    def reduced_cost(self) -> Named:
        """The reduced costs of this node's variables in the extensive form."""
        solution = self._solution
        return solution._by_name(self, solution._columns, solution._reduced_costs)

    def __repr__(self) -> str:
        shown: dict[str, Any] = {k: v for k, v in vars(self).items() if not k.startswith("_")}
        return f"Node({', '.join(f'{key}={value!r}' for key, value in shown.items())})"
