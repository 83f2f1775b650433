"""Labels on the axes of arrays: reading them from tables, and lining arrays up by them."""

import itertools
import math
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats, Ints, Shape
from nestedsp.problem.names import Axis, label_text
from nestedsp.processes.mistakes import finite_array, mistake, warn
from nestedsp.wording import listed

Numbers: TypeAlias = "ArrayLike | Mapping[Any, Numbers] | Sequence[Numbers]"
"""Numbers in any form, pandas tables included."""


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels of one axis. They are compared by their texts."""

    items: tuple[Hashable, ...]
    texts: tuple[str, ...]
    origin: tuple[str, ...] | None = None
    """The texts of the model's axis from which these were cut by position; None in a table."""
    declared: bool = False
    """Whether the user declared whole numbers as labels, so that they never mean positions."""

    @classmethod
    def of(cls, labels: Iterable[Hashable]) -> "Labels":
        items = tuple(map(_plain, labels))
        return cls(items, tuple(map(label_text, items)))

    def __len__(self) -> int:
        return len(self.items)

    def __str__(self) -> str:
        return f"[{listed(self.texts, 6)}]"

    @cached_property
    def places(self) -> dict[str, int]:
        return {text: place for place, text in enumerate(self.texts)}

    @cached_property
    def has_integers(self) -> bool:
        return any(isinstance(item, int) for item in self.items)

    @property
    def distinct(self) -> bool:
        return len(self.places) == len(self)

    def adopted(self) -> "Labels":
        """These labels as an axis of the model."""
        return Labels(self.items, self.texts, self.texts, self.declared)

    def picked(self, places: Sequence[int]) -> "Labels":
        items, texts = (tuple(each[p] for p in places) for each in (self.items, self.texts))
        return Labels(items, texts, self.origin, self.declared)  # type: ignore[arg-type]

    def order(self, wanted: Sequence[str]) -> list[int] | None:
        """Where each of `wanted` is, if they are these labels in some order."""
        if len(wanted) == len(self) and self.distinct and self.places.keys() == set(wanted):
            return [self.places[text] for text in wanted]
        return None


Axes: TypeAlias = tuple[Labels | None, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """An array's shape, and the labels of each axis that has any."""

    shape: Shape
    axes: Axes

    @classmethod
    def plain(cls, shape: Shape) -> "Layout":
        return cls(shape, (None,) * len(shape))

    @classmethod
    def of(cls, axes: Iterable[Labels | int]) -> "Layout":
        """From each axis's labels or length."""
        given = list(axes)
        shape = tuple(axis if isinstance(axis, int) else len(axis) for axis in given)
        return cls(shape, tuple(None if isinstance(axis, int) else axis for axis in given))

    def __getitem__(self, axes: slice) -> "Layout":
        return Layout(self.shape[axes], self.axes[axes])

    def __iter__(self) -> Any:
        return (axis or length for axis, length in zip(self.axes, self.shape, strict=True))

    @property
    def labelled(self) -> bool:
        return any(self.axes)

    def described(self) -> tuple[Axis, ...]:
        """The axes as results know them."""
        return tuple(axis if isinstance(axis, int) else axis.items for axis in self)

    def adopted(self) -> "Layout":
        return Layout(self.shape, tuple(axis and axis.adopted() for axis in self.axes))

    def filled(self, other: "Layout") -> "Layout":
        """With the labels of `other` where this has none, if the shapes are equal."""
        if self.shape != other.shape:
            return self
        return Layout(self.shape, tuple(a or b for a, b in zip(self.axes, other.axes, strict=True)))


SCALAR = Layout((), ())


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame. A program that has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def index_labels(index: Any) -> Labels | None:
    """The labels of a pandas index. The default one, which counts from 0, has none."""
    items = index.tolist()
    counts = all(isinstance(item, int) and item == place for place, item in enumerate(items))
    return None if counts else Labels.of(items)


def table_layout(table: Any) -> Layout:
    return Layout(table.shape, tuple(map(index_labels, table.axes)))


def mapping_items(mapping: Mapping[Any, Any]) -> tuple[Labels, list[Any]]:
    """A dict's keys and values. Keys that are positions are put in order."""
    keys = list(mapping)
    if all(isinstance(key, int | np.integer) for key in keys) and set(keys) == {*range(len(keys))}:
        keys.sort()
    return Labels.of(keys), [mapping[key] for key in keys]


def read_numbers(value: object, what: str, hint: str | None = None) -> tuple[Floats, Layout]:
    """A private copy of the user's finite numbers, and their labels."""
    if is_pandas(value):
        return finite_array(value, what, hint), table_layout(value)
    labels, items = mapping_items(value) if isinstance(value, Mapping) else (None, value)
    if isinstance(items, list | tuple) and _holds_table(items):
        parts = [read_numbers(item, what, hint) for item in items]
        inner = next((layout for _, layout in parts if layout.labelled), parts[0][1])
        numbers = finite_array([conformed(*part, inner)[0] for part in parts], what, hint)
        return numbers, Layout(numbers.shape, (labels, *inner.axes))
    numbers = finite_array(items, what, hint)
    return numbers, Layout(numbers.shape, (labels, *[None] * numbers.ndim)[: numbers.ndim])


def conformed(
    numbers: Floats, layout: Layout, target: Layout, quiet: bool = False
) -> tuple[Floats, Layout]:
    """Numbers lined up with `target`."""
    for step in (placed, partial(ordered, quiet=quiet)):
        positions, layout = step(layout, target)
        numbers = numbers if positions is None else numbers.ravel()[positions]
    return numbers, layout


def ordered(layout: Layout, target: Layout, quiet: bool = False) -> tuple[Ints | None, Layout]:
    """The flat positions that put an array in the order of `target`, and its layout then.

    The positions are None if nothing moves. Axes pair up from the last, as in numpy. Labels
    that differ go by position, with a warning unless `quiet`.
    """
    positions: Ints | None = None
    axes = list(layout.axes)
    for axis in range(-1, -min(len(axes), len(target.axes)) - 1, -1):
        own, wanted = axes[axis], target.axes[axis]
        if not own or not wanted or len(own) != len(wanted) or own.texts == wanted.texts:
            continue
        if own.origin is not None and own.origin == wanted.origin:
            continue  # The user has shifted or turned one axis on purpose, as in x[1:] - x[:-1].
        if (order := own.order(wanted.texts)) is not None:
            positions = _positions(layout.shape) if positions is None else positions
            positions, axes[axis] = positions.take(order, axis), wanted
        elif not quiet:
            warn(
                f"the labels {own} are not {wanted}, so they are matched by position"
                f"{_difference(own, wanted)}. If that is meant, drop one side's labels, "
                "with `.to_numpy()` or `.reshape(-1)`."
            )
    return positions, Layout(layout.shape, tuple(axes))


def placed(layout: Layout, target: Layout) -> tuple[Ints | None, Layout]:
    """As `ordered`, but moves whole axes to those of `target` that have their labels.

    That happens only where numpy's pairing cannot be meant. Tuples as labels name whole elements.
    """
    own = [axis for axis in layout.axes if axis]
    rank = len(target.shape)
    if rank < 2 or not 0 < len(own) == len(layout.axes) <= rank:
        return None, layout
    if (
        len(own) == 1
        and isinstance(own[0].items[0], tuple)
        and len(own[0]) == math.prod(target.shape)
    ):
        texts = [map(str, range(a)) if isinstance(a, int) else a.texts for a in target]
        if (
            order := own[0].order([",".join(key) for key in itertools.product(*texts)])
        ) is not None:
            return np.reshape(order, target.shape), target
    homes = [[k for k, a in enumerate(target.axes) if a and axis.order(a.texts)] for axis in own]
    slots = [home[0] for home in homes if len(home) == 1]
    usual = range(rank - len(own), rank)
    if len(set(slots)) < len(own) or not any(
        slot != k and _clashes(axis, target.shape[k], target.axes[k])
        for axis, slot, k in zip(own, slots, usual, strict=True)
    ):
        return None, layout
    moved = Layout.of(own[slots.index(k)] if k in slots else 1 for k in range(rank))
    return _positions(layout.shape).transpose(np.argsort(slots)).reshape(moved.shape), moved


def broadcast(layouts: Sequence[Layout]) -> Layout:
    """The layout of an elementwise result. Earlier layouts decide the order of its labels."""
    widest = max(layouts, key=lambda layout: len(layout.shape))
    moved = [placed(layout, widest)[1] for layout in layouts]
    try:
        shape = np.broadcast_shapes(*(layout.shape for layout in moved))
    except ValueError:
        shapes = " and ".join(str(layout.shape) for layout in layouts)
        raise mistake(f"shapes {shapes} do not match", mismatch_hint(*layouts[:2])) from None
    axes: list[Labels | None] = [None] * len(shape)
    for layout in moved:
        for axis, own in enumerate(layout.axes, len(shape) - len(layout.axes)):
            found = axes[axis]
            # In `x[::-1] == y`, the rows are those of y.
            if (
                own
                and len(own) == shape[axis]
                and (not found or found.origin == own.origin == own.texts)
            ):
                axes[axis] = own
    return Layout(shape, tuple(axes))


def joined(layouts: Sequence[Layout], axis: int, rank: int) -> tuple[Layout, Axes]:
    """What arrays must line up with to be joined along `axis`, and the labels of the whole."""
    columns = list(zip(*(layout.axes for layout in layouts), strict=True))
    shared = [next(filter(None, column), None) for column in columns]
    if rank > len(shared):
        return Layout(layouts[0].shape, tuple(shared)), (*shared[:axis], None, *shared[axis:])
    parts, whole = [part for part in columns[axis] if part], list(shared)
    shared[axis] = whole[axis] = None
    together = Labels.of(item for part in parts for item in part.items)
    if len(parts) == len(layouts) and together.distinct:
        origins = {part.origin for part in parts}
        origin = origins.pop() if len(origins) == 1 else together.texts
        whole[axis] = replace(together, origin=origin, declared=parts[0].declared)
    return Layout(layouts[0].shape, tuple(shared)), tuple(whole)


def mismatch_hint(first: Layout, second: Layout) -> str | None:
    """Names a label that only one of two arrays has."""
    for one, other in zip(first.axes[::-1], second.axes[::-1], strict=False):
        if one and other and len(one) != len(other):
            return f"The labels are {one} and {other}{_difference(one, other)}."
    return None


def declared_layout(shape: object) -> Layout:
    """What the user gives as a shape: a length, labels, or a tuple with either for each axis."""
    if _is_length(shape):
        return Layout.plain((int(shape),))  # type: ignore[call-overload]
    if _is_listing(shape) and isinstance(shape, list | tuple):
        nested = [_is_listing(item) and not isinstance(item, tuple) for item in shape]
        whole = all(_is_listing(item) or isinstance(item, int | np.integer) for item in shape)
        if any(nested) or (isinstance(shape, tuple) and whole):
            return Layout.of(_declared_axis(item, shape) for item in shape)
    return Layout.of([_declared_axis(shape, shape)])


def is_name(text: object) -> bool:
    """Whether this can be a name, or a label in one."""
    if not isinstance(text, str) or "@" in text or "[" in text or "]" in text:
        return False
    return text.isprintable() and text != ""


def check_name(name: object) -> None:
    if not is_name(name):
        raise mistake(f"{name!r} is no name: use printable text without @, [ and ]")


def _declared_axis(axis: Any, shape: object) -> Labels | int:
    if _is_length(axis):
        return int(axis)
    items = list(axis) if _is_listing(axis) else [None]
    if any(item is None or not isinstance(item, Hashable) or item != item for item in items):
        raise mistake(f"a shape is a length, a list of labels, or a tuple of those, not {shape!r}")
    if hasattr(axis, "nlevels") and index_labels(axis) is None:
        return len(items)
    labels = Labels.of(items)
    for place, text in enumerate(labels.texts):
        check_name(text)
        if labels.places[text] != place:
            raise mistake(f"there is a label named {text!r} already")
    return Labels(labels.items, labels.texts, labels.texts, labels.has_integers) or 0


def _is_length(value: object) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= 0)


def _is_listing(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _holds_table(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_table(item) for item in value if not isinstance(item, int | float))
    return isinstance(value, Mapping) or is_pandas(value)


def _clashes(own: Labels, length: int, labels: Labels | None) -> bool:
    """Whether an axis cannot be meant to pair with one of this length and these labels."""
    if length != len(own):
        return length != 1
    return labels is not None and labels.origin is not None


def _difference(one: Labels, other: Labels) -> str:
    odd = [text for text in one.texts if text not in other.places]
    odd += [text for text in other.texts if text not in one.places]
    return f": only one side has {odd[0]!r}" if odd else ""


def _positions(shape: Shape) -> Ints:
    return np.arange(math.prod(shape)).reshape(shape)


def _plain(label: Any) -> Hashable:
    if isinstance(label, np.datetime64):
        return label.astype("datetime64[us]").item()
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label
