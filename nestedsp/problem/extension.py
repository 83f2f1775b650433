"""Adds columns and rows to the stages of a core."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from nestedsp.arrays import Ints, offsets
from nestedsp.errors import InputError
from nestedsp.problem.core import Core, Entries, Sense


@dataclass
class Extension:
    """New columns and rows are numbered after the core's, until `extended` sorts all by stage."""

    core: Core
    _columns: list[tuple[int, str, float, float, float]] = field(default_factory=list)
    _rows: list[tuple[int, str, int, float]] = field(default_factory=list)
    _terms: list[tuple[int, int, float]] = field(default_factory=list)

    def column(
        self, stage: int, name: str, cost: float = 0, lower: float = -np.inf, upper: float = np.inf
    ) -> int:
        self._columns.append((stage, name, cost, lower, upper))
        return len(self.core.cost) + len(self._columns) - 1

    def row(self, stage: int, name: str, terms: dict[int, float], sense: Sense, rhs: float) -> int:
        row = len(self.core.rhs) + len(self._rows)
        self._rows.append((stage, name, sense, rhs))
        self._terms += [(row, column, value) for column, value in terms.items() if value]
        return row

    def extended(self, entries: list[Entries]) -> Core:
        """The new core, with these random places in place of its own."""
        core = self.core
        column_stage, column_names, cost, lower, upper = zip(*self._columns, strict=True)
        row_stage, row_names, sense, rhs = zip(*self._rows, strict=True)
        for name in sorted({*column_names, *row_names} & {*core.column_names, *core.row_names}):
            raise InputError(f"the name {name} is needed for a column or row that is to be added")
        columns, column_start = _by_stage(core.column_start, column_stage)
        rows, row_start = _by_stage(core.row_start, row_stage)
        old, (row, column, value) = coo_array(core.matrix), zip(*self._terms, strict=True)
        # The extra -1 serves entries without a row or a column.
        new_row, new_column = np.append(rows.argsort(), -1), np.append(columns.argsort(), -1)
        places = new_row[np.append(old.row, row)], new_column[np.append(old.col, column)]
        whole = None if core.integer is None else np.pad(core.integer, (0, len(cost)))[columns]
        return replace(
            core,
            column_names=tuple(map((core.column_names + column_names).__getitem__, columns)),
            row_names=tuple(map((core.row_names + row_names).__getitem__, rows)),
            column_start=column_start,
            row_start=row_start,
            cost=np.append(core.cost, cost)[columns],
            lower=np.append(core.lower, lower)[columns],
            upper=np.append(core.upper, upper)[columns],
            sense=np.append(core.sense, sense)[rows],
            rhs=np.append(core.rhs, rhs)[rows],
            range=np.append(core.range, np.full(len(rhs), np.nan))[rows],
            matrix=csr_array((np.append(old.data, value), places), (len(rows), len(columns))),
            entries=tuple(Entries(e.kind, new_row[e.row], new_column[e.column]) for e in entries),
            integer=whole,
        )


def _by_stage(start: Ints, added: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The order that puts each stage's new items after its old ones, and the stages' starts."""
    stage = np.append(np.repeat(np.arange(len(start) - 1), np.diff(start)), added)
    return np.argsort(stage, kind="stable"), offsets(np.bincount(stage, minlength=len(start) - 1))
