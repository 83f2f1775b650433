"""Arrays of linear expressions in a model's variables, whose coefficients may be random."""

import math
import operator
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, issparse

from nestedsp.arrays import Ints, Shape
from nestedsp.modelling import hints, scalars
from nestedsp.modelling.indexing import flat_place, selection
from nestedsp.modelling.scalars import Flat, Scalar
from nestedsp.modelling.symbols import Derived, Symbols
from nestedsp.modelling.terms import NO_COLUMN, Terms, concatenate
from nestedsp.problem.core import Sense
from nestedsp.problem.names import Axis
from nestedsp.processes import alignment, labels, tables
from nestedsp.processes.labels import Axes, Layout
from nestedsp.processes.mistakes import call_for_rows, caller, mistake

Operand: TypeAlias = "Expression | ArrayLike | Sequence[Operand] | Mapping[Any, Operand]"
NUMBERS = (float, int, np.floating, np.integer)


class Expression:
    """An array of variables, random data, or linear combinations of them.

    It broadcasts, indexes and sums like a numpy array, and lines up by labels where it has any.
    Random data also pass through any numpy ufunc, such as `np.exp` or `np.maximum`.
    """

    # This makes pandas leave `series * expression` to the expression.
    __pandas_priority__ = 5000

    shape: Shape = ()
    _layout = labels.SCALAR

    def __init__(self, terms: Terms, layout: Layout, symbols: Symbols | None) -> None:
        self._terms = terms
        self._symbols = symbols
        self._layout = layout
        self.shape = layout.shape

    # An expression starts with one of these two forms, and a scalar gets the other when needed.
    @cached_property
    def _terms(self) -> Terms:
        return scalars.terms_of(self._scalar)

    @cached_property
    def _scalar(self) -> Scalar:
        flat, _, stage = self._elements
        return scalars.of_flat(flat[:], stage)

    @cached_property
    def _elements(self) -> tuple[Flat, list[int], int]:
        """All terms, where each element's begin, and the stage at which all are known."""
        starts = 3 * self._terms.element.searchsorted(np.arange(self.size + 1))
        stage = 0 if self._symbols is None else self._symbols.stage(self._terms)
        return scalars.flattened(self._terms), starts.tolist(), stage

    @cached_property
    def _positions(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    @cached_property
    def _rows(self) -> dict[int | str, "Expression"]:
        """Kept so that `x[i][j]` in a loop does not cut each row out again."""
        return {}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> "Expression":
        return self._take(self._positions.T, self._layout.axes[::-1])

    def __repr__(self) -> str:
        random, linear = self._terms.is_random, self._terms.has_columns
        kind = f"{'random ' * random}{'linear expression' if linear else 'data'}"
        named = " by ".join(map(str, self._layout)) if self._layout.labelled else ""
        return f"<{kind} of shape {self.shape}{named and ': '}{named}>"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar expression has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        if len(self.shape) == 1:
            return map(self._element, range(len(self)))
        rows = [self._positions[row] for row in range(len(self))]
        return (self._take(row, self._layout.axes[1:]) for row in rows)

    def __getitem__(self, key: Any) -> "Expression":
        place = flat_place(key, self.shape, self._layout.axes)
        if place is not None:
            return self._element(place)
        is_row = type(key) in (int, str)
        if is_row and key in self._rows:
            return self._rows[key]
        places, axes = selection(key, self._layout)
        part = self._take(self._positions[places], axes)
        return self._rows.setdefault(key, part) if is_row else part

    def sum(self, axis: int | None = None) -> "Expression":
        """The sum of all elements, or along one axis."""
        rank = len(self.shape)
        gone = range(rank) if axis is None else normalize_axis_tuple(axis, rank)
        kept = [1 if k in gone else length for k, length in enumerate(self.shape)]
        target = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape).ravel()
        terms = Terms.total([self._terms.moved(target[self._terms.element])])
        layout = Layout.of(own for k, own in enumerate(self._layout) if k not in gone)
        return Expression(terms, layout, self._symbols)

    def mean(self, axis: int | None = None) -> "Expression":
        """The mean of all elements, or along one axis. It is no expectation over outcomes."""
        if not self.size:
            raise mistake("an empty array has no mean")
        total = self.sum(axis)
        return total / (self.size // total.size)

    def reshape(self, *shape: Any) -> "Expression":
        """The same elements in another shape, given as to numpy or as to `Stage.variable`."""
        given = shape[0] if len(shape) == 1 else shape
        as_labels = isinstance(given, list) and len(given) == self.size
        layout = labels.declared_layout(given) if as_labels else _shape_given(given)
        try:
            positions = self._positions.reshape(layout.shape)
        except ValueError:
            raise mistake(f"shape {self.shape} cannot become {layout.shape}") from None
        return Expression(self._terms, Layout(positions.shape, layout.axes), self._symbols)

    def __add__(self, other: Operand) -> "Expression":
        return self._plus(other, 1.0)

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __sub__(self, other: Operand) -> "Expression":
        return self._plus(other, -1.0)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __mul__(self, other: Operand) -> "Expression":
        if isinstance(other, NUMBERS) and other == other:
            if not self.shape:
                return single(scalars.scaled(self._scalar, float(other)), self._symbols)
            if other:
                return Expression(self._terms.scaled(float(other)), self._layout, self._symbols)
        right = expression(other)
        symbols = owner(self, right)
        if not (self.shape or right.shape) and (
            own := scalars.product(self._scalar, right._scalar)
        ):
            return single(own, symbols)
        left, right = _aligned(self, right)
        if left._terms.has_columns and right._terms.has_columns:
            square = np.array_equal(left._terms.column, right._terms.column)
            hint = hints.linear_form("square") if square else None
            raise mistake("a product of two variables is not linear", hint)
        if not (left._terms.is_random and right._terms.is_random):
            return Expression(left._terms.times(right._terms), left._layout, symbols)
        # Multiplying out would double the terms with every factor, as in a compounded index.
        linear, data = (left, right) if left._terms.has_columns else (right, left)
        element, column, coefficients = linear._terms.by_column()
        factor = Expression(coefficients, Layout.plain(element.shape), symbols)
        product = derive(np.multiply, factor, data._take(element))
        return Expression(
            replace(product._terms, element=element, column=column), left._layout, symbols
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> "Expression":
        if isinstance(other, NUMBERS) and other:
            return self * (1 / float(other))
        divisor = expression(other)
        if divisor._terms.has_columns:
            raise mistake("division by a variable is not linear")
        if len(np.unique(divisor._terms.element)) < divisor.size:
            raise mistake("division by zero")
        return self * derive(np.reciprocal, divisor)

    def __rtruediv__(self, other: Operand) -> "Expression":
        return expression(other) / self

    def __pow__(self, other: Operand) -> "Expression":
        return _elementwise(np.power, self, other)

    def __rpow__(self, other: Operand) -> "Expression":
        return _elementwise(np.power, other, self)

    def __abs__(self) -> "Expression":
        return _elementwise(np.absolute, self)

    def __matmul__(self, other: Operand) -> "Expression":
        if issparse(other):
            return _sparse_product(coo_array(other).T, self)
        right = expression(other)
        ranks = {len(self.shape), len(right.shape)}
        if not ranks <= {1, 2} or self.shape[-1] != right.shape[0]:
            raise mistake(f"shapes {self.shape} and {right.shape} do not fit a matrix product")
        inner = Layout.of([*self._layout[-1:], *right.shape[1:]])
        left, right = self.reshape(self.shape), right._lined_up(inner, whole_axes=False)
        layout = Layout.of([*self._layout[:-1], *right._layout[1:]])
        right = right.reshape(right.shape)
        total = (
            (left * right).sum(-1) if len(right.shape) == 1 else (left[..., None] * right).sum(-2)
        )
        return Expression(total._terms, layout, total._symbols)

    def __rmatmul__(self, other: Operand) -> "Expression":
        return _sparse_product(other, self) if issparse(other) else expression(other) @ self

    def __le__(self, other: Operand) -> "Constraint":
        return Constraint(self._plus(other, -1.0), Sense.LESS)

    def __ge__(self, other: Operand) -> "Constraint":
        return Constraint(self._plus(other, -1.0), Sense.GREATER)

    def __eq__(self, other: Operand) -> "Constraint":  # type: ignore[override]
        return Constraint(self._plus(other, -1.0), Sense.EQUAL)

    def __lt__(self, other: object) -> NoReturn:
        linear = any(isinstance(x, Expression) and x._terms.has_columns for x in (self, other))
        hint = hints.EXTREME if linear else hints.DATA
        raise mistake("a constraint compares by <=, >= or ==", hint)

    __gt__ = __ne__ = __lt__

    def __bool__(self) -> NoReturn:
        raise mistake("an expression has no value while the model is built", hint=hints.DATA)

    __float__ = __bool__

    if not TYPE_CHECKING:  # or type checkers would take `array * expression` for an array

        def __array__(self, dtype=None, copy=None):
            """One opaque object, which makes scipy's sparse matrices defer to `__rmatmul__`."""
            if sys._getframe(1).f_code.co_qualname in ("DataFrame.dot", "Series.dot"):
                hint = "Import pandas before you make the model's variables."
                raise mistake("pandas cannot multiply by this expression", hint)
            boxed = np.empty((), dtype=object)
            boxed[()] = self
            return boxed

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout != 1:
            raise mistake(
                f"this use of numpy's {ufunc.__name__} is not supported",
                hint="Write `a = a + x` for `a += x` where a is a numpy array.",
            )
        if ufunc is np.multiply and isinstance(inputs[0], NUMBERS):
            return self * inputs[0]
        if ufunc in _OPERATORS:
            return _OPERATORS[ufunc](*map(expression, inputs))
        return _elementwise(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.concatenate, np.stack, np.hstack, np.vstack):
            return _join(function, *args, **options)
        if function not in _FUNCTIONS:
            linear = any(isinstance(x, Expression) and x._terms.has_columns for x in args)
            hint = hints.linear_form(function.__name__) if linear else hints.DATA
            raise mistake(f"numpy's {function.__name__} takes no expressions", hint)
        return _FUNCTIONS[function](expression(args[0]), *args[1:], **options)

    def _plus(self, other: Operand, sign: float) -> "Expression":
        if type(other) is Expression:
            right = other
        elif not self.shape and isinstance(other, NUMBERS) and other == other:
            constant = scalars.number(sign * float(other))
            return single(scalars.added(self._scalar, constant), self._symbols)
        else:
            right = expression(other)
        symbols = self._symbols if right._symbols is self._symbols else owner(self, right)
        if not (self.shape or right.shape):
            own = right._scalar if sign > 0 else scalars.scaled(right._scalar, sign)
            return single(scalars.added(self._scalar, own), symbols)
        left, right = _aligned(self, right)
        terms = Terms.total([left._terms, right._terms.scaled(sign)])
        return Expression(terms, left._layout, symbols)

    def _element(self, place: int) -> "Expression":
        flat, starts, stage = self._elements
        return single(
            scalars.of_flat(flat[starts[place] : starts[place + 1]], stage), self._symbols
        )

    def _take(self, positions: Ints, axes: Axes | None = None) -> "Expression":
        shape = np.shape(positions)
        layout = Layout.plain(shape) if axes is None else Layout(shape, axes)
        return Expression(self._terms.take(np.ravel(positions)), layout, self._symbols)

    def _lined_up(
        self, target: Layout, quiet: bool = False, whole_axes: bool = True
    ) -> "Expression":
        own = self._layout
        positions, layout = alignment.placed(own, target) if whole_axes else (None, own)
        moved = self if positions is None else self._take(positions, layout.axes)
        positions, layout = alignment.ordered(layout, target, quiet)
        return moved if positions is None else moved._take(positions, layout.axes)

    def _spread(self, layout: Layout) -> "Expression":
        if self.shape == layout.shape:
            return Expression(self._terms, layout, self._symbols)
        return self._take(np.broadcast_to(self._positions, layout.shape), layout.axes)

    def _selected(self) -> tuple[list[str], tuple[Axis, ...]]:
        """The names and the axes of the variables that this is, by which results look them up."""
        terms = self._terms
        single_terms = np.array_equal(terms.element, np.arange(self.size)) and len(terms) > 0
        plain = (terms.coefficient == 1) & (terms.column != NO_COLUMN) & (terms.feature == 0)
        if self._symbols is None or not single_terms or not plain.all():
            hint = "Look its variables up, and compute with their values."
            raise mistake("results hold variables and parts of them, not other expressions", hint)
        names = self._symbols.column_names
        return [names[column] for column in terms.column.tolist()], self._layout.described()


@dataclass(eq=False, slots=True)
class Constraint:
    """A comparison of expressions, to be passed to `Stage.constrain`."""

    _difference: Expression
    _sense: Sense

    def __bool__(self) -> NoReturn:
        raise mistake(
            "a comparison of expressions is neither true nor false while the model is built",
            hint=f"Write `a <= x <= b` as two constraints. {hints.DATA}",
        )


_OPERATORS: dict[np.ufunc, Callable[..., object]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.matmul: operator.matmul,
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
}
_FUNCTIONS: dict[object, Callable[..., object]] = {
    np.sum: Expression.sum,
    np.mean: Expression.mean,
    np.reshape: lambda array, shape: array.reshape(shape),
    np.dot: operator.matmul,
    np.clip: lambda data, low, high: _elementwise(np.clip, data, low, high),
}


def derive(function: Callable[..., ArrayLike], *data: Operand, shape: Any = None) -> Expression:
    """Random data computed from other data by a vectorised function.

    `function` gets one array for each of `data`, with an added first axis that runs over draws,
    and returns such an array of `shape`: by default the shape and labels of the first of `data`.
    """
    if not data:
        raise mistake("derive needs at least one array of data")
    first, *others = map(expression, data)
    arguments = [first, *(x._lined_up(first._layout, True, whole_axes=False) for x in others)]
    if any(argument._terms.has_columns for argument in arguments):
        name = getattr(function, "__name__", "a function")
        raise mistake(f"{name} of a variable is not linear", hints.linear_form(name))
    layout = first._layout if shape is None else _shape_given(shape)
    symbols = owner(*arguments)
    if symbols is None or not any(argument._terms.is_random for argument in arguments):
        known = [item._terms.fixed_part(item.size).reshape(1, *item.shape) for item in arguments]
        values = call_for_rows(function, known, (1, *layout.shape), caller())
        return expression(values.reshape(layout.shape))._spread(layout)
    stage = max(symbols.data_stage(argument._terms) for argument in arguments)
    flat = tuple((argument._terms, argument.shape) for argument in arguments)
    terms = symbols.add_features(Derived(stage, layout.shape, function, flat, caller()))
    return Expression(terms, layout, symbols)


def single(scalar: Scalar, symbols: Symbols | None) -> Expression:
    """A scalar expression, made without numpy."""
    made = object.__new__(Expression)
    made._scalar, made._symbols = scalar, symbols
    return made


def expression(value: Any) -> Expression:
    """Numbers, a table, or a list or dict that holds expressions, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, NUMBERS) and value == value:
        return single(scalars.number(float(value)), None)
    if tables.is_pandas(value):
        tables.check_filled(value, "a table's numbers")
        return expression(value.to_numpy())._spread(tables.table_layout(value))
    if isinstance(value, Mapping):
        keys, items = tables.mapping_items(value)
        stacked = expression(items)
        return stacked._spread(Layout.of([keys, *stacked._layout[1:]]))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return expression(value.tolist())
    if isinstance(value, list | tuple) and not all(np.isscalar(item) for item in value):
        return _join(np.stack, value)
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biuf":
        if numbers.dtype.kind == "U":
            raise mistake(
                f"expected numbers, variables or random data, not text such as {_word(value)!r}"
            )
        raise mistake(
            f"expected numbers, variables or random data, not {type(value).__name__}",
            hint="A process enters as `data = model.random(process)`, then as `data[stage]`.",
        )
    if np.isnan(numbers).any():
        raise mistake("a number is NaN")
    terms = Terms.numbers(numbers.astype(float).ravel())
    return Expression(terms, Layout.plain(numbers.shape), None)


def flat_terms(
    value: object, layout: Layout, symbols: Symbols, what: str, quiet: bool = False
) -> Terms:
    """The terms of `value`, spread over `layout`, which must belong to the model of `symbols`."""
    given = expression(value)
    if given._symbols not in (None, symbols):
        raise mistake(f"{what} uses variables or data of another model")
    lined_up = given._lined_up(layout, quiet)
    try:
        return lined_up._spread(layout)._terms
    except ValueError:
        raise mistake(
            f"{what} has shape {given.shape} where {layout.shape} is needed",
            hint=alignment.mismatch_hint(given._layout, layout),
        ) from None


def owner(*parts: Expression) -> Symbols | None:
    found = None
    for part in parts:
        if found is not None and part._symbols not in (None, found):
            raise mistake("this mixes the variables or data of two models")
        found = part._symbols or found
    return found


def _shape_given(shape: Any) -> Layout:
    """A shape as numpy takes it, where a list of whole numbers holds lengths, or else labels."""
    lengths = shape if isinstance(shape, list | tuple | np.ndarray) else [shape]
    if all(isinstance(length, int | np.integer) for length in lengths):
        return Layout.plain(tuple(map(int, lengths)))
    return labels.declared_layout(shape)


def _word(value: Any) -> str:
    return next(item for item in np.array(value, dtype=object).flat if isinstance(item, str))


def _elementwise(function: Callable[..., Any], *operands: object) -> Expression:
    return derive(function, *_aligned(*operands))


def _sparse_product(matrix: Any, right: Expression) -> Expression:
    cells = coo_array(matrix)
    if cells.ndim != 2 or cells.shape[1:] != right.shape:
        raise mistake(f"shapes {cells.shape} and {right.shape} are no sparse matrix and its vector")
    terms = (right._take(cells.col) * cells.data)._terms
    summed = Terms.total([terms.moved(cells.row[terms.element].astype(np.int64))])
    return Expression(summed, Layout.plain(cells.shape[:1]), right._symbols)


def _aligned(*operands: object) -> list[Expression]:
    """The operands in one shape and one order: that of the variables, where there are any."""
    parts = [expression(operand) for operand in operands]
    labelled = any(part._layout.labelled for part in parts)
    if not labelled and len({part.shape for part in parts}) == 1:
        return parts
    ranks = [labelled and not part._terms.has_columns for part in parts]
    order = sorted(range(len(parts)), key=ranks.__getitem__)
    layout = alignment.broadcast([parts[place]._layout for place in order])
    return [part._lined_up(layout)._spread(layout) for part in parts]


def _join(
    function: Callable[..., Any], items: Sequence[object], *args: Any, **options: Any
) -> Expression:
    parts = [expression(item) for item in items]
    starts = np.cumsum([0] + [part.size for part in parts])
    try:
        own = [start + part._positions for start, part in zip(starts, parts, strict=False)]
        positions, axes = function(own, *args, **options), None
    except ValueError:
        raise mistake(f"shapes {[part.shape for part in parts]} cannot be joined") from None
    rank = len(parts[0].shape)
    usual = min(rank - 1, 1) if function is np.hstack else 0
    axis = args[0] if args else options.get("axis", usual)
    same_rank = axis is not None and all(len(part.shape) == rank for part in parts)
    if same_rank and any(part._layout.labelled for part in parts):
        layouts = [part._layout for part in parts]
        shared, axes = alignment.joined(
            layouts, normalize_axis_index(axis, positions.ndim), positions.ndim
        )
        parts = [part._lined_up(shared, whole_axes=False) for part in parts]
    terms = concatenate([(part._terms, part.size) for part in parts])
    return Expression(terms, Layout.plain((positions.size,)), owner(*parts))._take(positions, axes)
