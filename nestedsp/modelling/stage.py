"""One stage of a model that is being built: its variables, constraints and objective."""

import math
from array import array
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from nestedsp.modelling import scalars
from nestedsp.modelling.expression import NUMBERS, Constraint, Expression, Operand, expression
from nestedsp.modelling.operands import Bound, bound, data_terms, flat_terms
from nestedsp.modelling.pandas_products import take_pandas_products
from nestedsp.modelling.row_names import row_names
from nestedsp.modelling.scalars import Flat, Growing
from nestedsp.modelling.symbols import Symbols
from nestedsp.modelling.terms import NO_COLUMN, ONE, Terms
from nestedsp.problem.names import Axis, element_names
from nestedsp.processes.labels import Layout, check_name, declared_layout, is_name
from nestedsp.processes.mistakes import mistake

CARRIED = "carried_objective"
"""The row and the column that price earlier stages' variables in a later stage's objective."""

_FLAGS = (bool, np.bool_)
AxisGiven: TypeAlias = int | Iterable[Hashable]
Constraints: TypeAlias = "Constraint | Iterable[Constraints] | Mapping[Any, Constraints]"


@dataclass
class StageParts:
    """What has been added to a stage. Arrays are flat."""

    columns: "array[int]" = field(default_factory=lambda: array("q"))
    integers: list[int] = field(default_factory=list)
    lower: Growing = field(default_factory=Growing)
    upper: Growing = field(default_factory=Growing)
    cost: Growing = field(default_factory=Growing)
    row_names: list[str] = field(default_factory=list)
    senses: "array[int]" = field(default_factory=lambda: array("b"))
    rows: Growing = field(default_factory=Growing)
    objective: Growing = field(default_factory=Growing)
    """Amounts beside the costs."""
    column_axes: dict[str, tuple[Axis, ...]] = field(default_factory=dict)
    row_axes: dict[str, tuple[Axis, ...]] = field(default_factory=dict)


class Stage:
    """A stage of a `Model`. It indexes data, lists and arrays as its number does."""

    def __init__(self, number: int, name: str, symbols: Symbols) -> None:
        self.number = number
        self.name = name
        self._symbols = symbols
        self._parts = StageParts()
        self._suffix = in_stage("", number)
        # Unlike sets, dicts of plain values are skipped by the garbage collector.
        self._variable_names = {CARRIED: None}
        self._constraint_names = {CARRIED: None}

    def __index__(self) -> int:
        return self.number

    def __repr__(self) -> str:
        return f"<stage {self.number}>"

    def variable(
        self,
        name: str,
        shape: AxisGiven | Sequence[AxisGiven] = (),
        *,
        lower: Bound = 0.0,
        upper: Bound = math.inf,
        cost: Operand = 0.0,
        integer: bool = False,
        binary: bool = False,
    ) -> Expression:
        """Add a scalar variable, or an array with a length or a list of labels for each axis.

        A bound of None is no bound, also within a list or a dict.
        `cost` is the coefficient in the objective, so a profit where the model maximises.
        An `integer` variable takes whole values only, and a `binary` one 0 or 1.
        """
        if not (isinstance(integer, _FLAGS) and isinstance(binary, _FLAGS)):
            raise mistake(f"`integer` and `binary` are True or False, for all of {name!r}")
        if upper is None or (binary and isinstance(upper, float) and upper == math.inf):
            upper = 1.0 if binary else math.inf
        if lower is None:
            lower = 0.0 if binary else -math.inf
        self._check_name(name, self._variable_names, "variable")
        parts, count = self._parts, len(self._parts.columns)
        made = None
        if type(shape) is tuple and not shape:
            made = self._scalar_variable(name, lower, upper, cost, binary)
        if made is None:
            made = self._array_variable(name, declared_layout(shape), lower, upper, cost, binary)
        if integer or binary:
            parts.integers += parts.columns[count:]
        self._variable_names[name] = None
        return made

    def constrain(self, constraint: Constraints, name: str | None = None) -> None:
        """Add a comparison by <=, >= or ==, one row for each of its elements.

        A list of comparisons is numbered under the one name, and a dict is labelled by its keys.
        """
        given = name
        name = self._unused_row_name() if name is None else name
        self._check_name(name, self._constraint_names, "constraint")
        if isinstance(constraint, Constraint) and not constraint._difference.shape:
            self._add_rows(constraint, self._checked(constraint._difference, given))
            self._parts.row_names.append(name + self._suffix)
        else:
            members, names, axes = row_names(constraint)
            checked = [self._checked(member._difference, given) for member in members]
            for member, terms in zip(members, checked, strict=True):
                self._add_rows(member, terms)
            self._parts.row_names += [f"{name}[{index}]{self._suffix}" for index in names]
            if axes is not None:
                self._parts.row_axes[name + self._suffix] = axes
        self._constraint_names[name] = None

    def add_objective(self, amount: Operand) -> None:
        """Add a scalar to the objective, at every node of this stage."""
        scalar = expression(amount)
        if scalar.shape and scalar.size != 1:
            raise mistake(f"the objective has shape {scalar.shape}", hint="Add its `.sum()`.")
        self._parts.objective.add(self._checked(scalar, what="the objective"), 1)

    def _scalar_variable(
        self, name: str, lower: object, upper: object, cost: object, binary: bool
    ) -> Expression | None:
        """The quick way, for a scalar that is plainly right. None leaves it to the full checks."""
        low, least = self._data(lower, -math.inf)
        high, most = self._data(upper, math.inf)
        price, amount = self._data(cost, 0.0)
        if not (least <= most and least < math.inf and most > -math.inf and math.isfinite(amount)):
            return None
        if binary and not (least >= 0 and most <= 1):
            return None
        parts = self._parts
        column = self._symbols.add_column(name + self._suffix, self.number)
        parts.columns.append(column)
        parts.lower.add(low, 1)
        parts.upper.add(high, 1)
        parts.cost.add(price, 1)
        return Expression._single(scalars.of_flat([column, ONE, 1.0], self.number), self._symbols)

    def _data(self, value: object, if_random: float) -> tuple[Flat, float]:
        """A scalar's terms and its value, which is NaN unless it is data that this stage knows."""
        if isinstance(value, NUMBERS):
            return [NO_COLUMN, ONE, value] if value else [], float(value)
        flat = self._known(value) if isinstance(value, Expression) else None
        if flat is None or scalars.has_columns(flat) or not math.isfinite(sum(flat)):
            return [], math.nan
        return flat, if_random if any(flat[1::3]) else sum(flat[2::3])

    def _known(self, value: Expression) -> Flat | None:
        if value.shape or value._symbols not in (None, self._symbols):
            return None
        flat, length, _, stage = value._scalar
        return flat[:length] if stage <= self.number else None

    def _array_variable(
        self, name: str, layout: Layout, lower: object, upper: object, cost: object, binary: bool
    ) -> Expression:
        take_pandas_products()
        lower = bound(lower, 0.0 if binary else -math.inf)
        upper = bound(upper, 1.0 if binary else math.inf)
        low, high, price = (
            data_terms(value, layout, self._symbols, self.number, f"the {what} of {name!r}")
            for what, value in (("lower bound", lower), ("upper bound", upper), ("cost", cost))
        )
        names = element_names(name, layout.described())
        if layout.labelled and len(set(names)) < len(names):
            raise mistake(f"the commas in the labels of {name!r} give two elements one name")
        _check_bounds(names, low, high)
        if binary:
            _check_binary(names, low, high)
        if not np.isfinite(price.coefficient).all():
            raise mistake(f"the cost of {name!r} is infinite")
        terms = self._symbols.add_columns([each + self._suffix for each in names], self.number)
        parts = self._parts
        parts.columns.fromlist(terms.column.tolist())
        for growing, own in ((parts.lower, low), (parts.upper, high), (parts.cost, price)):
            growing.add(own, len(names))
        if layout.shape:
            parts.column_axes[name + self._suffix] = layout.described()
        return Expression(terms, layout, self._symbols)

    def _checked(
        self, value: Expression, name: str | None = None, what: str = "a constraint"
    ) -> Flat | Terms:
        """The terms of the constraint `name`, or of `what`: finite, and known at this stage."""
        flat = self._known(value)
        if flat is not None and math.isfinite(sum(flat)):
            return flat
        what = what if name is None else f"the constraint {name!r}"
        terms = flat_terms(value, value._layout, self._symbols, what)
        self._symbols.check_known(terms, self.number, what)
        if not np.isfinite(terms.coefficient).all():
            raise mistake(f"{what} holds an infinite number", hint="Only bounds may be infinite.")
        return terms

    def _add_rows(self, constraint: Constraint, terms: Flat | Terms) -> None:
        count = constraint._difference.size
        self._parts.rows.add(terms, count)
        self._parts.senses.fromlist([constraint._sense] * count)

    def _check_name(self, name: str, taken: Container[str], noun: str) -> None:
        if not is_name(name) or name in taken:
            check_name(name)
            raise mistake(f"stage {self.number} has a {noun} named {name!r} already")

    def _unused_row_name(self) -> str:
        number = len(self._constraint_names) - 1
        while (name := f"row{number}") in self._constraint_names:
            number += 1
        return name


def in_stage(name: str, stage: int) -> str:
    """What the problem calls a stage's row or column."""
    return f"{name}@{stage}" if stage else name


def _check_binary(names: list[str], lower: Terms, upper: Terms) -> None:
    low, high = lower.fixed_part(len(names)), upper.fixed_part(len(names))
    low[lower.random_elements()], high[upper.random_elements()] = 0.0, 1.0
    for index in np.flatnonzero((low < 0) | (high > 1))[:1]:
        cause = f"{names[index]!r} is binary, but has a bound outside 0 to 1"
        raise mistake(cause, hint="Use `integer=True` for other whole numbers.")


def _check_bounds(names: list[str], lower: Terms, upper: Terms) -> None:
    low, high = lower.fixed_part(len(names)), upper.fixed_part(len(names))
    low[lower.random_elements()], high[upper.random_elements()] = -np.inf, np.inf
    for index in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
        raise mistake(
            f"{names[index]!r} can take no value between {low[index]:g} and {high[index]:g}",
            hint="The lower bound is 0 unless you give one." if low[index] == 0 else None,
        )
