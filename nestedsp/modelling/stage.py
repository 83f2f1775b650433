"""One stage of a model that is being built: its variables, constraints and objective."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nestedsp.arrays import Shape
from nestedsp.modelling.expression import Constraint, Expression, Operand, expression, flat_terms
from nestedsp.modelling.symbols import Symbols
from nestedsp.modelling.terms import Terms
from nestedsp.problem.core import Sense
from nestedsp.processes.mistakes import mistake

CARRIED = "carried_objective"
"""The row and the column that price earlier stages' variables in a later stage's objective."""


@dataclass
class StageParts:
    """What has been added to a stage. Arrays are flat, and come with their size."""

    columns: list[int] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    lower: list[tuple[Terms, int]] = field(default_factory=list)
    upper: list[tuple[Terms, int]] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    senses: list[Sense] = field(default_factory=list)
    rows: list[tuple[Terms, int]] = field(default_factory=list)
    objective: list[Terms] = field(default_factory=list)


class Stage:
    """A stage of a `Model`. It indexes data, lists and arrays as its number does."""

    def __init__(self, number: int, name: str, symbols: Symbols) -> None:
        self.number = number
        self.name = name
        self._symbols = symbols
        self._parts = StageParts()
        self._variable_names = {CARRIED}
        self._constraint_names = {CARRIED}

    def __index__(self) -> int:
        return self.number

    def __repr__(self) -> str:
        return f"<stage {self.number}>"

    def variable(
        self,
        name: str,
        shape: int | Shape | Sequence[str] = (),
        *,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        cost: Operand = 0.0,
        integer: bool = False,
        binary: bool = False,
    ) -> Expression:
        """Add a scalar variable, an array of this shape, or a vector with these labels.

        `cost` is the coefficient in the objective, so a profit where the model maximises.
        An `integer` variable takes whole values only, and a `binary` one 0 or 1.
        """
        if not all(isinstance(flag, bool | np.bool_) for flag in (integer, binary)):
            raise mistake(f"`integer` and `binary` are True or False, for all of {name!r}")
        if binary and isinstance(upper, float) and upper == math.inf:
            upper = 1.0
        _check_name(name, self._variable_names, f"stage {self.number} has a variable")
        dimensions, labels = _shape_and_labels(shape)
        low, high, price = (
            data_terms(value, dimensions, self._symbols, self.number, f"the {what} of {name!r}")
            for what, value in (("lower bound", lower), ("upper bound", upper), ("cost", cost))
        )
        names = element_names(name, dimensions, labels)
        _check_bounds(names, low, high)
        if binary:
            _check_binary(names, low, high)
        if not np.isfinite(price.coefficient).all():
            raise mistake(f"the cost of {name!r} is infinite")
        terms = self._symbols.add_columns([in_stage(n, self.number) for n in names], self.number)
        self._variable_names.add(name)
        self._parts.columns += terms.column.tolist()
        self._parts.integers += terms.column.tolist() if integer or binary else []
        self._parts.lower.append((low, len(names)))
        self._parts.upper.append((high, len(names)))
        self._parts.objective.append(terms.times(price).moved(np.zeros_like(price.element)))
        return Expression(terms, dimensions, self._symbols, labels)

    def constrain(self, constraint: Constraint, name: str | None = None) -> None:
        """Add a comparison by <=, >= or ==, one row for each of its elements."""
        if not isinstance(constraint, Constraint):
            raise mistake(
                f"expected a comparison of expressions, not {type(constraint).__name__}",
                hint="For example: `stage.constrain(x + y <= 10)`.",
            )
        what = "a constraint" if name is None else f"the constraint {name!r}"
        name = self._unused_row_name() if name is None else name
        _check_name(name, self._constraint_names, f"stage {self.number} has a constraint")
        difference = constraint._difference
        terms = self._finite_terms(difference, what)
        names = element_names(name, difference.shape)
        self._constraint_names.add(name)
        self._parts.row_names += [in_stage(row, self.number) for row in names]
        self._parts.senses += [constraint._sense] * len(names)
        self._parts.rows.append((terms, len(names)))

    def add_objective(self, amount: Operand) -> None:
        """Add a scalar to the objective, at every node of this stage."""
        scalar = expression(amount)
        if scalar.size != 1:
            raise mistake(f"the objective has shape {scalar.shape}", hint="Add its `.sum()`.")
        self._parts.objective.append(self._finite_terms(scalar, "the objective"))

    def _finite_terms(self, value: Expression, what: str) -> Terms:
        terms = flat_terms(value, value.shape, self._symbols, what)
        self._symbols.check_known(terms, self.number, what)
        if not np.isfinite(terms.coefficient).all():
            raise mistake(f"{what} holds an infinite number", hint="Only bounds may be infinite.")
        return terms

    def _unused_row_name(self) -> str:
        names = (f"row{number}" for number in itertools.count(len(self._parts.rows)))
        return next(name for name in names if name not in self._constraint_names)


def in_stage(name: str, stage: int) -> str:
    """What the problem calls a stage's row or column."""
    return f"{name}@{stage}" if stage else name


def element_names(name: str, shape: Shape, labels: Sequence[str] = ()) -> list[str]:
    if not shape:
        return [name]
    indices = labels or [",".join(map(str, index)) for index in np.ndindex(shape)]
    return [f"{name}[{index}]" for index in indices]


def data_terms(value: object, shape: Shape, symbols: Symbols, stage: int, what: str) -> Terms:
    """Numbers or random data that are known at `stage`, spread over `shape`."""
    terms = flat_terms(value, shape, symbols, what)
    if terms.has_columns:
        raise mistake(f"{what} uses a variable", hint="State it as a constraint instead.")
    symbols.check_known(terms, stage, what)
    return terms


def _check_name(name: object, taken: set[str], clash: str) -> None:
    if not isinstance(name, str) or not name or not name.isprintable() or set(name) & set("@[]"):
        raise mistake(f"{name!r} is no name: use printable text without @, [ and ]")
    if name in taken:
        raise mistake(f"{clash} named {name!r} already")


def _shape_and_labels(shape: object) -> tuple[Shape, list[str]]:
    items = list(shape) if isinstance(shape, Iterable) and not isinstance(shape, str) else [shape]
    sizes = [int(item) for item in items if isinstance(item, int | np.integer) and item >= 0]
    if len(sizes) == len(items) and (isinstance(shape, tuple) or not isinstance(shape, Iterable)):
        return tuple(sizes), []
    if isinstance(shape, str) or not all(isinstance(item, str) for item in items):
        raise mistake(f"a shape is a length, a tuple of lengths or a list of labels, not {shape!r}")
    labels: set[str] = set()
    for label in items:
        _check_name(label, labels, "there is a label")
        labels.add(str(label))
    return (len(items),), [str(label) for label in items]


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
