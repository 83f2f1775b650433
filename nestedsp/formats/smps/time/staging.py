"""Joins a core file and its periods into a core sorted by stage."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.errors import InputError, TooLargeError, UnsupportedError
from nestedsp.formats.limits import Limits, raise_hint
from nestedsp.formats.smps.core.file import OBJECTIVE, Mps
from nestedsp.formats.smps.time.file import Periods
from nestedsp.problem.core import Core, Entries
from nestedsp.wording import suggestion

StageOf: TypeAlias = Mapping[str, int] | Callable[[str], int | None]


def staged_core(mps: Mps, periods: Periods, maximize: bool) -> Core:
    """The core, as yet without random entries."""
    row, column, value = np.asarray(mps.row), np.asarray(mps.column), np.asarray(mps.value)
    row_names = [name for name, index in mps.rows.items() if index >= 0]
    column_names = list(mps.columns)
    height, width, stages = len(row_names), len(column_names), len(periods.names)
    inside = np.flatnonzero((row >= 0) & (value != 0))
    for linking in inside[periods.column[column[inside]] > periods.row[row[inside]]][:1]:
        i, j = row[linking], column[linking]
        cause = linking_cause(
            row_names[i],
            periods.names[periods.row[i]],
            column_names[j],
            periods.names[periods.column[j]],
        )
        hint = "Check the periods, or move the row to the period of its latest column."
        raise mps.records.error(cause, hint, line=mps.line[linking], kind=UnsupportedError)

    rows, columns = (np.argsort(stage, kind="stable") for stage in (periods.row, periods.column))
    places = np.argsort(rows)[row[inside]], np.argsort(columns)[column[inside]]
    cost = np.zeros(width)
    cost[column[row == OBJECTIVE]] = value[row == OBJECTIVE]
    return Core(
        name=mps.records.title or "",
        objective_name=mps.objective or "objective",
        stage_names=periods.names,
        column_names=tuple(column_names[j] for j in columns.tolist()),
        row_names=tuple(row_names[i] for i in rows.tolist()),
        column_start=offsets(np.bincount(periods.column, minlength=stages)),
        row_start=offsets(np.bincount(periods.row, minlength=stages)),
        cost=cost[columns],
        lower=_dense(mps.lower, width, 0.0)[columns],
        upper=_dense(mps.upper, width, math.inf)[columns],
        sense=np.array(mps.sense, dtype=np.int8)[rows],
        rhs=_dense(mps.rhs, height, 0.0)[rows],
        range=_dense(mps.range, height, math.nan)[rows],
        matrix=csr_array((value[inside], places), shape=(height, width)),
        entries=(Entries.of([]),) * stages,
        constant=0.0 + mps.constant_sign * mps.rhs.get(OBJECTIVE, 0.0),
        maximize=maximize or bool(mps.maximize),
        sense_assumed=not maximize and mps.maximize is None and not mps.dialect.minimises,
        integer=np.isin(columns, mps.integers) if mps.integers else None,
    )


def linking_cause(row: str, row_period: str, column: str, column_period: str) -> str:
    return (
        f"linking rows are not supported: row {row!r} of period {row_period!r} "
        f"uses column {column!r} of the later period {column_period!r}"
    )


def _dense(values: dict[int, float], size: int, default: float) -> Floats:
    dense = np.full(size, default)
    places = [place for place in values if place >= 0]
    dense[places] = [values[place] for place in places]
    return dense


def assigned_periods(mps: Mps, columns: StageOf, rows: StageOf | None, limits: Limits) -> Periods:
    """Periods from stage numbers. A row without one goes to the stage of its latest column."""
    column = _stage_numbers(mps, "column", list(mps.columns), columns, limits)
    for missing in np.flatnonzero(column < 0)[:1]:
        name = list(mps.columns)[missing]
        raise InputError(f"no stage is given for column {name!r}", mps.records.source.name)
    row_names = [name for name, index in mps.rows.items() if index >= 0]
    given = _stage_numbers(mps, "row", row_names, rows or {}, limits)
    inside = (np.asarray(mps.row) >= 0) & (np.asarray(mps.value) != 0)
    latest = np.zeros(len(row_names), dtype=np.int64)
    np.maximum.at(latest, np.asarray(mps.row)[inside], column[np.asarray(mps.column)[inside]])
    row = np.where(given < 0, latest, given)
    stages = max(column.max(), row.max(initial=0)) + 1
    return Periods(tuple(f"STAGE{stage}" for stage in range(stages)), row, column)


def _stage_numbers(mps: Mps, what: str, names: list[str], of: StageOf, limits: Limits) -> Ints:
    """The stage of each name; -1 where none is given."""
    file = mps.records.source.name
    if isinstance(of, Mapping):
        for name in sorted(of.keys() - set(names))[:1]:
            raise InputError(f"unknown {what} {name!r}", file, hint=suggestion(name, names))
        of = of.get
    stages = [of(name) for name in names]
    for name, stage in zip(names, stages, strict=True):
        if stage is not None and (not isinstance(stage, int | np.integer) or stage < 0):
            cause = f"the stage of {what} {name!r} must be a whole number from 0, not {stage!r}"
            raise InputError(cause, file)
        if stage is not None and stage >= limits.stages:
            cause = f"stage {stage} of {what} {name!r} is past the limit of {limits.stages:,}"
            raise TooLargeError(cause, file, hint=raise_hint("stages"))
    return np.array([-1 if stage is None else stage for stage in stages], dtype=np.int64)
