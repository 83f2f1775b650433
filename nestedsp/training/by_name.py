"""Numbers by name, as users give them to a policy and get them from it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.problem.names import label_text, split_name, without_stage
from nestedsp.wording import listed


def elements(name: str, value: Any, labels: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """A dict or a table as its elements, each under its own name; any other value as it is."""
    if not hasattr(value, "items"):
        bare, _, stage = split_name(name)
        yield f"{bare}[{label_text(labels)}]{stage}" if labels else name, value
    elif not labels and _has_no_labels(value):
        yield name, value.to_numpy()
    else:
        for label, part in (value.T if hasattr(value, "columns") else value).items():
            yield from elements(name, part, (*labels, label))


def _has_no_labels(table: Any) -> bool:
    """Whether it is a pandas table with only the default index."""
    return hasattr(table, "axes") and all(
        list(axis) == list(range(len(axis))) for axis in table.axes
    )


def vector(given: Any, names: Sequence[str], what: str) -> Floats:
    """Numbers given in order, or by name (with or without the stage), by array or by label."""
    if hasattr(given, "to_dict") and not all(isinstance(key, int) for key in given.index):
        given = given.to_dict()
    try:
        if isinstance(given, Mapping):
            given = _in_order(given, names, what)
        values = np.asarray(() if given is None else given, dtype=float).ravel()
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers") from None
    if len(values) != len(names) or np.isnan(values).any():
        hint = f"Give {listed(names)}." if names else None
        raise InputError(f"{what} must be {len(names)} numbers, not {given!r}", hint=hint)
    return values


def _in_order(given: Mapping[str, Any], names: Sequence[str], what: str) -> Floats:
    values = np.full(len(names), np.nan)
    spellings = [(name, without_stage(name), split_name(name)[0]) for name in names]
    # A row of the user's own table has only the labels.
    labels = [split_name(name)[1] for name in names]
    pairs = (pair for key, value in given.items() for pair in elements(str(key), value))
    for key, value in pairs:
        places = [place for place, own in enumerate(spellings) if key in own]
        if key in names and np.size(value) == 1:
            # A first-stage name has no suffix, so it also spells the same variable's later values.
            places = [names.index(key)]
        if not places and labels.count(key) == 1:
            places = [labels.index(key)]
        if places and np.size(value) != len(places):
            raise InputError(f"in {what}, {key} stands for {listed(names[n] for n in places)}")
        values[places] = np.ravel(value) if places else 0.0
    for place in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"{names[place]} is missing from {what}", hint=f"Give {listed(names)}.")
    return values


class ByName(dict[str, float]):
    """A dict that also takes a name without its stage, and an array's name for all its elements."""

    def __missing__(self, key: str) -> Any:
        parts = {name: split_name(name) for name in self}
        exact = [name for name, (own, label, _) in parts.items() if key == f"{own}[{label}]"]
        found = exact or [name for name, (own, *_) in parts.items() if key == own]
        if len({parts[name][2] for name in found}) != 1:
            raise KeyError(f"{key!r} is not one of {listed(self)}")
        is_array = not exact and parts[found[0]][1] is not None
        return np.array([self[name] for name in found]) if is_array else self[found[0]]


def named(names: Sequence[str], values: Floats) -> dict[str, float]:
    return ByName(zip(names, (values + 0.0).tolist(), strict=True))
