"""The problem that is left when the first decision is given."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.errors import InputError, UnsupportedError
from nestedsp.formats.sheet import Sheet, frame_sheet, read_sheet
from nestedsp.lp.mip import NOISE
from nestedsp.problem.core import Kind
from nestedsp.problem.problem import Problem
from nestedsp.training.by_name import elements
from nestedsp.wording import counted, listed, suggestion

_ROUNDING = 1e-9
"""A decision this share outside its bounds was rounded when it was written."""


def with_first_decision(problem: Problem, decision: Any) -> Problem:
    """The problem with the decision's variables fixed. The others stay free to be optimised."""
    core = problem.core
    names, lower, upper = core.column_names[core.columns(0)], core.lower.copy(), core.upper.copy()
    if not names:
        raise UnsupportedError("the first stage is random, so it has no one first decision")
    catalogue, entries, given = core.variables(), core.entries[0], np.zeros(len(names), dtype=bool)
    for name, value, file, line in _items(decision, names):
        try:
            own = catalogue.find(name, 0).places
        except InputError:
            hint = suggestion(name, names) or f"It has {listed(names)}."
            cause = f"the first stage has no variable {name!r}"
            raise InputError(cause, file, line, hint=hint) from None
        if given[own].any():
            raise InputError(f"{name} is given twice", file, line)
        if np.size(value) != len(own) or not np.isfinite(value).all():
            raise InputError(f"{name} needs {counted(len(own), 'finite value')}", file, line)
        if np.isin(entries.column[entries.kind >= Kind.LOWER], own).any():
            raise UnsupportedError(f"the random data set the bounds of {name}", file, line)
        value, given[own] = np.ravel(value), True
        if core.integer is not None:
            value = np.where(core.integer[own] & _is_whole(value), np.round(value), value)
            for at in np.flatnonzero(core.integer[own] & ~_is_whole(value))[:1]:
                cause = f"{names[own[at]]} is an integer, and cannot be {value[at]:.12g}"
                raise InputError(cause, file, line, hint="Round it, or relax the integers.")
        inside = np.clip(value, lower[own], upper[own])
        value = np.where(np.isclose(value, inside, _ROUNDING, _ROUNDING), inside, value)
        lower[own], upper[own] = np.maximum(lower[own], value), np.minimum(upper[own], value)
    if not given.any():
        source = os.fspath(decision) if isinstance(decision, str | os.PathLike) else None
        raise InputError("the decision gives no value", source)
    return replace(problem, core=replace(core, lower=lower, upper=upper))


def _is_whole(values: Floats) -> Bools:
    return np.abs(values - np.round(values)) <= NOISE


def fits_a_tree(problem: Problem) -> bool:
    """Whether the tree can be listed."""
    counts = problem.process.node_counts()
    return counts is not None and sum(counts) <= problem.max_nodes


def _items(decision: Any, names: tuple[str, ...]) -> list[tuple[str, Any, str | None, int | None]]:
    if isinstance(decision, str | os.PathLike):
        return _rows(read_sheet(decision), names)
    if hasattr(decision, "columns"):
        return _rows(frame_sheet(decision), names)
    try:
        named = isinstance(decision, Mapping) or hasattr(decision, "to_dict")
        pairs = decision.items() if named else zip(names, np.ravel(decision), strict=True)
        single = (pair for name, value in pairs for pair in elements(str(name), value))
        return [(name, np.asarray(value, float), None, None) for name, value in single]
    except (TypeError, ValueError):
        cause = f"a decision is a dict of numbers by name, or {len(names)} numbers in order"
        raise InputError(cause) from None


def _rows(sheet: Sheet, names: tuple[str, ...]) -> list[tuple[str, Any, str | None, int | None]]:
    name, value = sheet.column("name", "variable"), sheet.column("value")
    if (
        name is None
        and all(sheet.header)
        and len(sheet.rows) == 1
        and all(map(sheet.is_numeric, range(len(sheet.header))))
    ):
        heads = enumerate(sheet.header)
        return [(head, sheet.number(0, n), sheet.file, sheet.lines[0]) for n, head in heads]
    if len(sheet.header) != 2 and None in (name, value):
        raise sheet.error(None, "a decision needs the two columns `name` and `value`")
    if value is None and sheet.header[0] in names:
        raise sheet.error(None, f"{sheet.header[0]} needs a number, not {sheet.header[1]!r}")
    name, value = (0, 1) if name is None or value is None else (name, value)
    # A file from --solution has every node, and duals.
    only = {sheet.column("node"): "0", sheet.column("kind"): "primal"}
    return [
        (cells[name].removeprefix("'"), sheet.number(row, value), sheet.file, sheet.lines[row])
        for row, cells in enumerate(sheet.rows)
        if all(column is None or cells[column] == text for column, text in only.items())
    ]
