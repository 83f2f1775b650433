"""Labels on the axes of arrays, and how users declare them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from nestedsp.arrays import Shape
from nestedsp.problem.names import Axis, label_text
from nestedsp.processes.mistakes import mistake
from nestedsp.wording import listed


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


def index_labels(index: Any) -> Labels | None:
    """The labels of a pandas index. The default one, which counts from 0, has none."""
    items = index.tolist()
    counts = all(isinstance(item, int) and item == place for place, item in enumerate(items))
    return None if counts else Labels.of(items)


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


def _plain(label: Any) -> Hashable:
    if isinstance(label, np.datetime64):
        return label.astype("datetime64[us]").item()
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label
