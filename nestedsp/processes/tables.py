"""Reads numbers and their labels from pandas tables and dicts, without importing pandas."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats
from nestedsp.processes.alignment import conformed
from nestedsp.processes.labels import Labels, Layout, index_labels
from nestedsp.processes.mistakes import finite_array, mistake

Numbers: TypeAlias = "ArrayLike | Mapping[Any, Numbers] | Sequence[Numbers]"


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame. A program that has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def table_layout(table: Any) -> Layout:
    return Layout(table.shape, tuple(map(index_labels, table.axes)))


def check_filled(table: Any, what: str) -> None:
    """Refuses a table with an empty cell, and says which."""
    for place in np.argwhere(table.isna().to_numpy())[:1]:
        cell = ", ".join(str(axis[at]) for axis, at in zip(table.axes, place, strict=True))
        hint = "Use `dropna` or `fillna`. Arithmetic on tables with other labels also gives NaN."
        raise mistake(f"{what} must be finite, but there is NaN at [{cell}]", hint)


def mapping_items(mapping: Mapping[Any, Any]) -> tuple[Labels, list[Any]]:
    """A dict's keys and values. Keys that are positions are put in order."""
    keys = list(mapping)
    if all(isinstance(key, int | np.integer) for key in keys) and set(keys) == {*range(len(keys))}:
        keys.sort()
    return Labels.of(keys), [mapping[key] for key in keys]


def read_numbers(value: object, what: str, hint: str | None = None) -> tuple[Floats, Layout]:
    """A private copy of the user's finite numbers, and their labels."""
    if is_pandas(value):
        check_filled(value, what)
        return finite_array(value, what, hint), table_layout(value)
    labels, items = mapping_items(value) if isinstance(value, Mapping) else (None, value)
    if isinstance(items, list | tuple) and _holds_table(items):
        parts = [read_numbers(item, what, hint) for item in items]
        inner = next((layout for _, layout in parts if layout.labelled), parts[0][1])
        numbers = finite_array([conformed(*part, inner)[0] for part in parts], what, hint)
        return numbers, Layout(numbers.shape, (labels, *inner.axes))
    numbers = finite_array(items, what, hint)
    return numbers, Layout(numbers.shape, (labels, *[None] * numbers.ndim)[: numbers.ndim])


def _holds_table(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_table(item) for item in value if not isinstance(item, int | float))
    return isinstance(value, Mapping) or is_pandas(value)
