"""How outcomes and incoming states move the ends of a template's rows."""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.simplex import Target
from nestedsp.problem.stages import StageData
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.members import member_values
from nestedsp.subproblems.template import Template

Operator: TypeAlias = Floats | csr_array

_DENSE_CELLS = 50_000
"""Up to this size a dense product costs less than the overhead of a sparse one."""


class Shifts:
    """A subproblem adds one number to both ends of each of `rows`, and changes nothing else."""

    def __init__(
        self, stages: list[StageData], level: Level, number: int, template: Template
    ) -> None:
        self._level, self._template = level, template
        self._varies = bool(level.members[number] > 1)
        row: Ints = np.zeros(0, dtype=np.int64)
        column = row
        if self._varies:
            row, column = self._random_places(stages, template)
            self._leader_values = self._raw_values(template.generations[0].outcome)
        self._row = row
        self._rhs, self._entries = np.flatnonzero(column < 0), np.flatnonzero(column >= 0)
        self._entry_state = np.searchsorted(level.state, column[self._entries])
        moved = np.concatenate([template.coupling.row, row])
        self.rows = np.flatnonzero(np.bincount(moved)).astype(np.int32)
        row = np.searchsorted(self.rows, row)
        self._rhs_row, self._entry_row = row[self._rhs], row[self._entries]

    @cached_property
    def _by_state(self) -> Operator:
        coupling, width = self._template.coupling, len(self._level.state)
        moved = np.searchsorted(self.rows, coupling.row)
        return _operator(coupling.column, moved, -coupling.value, width, len(self.rows))

    @cached_property
    def _to_rows(self) -> Operator:
        return _gathering(self._entry_row, len(self.rows))

    @cached_property
    def _to_state(self) -> Operator:
        return _gathering(self._entry_state, len(self._level.state))

    def _random_places(self, stages: list[StageData], template: Template) -> tuple[Ints, Ints]:
        """The LP's row and the core's column (-1 for a right-hand side) of each of `values`."""
        rows, columns = [], []
        for depth, (generation, shifting) in enumerate(
            zip(template.generations, self._level.shifting, strict=True)
        ):
            data = stages[self._level.first_stage + depth]
            row, column, _ = data.entry_places()
            origin = (
                template.shape.layout.row_start[depth]
                + np.arange(len(generation.outcome)) * data.height
            )
            rows.append((origin[:, None] + row[shifting]).ravel())
            columns.append(np.tile(column[shifting], len(generation.outcome)))
        return template.shape.row_in_lp(np.concatenate(rows)), np.concatenate(columns)

    def _raw_values(self, outcomes: Ints) -> Floats:
        return member_values(
            self._level, self._template.generations, outcomes, self._level.shifting
        )

    def values(self, outcomes: Ints) -> Floats:
        """A row an outcome: shifts from the template, and coefficients on the state."""
        if not self._varies:
            return np.zeros((len(outcomes), 0))
        origin = self._leader_values.copy()
        origin[:, self._entries] = 0.0
        return self._raw_values(outcomes) - origin

    def varying(self) -> tuple[Ints, Ints]:
        """What each of `values` is to the compiled simplex, and its index there."""
        target, index = np.full(len(self._row), Target.SHIFT), self._row.copy()
        if len(self._entries):
            coupling, width = self._template.coupling, len(self._level.state)
            places = coupling.row * width + coupling.column
            order, wanted = np.argsort(places), index[self._entries] * width + self._entry_state
            target[self._entries] = Target.COUPLING
            index[self._entries] = order[places.searchsorted(wanted, sorter=order)]
        return target, index

    def of(self, outcomes: Ints, states: Floats, trial: Ints) -> tuple[Floats, Floats | None]:
        """Each subproblem's shifts; and, for `gradients`, how its state's coefficients differ."""
        if len(states) < len(trial):
            shifts = (states @ self._by_state).take(trial, axis=0)
        else:
            shifts = states[trial] @ self._by_state
        if not self._varies:
            return shifts, None
        change = self._raw_values(outcomes) - self._leader_values
        if not len(self._entries):
            shifts[:, self._rhs_row] += change
            return shifts, None
        shifts[:, self._rhs_row] += change[:, self._rhs]
        change = change[:, self._entries]
        shifts -= (change * states[:, self._entry_state][trial]) @ self._to_rows
        return shifts, change

    def gradients(self, duals: Floats, change: Floats | None) -> Floats:
        """Derivatives by the state, from derivatives by the shifts."""
        gradients = duals @ self._by_state.T
        if change is not None:
            gradients -= (change * duals[:, self._entry_row]) @ self._to_state
        return gradients


def _gathering(places: Ints, width: int) -> Operator:
    """Adds each column of a table to one of `width` places."""
    return _operator(np.arange(len(places)), places, np.ones(len(places)), len(places), width)


def _operator(row: Ints, column: Ints, value: Floats, height: int, width: int) -> Operator:
    if height * width > _DENSE_CELLS:
        return csr_array((value, (row, column)), shape=(height, width))
    dense = np.zeros((height, width))
    dense[row, column] = value
    return dense
