"""An expression as an array: its shape, labels and elements. `expression.py` adds arithmetic."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from nestedsp.arrays import Ints, Shape
from nestedsp.modelling import scalars
from nestedsp.modelling.indexing import flat_place, selection
from nestedsp.modelling.scalars import Flat, Scalar
from nestedsp.modelling.symbols import Symbols
from nestedsp.modelling.terms import NO_COLUMN, Terms, concatenate
from nestedsp.problem.names import Axis
from nestedsp.processes import alignment, labels
from nestedsp.processes.labels import Axes, Layout
from nestedsp.processes.mistakes import mistake

A = TypeVar("A", bound="TermArray")


class TermArray:
    """Sums of terms, arranged in a shape whose axes may have labels."""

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
    def _rows(self) -> dict[int | str, Self]:
        """Kept so that `x[i][j]` in a loop does not cut each row out again."""
        return {}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Self:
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

    def __iter__(self) -> Iterator[Self]:
        if len(self.shape) == 1:
            return map(self._element, range(len(self)))
        rows = [self._positions[row] for row in range(len(self))]
        return (self._take(row, self._layout.axes[1:]) for row in rows)

    def __getitem__(self, key: Any) -> Self:
        place = flat_place(key, self.shape, self._layout.axes)
        if place is not None:
            return self._element(place)
        is_row = type(key) in (int, str)
        if is_row and key in self._rows:
            return self._rows[key]
        places, axes = selection(key, self._layout)
        part = self._take(self._positions[places], axes)
        return self._rows.setdefault(key, part) if is_row else part

    def sum(self, axis: int | None = None) -> Self:
        """The sum of all elements, or along one axis."""
        rank = len(self.shape)
        gone = range(rank) if axis is None else normalize_axis_tuple(axis, rank)
        kept = [1 if k in gone else length for k, length in enumerate(self.shape)]
        target = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape).ravel()
        terms = Terms.total([self._terms.moved(target[self._terms.element])])
        layout = Layout.of(own for k, own in enumerate(self._layout) if k not in gone)
        return type(self)(terms, layout, self._symbols)

    def reshape(self, *shape: Any) -> Self:
        """The same elements in another shape, given as to numpy or as to `Stage.variable`."""
        given = shape[0] if len(shape) == 1 else shape
        as_labels = isinstance(given, list) and len(given) == self.size
        layout = labels.declared_layout(given) if as_labels else shape_given(given)
        try:
            positions = self._positions.reshape(layout.shape)
        except ValueError:
            raise mistake(f"shape {self.shape} cannot become {layout.shape}") from None
        return type(self)(self._terms, Layout(positions.shape, layout.axes), self._symbols)

    @classmethod
    def _single(cls, scalar: Scalar, symbols: Symbols | None) -> Self:
        """A scalar, made without numpy."""
        made = object.__new__(cls)
        made._scalar, made._symbols = scalar, symbols
        return made

    def _element(self, place: int) -> Self:
        flat, starts, stage = self._elements
        return self._single(
            scalars.of_flat(flat[starts[place] : starts[place + 1]], stage), self._symbols
        )

    def _take(self, positions: Ints, axes: Axes | None = None) -> Self:
        shape = np.shape(positions)
        layout = Layout.plain(shape) if axes is None else Layout(shape, axes)
        return type(self)(self._terms.take(np.ravel(positions)), layout, self._symbols)

    def _lined_up(self, target: Layout, quiet: bool = False, whole_axes: bool = True) -> Self:
        """The elements in the order of the target's labels."""
        own = self._layout
        positions, layout = alignment.placed(own, target) if whole_axes else (None, own)
        moved = self if positions is None else self._take(positions, layout.axes)
        positions, layout = alignment.ordered(layout, target, quiet)
        return moved if positions is None else moved._take(positions, layout.axes)

    def _spread(self, layout: Layout) -> Self:
        """Broadcast to this shape, with its labels."""
        if self.shape == layout.shape:
            return type(self)(self._terms, layout, self._symbols)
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


def owner(*parts: TermArray) -> Symbols | None:
    """The symbols of the one model that these belong to; None for plain numbers."""
    found = None
    for part in parts:
        if found is not None and part._symbols not in (None, found):
            raise mistake("this mixes the variables or data of two models")
        found = part._symbols or found
    return found


def shape_given(shape: Any) -> Layout:
    """A shape as numpy takes it, where a list of whole numbers holds lengths, or else labels."""
    lengths = shape if isinstance(shape, list | tuple | np.ndarray) else [shape]
    if all(isinstance(length, int | np.integer) for length in lengths):
        return Layout.plain(tuple(map(int, lengths)))
    return labels.declared_layout(shape)


def aligned(*parts: A) -> Sequence[A]:
    """The arrays in one shape and one order: that of the variables, where there are any."""
    labelled = any(part._layout.labelled for part in parts)
    if not labelled and len({part.shape for part in parts}) == 1:
        return parts
    ranks = [labelled and not part._terms.has_columns for part in parts]
    order = sorted(range(len(parts)), key=ranks.__getitem__)
    layout = alignment.broadcast([parts[place]._layout for place in order])
    return [part._lined_up(layout)._spread(layout) for part in parts]


def joined(function: Callable[..., Any], parts: Sequence[A], *args: Any, **options: Any) -> A:
    """What one of numpy's functions that stack or concatenate makes of the arrays."""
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
    whole = type(parts[0])(terms, Layout.plain((positions.size,)), owner(*parts))
    return whole._take(positions, axes)
