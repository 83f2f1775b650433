"""Arrays of linear expressions in a model's variables, whose coefficients may be random."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, issparse

from nestedsp.arrays import Ints, Shape
from nestedsp.modelling.symbols import Derived, Symbols
from nestedsp.modelling.terms import Terms, concatenate
from nestedsp.problem.core import Sense
from nestedsp.processes.mistakes import call_for_rows, caller, mistake

Operand: TypeAlias = "Expression | ArrayLike | Sequence[Operand]"


class Expression:
    """An array of variables, random data, or linear combinations of them.

    It broadcasts, indexes and sums like a numpy array. Random data also pass through any numpy
    ufunc, such as `np.exp` or `np.maximum`.
    """

    # This makes pandas leave `series * expression` to the expression.
    __pandas_priority__ = 5000

    def __init__(
        self, terms: Terms, shape: Shape, symbols: Symbols | None, labels: Sequence[str] = ()
    ) -> None:
        self._terms = terms
        self._symbols = symbols
        self._labels = list(labels)
        self.shape = shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> "Expression":
        return self._take(self._positions().T)

    def __repr__(self) -> str:
        random, linear = self._terms.is_random, self._terms.has_columns
        kind = f"{'random ' * random}{'linear expression' if linear else 'data'}"
        return f"<{kind} of shape {self.shape}>"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar expression has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return iter([self[index] for index in range(len(self))])

    def __getitem__(self, key: Any) -> "Expression":
        if isinstance(key, str):
            if key not in self._labels:
                raise mistake(f"no element is labelled {key!r}; the labels are {self._labels}")
            key = self._labels.index(key)
        return self._take(self._positions()[key])

    def sum(self, axis: int | None = None) -> "Expression":
        """The sum of all elements, or along one axis."""
        kept = np.empty(self.shape, dtype=bool).any(axis=axis, keepdims=True).shape
        target = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape).ravel()
        terms = Terms.total([self._terms.moved(target[self._terms.element])])
        return Expression(terms, np.empty(kept).squeeze(axis).shape, self._symbols)

    def __add__(self, other: Operand) -> "Expression":
        left, right = _aligned(self, other)
        return Expression(Terms.total([left._terms, right._terms]), left.shape, owner(left, right))

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return Expression(self._terms.scaled(-1.0), self.shape, self._symbols)

    def __pos__(self) -> "Expression":
        return self

    def __sub__(self, other: Operand) -> "Expression":
        return self + -expression(other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __mul__(self, other: Operand) -> "Expression":
        left, right = _aligned(self, other)
        if left._terms.has_columns and right._terms.has_columns:
            raise mistake("a product of two variables is not linear")
        symbols = owner(left, right)
        if not (left._terms.is_random and right._terms.is_random):
            return Expression(left._terms.times(right._terms), left.shape, symbols)
        # Multiplying out would double the terms with every factor, as in a compounded index.
        linear, data = (left, right) if left._terms.has_columns else (right, left)
        element, column, coefficients = linear._terms.by_column()
        factor = Expression(coefficients, element.shape, symbols)
        product = derive(
            np.multiply, factor, Expression(data._terms.take(element), element.shape, symbols)
        )
        return Expression(
            replace(product._terms, element=element, column=column), left.shape, symbols
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> "Expression":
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
        if len(right.shape) == 1:
            return (self * right).sum(-1)
        return (self[..., None] * right).sum(-2)

    def __rmatmul__(self, other: Operand) -> "Expression":
        return _sparse_product(other, self) if issparse(other) else expression(other) @ self

    def __le__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, Sense.LESS)

    def __ge__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, Sense.GREATER)

    def __eq__(self, other: Operand) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, Sense.EQUAL)

    def __lt__(self, other: object) -> NoReturn:
        raise mistake("a constraint compares by <=, >= or ==", hint=_BRANCHING)

    __gt__ = __ne__ = __lt__

    def __bool__(self) -> NoReturn:
        raise mistake("an expression has no value while the model is built", hint=_BRANCHING)

    __float__ = __bool__

    if not TYPE_CHECKING:  # or type checkers would take `array * expression` for an array

        def __array__(self, dtype=None, copy=None):
            """One opaque object, which makes scipy's sparse matrices defer to `__rmatmul__`."""
            boxed = np.empty((), dtype=object)
            boxed[()] = self
            return boxed

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout != 1:
            raise mistake(
                f"this use of numpy's {ufunc.__name__} is not supported",
                hint="Write `a = a + x` for `a += x` where a is a numpy array.",
            )
        if ufunc in _OPERATORS:
            return _OPERATORS[ufunc](*map(expression, inputs))
        return _elementwise(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.concatenate, np.stack, np.hstack, np.vstack):
            return _join(function, *args, **options)
        if function not in _FUNCTIONS:
            raise mistake(f"numpy's {function.__name__} takes no expressions", hint=_BRANCHING)
        return _FUNCTIONS[function](expression(args[0]), *args[1:], **options)

    def _positions(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def _take(self, positions: Ints) -> "Expression":
        return Expression(self._terms.take(np.ravel(positions)), np.shape(positions), self._symbols)


@dataclass(frozen=True, eq=False)
class Constraint:
    """A comparison of expressions, to be passed to `Stage.constrain`."""

    _difference: Expression
    _sense: Sense

    def __bool__(self) -> NoReturn:
        raise mistake(
            "a comparison of expressions is neither true nor false while the model is built",
            hint=f"Write `a <= x <= b` as two constraints. {_BRANCHING}",
        )


_BRANCHING = "For other functions of random data use numpy's ufuncs or `derive`."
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
    np.dot: operator.matmul,
    np.clip: lambda data, low, high: _elementwise(np.clip, data, low, high),
}


def derive(
    function: Callable[..., ArrayLike], *data: Operand, shape: int | Shape | None = None
) -> Expression:
    """Random data computed from other data by a vectorised function.

    `function` gets one array for each of `data`, with an added first axis that runs over draws,
    and returns such an array of `shape`: by default the shape of the first of `data`.
    """
    if not data:
        raise mistake("derive needs at least one array of data")
    arguments = [expression(item) for item in data]
    if any(argument._terms.has_columns for argument in arguments):
        name = getattr(function, "__name__", "a function")
        raise mistake(f"{name} of a variable is not linear", hint="Only data can pass through it.")
    shape = arguments[0].shape if shape is None else np.empty(shape, dtype=bool).shape
    symbols = owner(*arguments)
    if symbols is None or not any(argument._terms.is_random for argument in arguments):
        known = [item._terms.fixed_part(item.size).reshape(1, *item.shape) for item in arguments]
        values = call_for_rows(function, known, (1, *shape), caller())
        return expression(values.reshape(shape))
    stage = max(symbols.data_stage(argument._terms) for argument in arguments)
    flat = tuple((argument._terms, argument.shape) for argument in arguments)
    terms = symbols.add_features(Derived(stage, shape, function, flat, caller()))
    return Expression(terms, shape, symbols)


def expression(value: object) -> Expression:
    """Numbers, or a list that holds expressions, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return expression(value.tolist())
    if isinstance(value, list | tuple) and not all(np.isscalar(item) for item in value):
        return _join(np.stack, value)
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biuf":
        raise mistake(
            f"expected numbers, variables or random data, not {type(value).__name__}",
            hint="A process enters as `data = model.random(process)`, then as `data[stage]`.",
        )
    if np.isnan(numbers).any():
        raise mistake("a number is NaN")
    return Expression(Terms.numbers(numbers.astype(float).ravel()), numbers.shape, None)


def flat_terms(value: object, shape: Shape, symbols: Symbols, what: str) -> Terms:
    """The terms of `value`, spread over `shape`, which must belong to the model of `symbols`."""
    given = expression(value)
    if given._symbols not in (None, symbols):
        raise mistake(f"{what} uses variables or data of another model")
    try:
        return given._terms.take(np.broadcast_to(given._positions(), shape).ravel())
    except ValueError:
        raise mistake(f"{what} has shape {given.shape} where {shape} is needed") from None


def owner(*parts: Expression) -> Symbols | None:
    owners = {part._symbols for part in parts} - {None}
    if len(owners) > 1:
        raise mistake("this mixes the variables or data of two models")
    return owners.pop() if owners else None


def _elementwise(function: Callable[..., Any], *operands: object) -> Expression:
    return derive(function, *_aligned(*operands))


def _sparse_product(matrix: Any, right: Expression) -> Expression:
    cells = coo_array(matrix)
    if cells.ndim != 2 or cells.shape[1:] != right.shape:
        raise mistake(f"shapes {cells.shape} and {right.shape} are no sparse matrix and its vector")
    terms = (right[cells.col] * cells.data)._terms
    summed = Terms.total([terms.moved(cells.row[terms.element].astype(np.int64))])
    return Expression(summed, cells.shape[:1], right._symbols)


def _aligned(*operands: object) -> list[Expression]:
    parts = [expression(operand) for operand in operands]
    shapes = [part.shape for part in parts]
    if len(set(shapes)) == 1:
        return parts
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise mistake(f"shapes {' and '.join(map(str, shapes))} do not match") from None
    return [part._take(np.broadcast_to(part._positions(), shape)) for part in parts]


def _join(
    function: Callable[..., Any], items: Sequence[object], *args: Any, **options: Any
) -> Expression:
    parts = [expression(item) for item in items]
    starts = np.cumsum([0] + [part.size for part in parts])
    try:
        positions = [start + part._positions() for start, part in zip(starts, parts, strict=False)]
        arranged = function(positions, *args, **options)
    except ValueError:
        raise mistake(f"shapes {[part.shape for part in parts]} cannot be joined") from None
    terms = concatenate([(part._terms, part.size) for part in parts])
    return Expression(terms.take(arranged.ravel()), arranged.shape, owner(*parts))
