"""Indexing by labels and by positions, and the labels that are left afterwards."""

import operator
from typing import Any

import numpy as np

from nestedsp.arrays import Shape
from nestedsp.problem.names import label_text
from nestedsp.processes.alignment import conformed
from nestedsp.processes.labels import Axes, Labels, Layout
from nestedsp.processes.mistakes import mistake, warn
from nestedsp.processes.tables import is_pandas, table_layout
from nestedsp.wording import suggestion


def flat_place(key: Any, shape: Shape, axes: Axes) -> int | None:
    """The flat position of the one element that a plain key names; None for any other key."""
    keys = key if type(key) is tuple else (key,)
    if len(keys) != len(shape):
        return None
    flat = 0
    for item, length, labels in zip(keys, shape, axes, strict=True):
        if not isinstance(item, int | str | np.integer) or isinstance(item, bool):
            return None
        place = item if labels is None and type(item) is int else _place(item, labels)
        if not -length <= place < length:
            return None
        flat = flat * length + place % length
    return flat


def selection(key: Any, layout: Layout) -> tuple[tuple[Any, ...], Axes | None]:
    """The key in positions, for numpy, and the result's labels; None if they cannot be told."""
    first = layout.axes[0] if layout.axes else None
    is_label = first and isinstance(first.items[0], tuple) and label_text(key) in first.places
    keys = key if isinstance(key, tuple) and not is_label else (key,)
    waiting, spare = list(layout), len(layout.shape) - sum(map(_axes_used, keys))
    places: list[Any] = []
    kept: list[Labels | None] = []
    for item in keys:
        count = max(spare, 0) if item is Ellipsis else _axes_used(item)
        used, waiting = Layout.of(waiting[:count]), waiting[count:]
        place, left = _along(item, used)
        places.append(place)
        kept += left
    kept += Layout.of(waiting).axes
    # numpy pairs several arrays up, and puts an array first that is apart from a whole number.
    picks = [k for k, place in enumerate(places) if isinstance(place, np.ndarray | int)]
    arrays = sum(isinstance(place, np.ndarray) for place in places)
    plain = not arrays or (arrays == 1 and picks[-1] - picks[0] < len(picks))
    return tuple(places), tuple(kept) if plain else None


def _axes_used(item: Any) -> int:
    if item is None or item is Ellipsis:
        return 0
    if isinstance(item, bool | np.bool_ | list | np.ndarray) or is_pandas(item):
        array = np.asarray(item, dtype=object if _has_tuples(item) else None)
        return array.ndim if array.dtype == bool else 1
    return 1


def _along(item: Any, used: Layout) -> tuple[Any, Axes]:
    """One part of a key in positions, and the axes that it leaves of those that it uses."""
    if item is Ellipsis:
        return item, used.axes
    if item is None or isinstance(item, bool | np.bool_):
        return item, (None,)
    labels = used.axes[0] if used.axes else None
    if isinstance(item, slice):
        return item, (labels and _sliced(item, labels),)
    is_label = labels is not None and isinstance(item, tuple) and label_text(item) in labels.places
    if is_label or isinstance(item, str) or not hasattr(item, "__len__"):
        return _place(item, labels), ()
    array = np.fromiter(item, object) if labels and _has_tuples(item) else np.asarray(item)
    if array.dtype == bool:
        mask = conformed(array, table_layout(item), used)[0] if is_pandas(item) else array
        known = labels and mask.shape == (len(labels),)
        return mask, (labels.picked(np.flatnonzero(mask).tolist()) if labels and known else None,)
    if labels is None and (array.dtype.kind in "iu" or not array.size):
        return array.astype(int), (None,) * array.ndim
    keys = list(item) if array.ndim == 1 else array.ravel().tolist()
    places = [_place(key, labels) for key in keys]
    positions = np.array(places, dtype=int).reshape(array.shape)
    if (
        labels is None
        or array.ndim != 1
        or not all(-len(labels) <= p < len(labels) for p in places)
    ):
        return positions, (None,) * array.ndim
    picked = labels.picked(places)
    by_position = places == keys and not labels.declared
    return positions, (picked if by_position else picked.adopted(),)


def _has_tuples(item: Any) -> bool:
    return not isinstance(item, np.ndarray) and any(isinstance(each, tuple) for each in item)


def _sliced(cut: slice, labels: Labels) -> Labels:
    for end in (cut.start, cut.stop):
        whole = hasattr(end, "__index__")
        if end is not None and (not whole or (end > len(labels) and str(end) in labels.places)):
            raise mistake(
                f"a slice takes positions, not the label {end!r}", "Give a list of labels."
            )
    return labels.picked(range(len(labels))[cut])


def _place(key: Any, labels: Labels | None) -> int:
    """The position that a label or a position stands for."""
    whole = isinstance(key, int | np.integer)
    if hasattr(key, "__index__") and not (whole and labels and labels.has_integers):
        return operator.index(key)
    place = None if labels is None else labels.places.get(Labels.of([key]).texts[0])
    if labels and whole and -len(labels) <= key < len(labels):
        if not labels.declared:
            if place not in (None, key):
                warn(f"{key} is taken as a position, though it is a label too: that is '{key}'")
            return int(key)
        # Years leave no doubt that 0 is a position. Months do.
        if place is None and not any(str(p) in labels.places for p in range(len(labels) + 1)):
            return int(key)
    if place is None:
        hint = suggestion(label_text(key), labels.texts) if labels else None
        raise mistake(f"no element is labelled {key!r}; the labels are {labels or []}", hint)
    return place
