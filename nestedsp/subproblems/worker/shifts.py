"""How outcomes and incoming states move the ends of a template's rows."""

from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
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
        self,
        stages: list[StageData],
        level: Level,
        number: int,
        template: Template,
        extra_rows: Ints,
    ) -> None:
        self._level, self._generations = level, template.generations
        coupling, width = template.coupling, len(level.state)
        self._varies = bool(level.members[number] > 1)
        row: Ints = np.zeros(0, dtype=np.int64)
        column = row
        if self._varies:
            row, column = self._random_places(stages, template)
            self._leader_values = self._values(template.generations[0].outcome)
        self.rows = np.flatnonzero(
            np.bincount(np.concatenate([coupling.row, row, extra_rows]))
        ).astype(np.int32)
        moved = np.searchsorted(self.rows, coupling.row)
        self._by_state = _operator(coupling.column, moved, -coupling.value, width, len(self.rows))

        row = np.searchsorted(self.rows, row)
        self._rhs, self._entries = np.flatnonzero(column < 0), np.flatnonzero(column >= 0)
        self._rhs_row, self._entry_row = row[self._rhs], row[self._entries]
        self._entry_state = np.searchsorted(level.state, column[self._entries])
        each, ones = np.arange(len(self._entries)), np.ones(len(self._entries))
        if len(each):
            self._to_rows = _operator(each, self._entry_row, ones, len(each), len(self.rows))
            self._to_state = _operator(each, self._entry_state, ones, len(each), width)

    def _random_places(self, stages: list[StageData], template: Template) -> tuple[Ints, Ints]:
        """The LP's row and the core's column (-1 for a right-hand side) of each of `_values`."""
        rows, columns = [], []
        for depth, (generation, shifting) in enumerate(
            zip(self._generations, self._level.shifting, strict=True)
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

    def _values(self, outcomes: Ints) -> Floats:
        return member_values(self._level, self._generations, outcomes, self._level.shifting)

    def of(self, outcomes: Ints, states: Floats, trial: Ints) -> tuple[Floats, Floats | None]:
        """Each subproblem's shifts; and, for `gradients`, how its state's coefficients differ."""
        if len(states) < len(trial):
            shifts = (states @ self._by_state).take(trial, axis=0)
        else:
            shifts = states[trial] @ self._by_state
        if not self._varies:
            return shifts, None
        change = self._values(outcomes) - self._leader_values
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


def _operator(row: Ints, column: Ints, value: Floats, height: int, width: int) -> Operator:
    if height * width > _DENSE_CELLS:
        return csr_array((value, (row, column)), shape=(height, width))
    dense = np.zeros((height, width))
    dense[row, column] = value
    return dense
