"""The arithmetic of linear expressions in a model's variables, with random coefficients."""

import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, issparse

from nestedsp.modelling import hints, scalars
from nestedsp.modelling.array import TermArray, aligned, joined, owner, shape_given
from nestedsp.modelling.symbols import Derived
from nestedsp.modelling.terms import Terms
from nestedsp.problem.core import Sense
from nestedsp.processes import tables
from nestedsp.processes.labels import Layout
from nestedsp.processes.mistakes import call_for_rows, caller, mistake

Operand: TypeAlias = "Expression | ArrayLike | Sequence[Operand] | Mapping[Any, Operand]"
NUMBERS = (float, int, np.floating, np.integer)


class Expression(TermArray):
    """An array of variables, random data, or linear combinations of them.

    It broadcasts, indexes and sums like a numpy array, and lines up by labels where it has any.
    Random data also pass through any numpy ufunc, such as `np.exp` or `np.maximum`.
    """

    # This makes pandas leave `series * expression` to the expression.
    __pandas_priority__ = 5000

    def mean(self, axis: int | None = None) -> "Expression":
        """The mean of all elements, or along one axis. It is no expectation over outcomes."""
        if not self.size:
            raise mistake("an empty array has no mean")
        total = self.sum(axis)
        return total / (self.size // total.size)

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
                return Expression._single(scalars.scaled(self._scalar, float(other)), self._symbols)
            if other:
                return Expression(self._terms.scaled(float(other)), self._layout, self._symbols)
        right = expression(other)
        symbols = owner(self, right)
        if not (self.shape or right.shape) and (
            own := scalars.product(self._scalar, right._scalar)
        ):
            return Expression._single(own, symbols)
        left, right = aligned(self, right)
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
            return joined(function, list(map(expression, args[0])), *args[1:], **options)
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
            return Expression._single(scalars.added(self._scalar, constant), self._symbols)
        else:
            right = expression(other)
        symbols = self._symbols if right._symbols is self._symbols else owner(self, right)
        if not (self.shape or right.shape):
            own = right._scalar if sign > 0 else scalars.scaled(right._scalar, sign)
            return Expression._single(scalars.added(self._scalar, own), symbols)
        left, right = aligned(self, right)
        terms = Terms.total([left._terms, right._terms.scaled(sign)])
        return Expression(terms, left._layout, symbols)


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
        hint = hints.linear_form(name) or "Only data can pass through it."
        raise mistake(f"{name} of a variable is not linear", hint)
    layout = first._layout if shape is None else shape_given(shape)
    symbols = owner(*arguments)
    if symbols is None or not any(argument._terms.is_random for argument in arguments):
        known = [item._terms.fixed_part(item.size).reshape(1, *item.shape) for item in arguments]
        values = call_for_rows(function, known, (1, *layout.shape), caller())
        return expression(values.reshape(layout.shape))._spread(layout)
    stage = max(symbols.data_stage(argument._terms) for argument in arguments)
    flat = tuple((argument._terms, argument.shape) for argument in arguments)
    terms = symbols.add_features(Derived(stage, layout.shape, function, flat, caller()))
    return Expression(terms, layout, symbols)


def expression(value: Any) -> Expression:
    """Numbers, a table, or a list or dict that holds expressions, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, NUMBERS) and value == value:
        return Expression._single(scalars.number(float(value)), None)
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
        return joined(np.stack, list(map(expression, value)))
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


def _word(value: Any) -> str:
    return next(item for item in np.array(value, dtype=object).flat if isinstance(item, str))


def _elementwise(function: Callable[..., Any], *operands: object) -> Expression:
    return derive(function, *aligned(*map(expression, operands)))


def _sparse_product(matrix: Any, right: Expression) -> Expression:
    cells = coo_array(matrix)
    if cells.ndim != 2 or cells.shape[1:] != right.shape:
        raise mistake(f"shapes {cells.shape} and {right.shape} are no sparse matrix and its vector")
    terms = (right._take(cells.col) * cells.data)._terms
    summed = Terms.total([terms.moved(cells.row[terms.element].astype(np.int64))])
    return Expression(summed, Layout.plain(cells.shape[:1]), right._symbols)
