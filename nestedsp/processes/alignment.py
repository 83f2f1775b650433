"""Lines arrays up by their labels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints, Shape
from nestedsp.processes.labels import Axes, Labels, Layout
from nestedsp.processes.mistakes import mistake, warn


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
