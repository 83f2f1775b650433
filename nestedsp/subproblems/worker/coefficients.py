"""The costs and coefficients in which the outcomes of one template differ."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets, run_starts
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.simplex import Target
from nestedsp.problem.stages import StageData
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.members import member_values
from nestedsp.subproblems.template import Template


class RandomCoefficients:
    """Where a template's costs and coefficients vary. A *set* is a vector of their values."""

    def __init__(self, stages: list[StageData], level: Level, template: Template) -> None:
        self._level, self._template = level, template
        row, column, self._weight = self._places(stages)
        self.is_cost = row < 0
        self.cost_column = column[self.is_cost]
        self.row, self.column = row[~self.is_cost], column[~self.is_cost]
        # The template lacks the coefficients that happen to be zero in its own coefficient set.
        matrix, width = template.lp.matrix, len(template.lp.cost)
        own, varying = (
            matrix.row_of_each_value() * width + matrix.columns,
            self.row * width + self.column,
        )
        places = np.sort(np.concatenate([own, varying]))
        places = places[run_starts(places)]
        values = np.zeros(len(places))
        values[places.searchsorted(own)] = matrix.values
        counts = np.bincount(places // width, minlength=len(template.lp.row_lower))
        self.matrix = SparseRows(offsets(counts), places % width, values)
        self._entries = places.searchsorted(varying)

    def _places(self, stages: list[StageData]) -> tuple[Ints, Ints, Floats]:
        level, layout = self._level, self._template.shape.layout
        generations = self._template.generations
        rows, columns, weights = [], [], []
        for depth, (generation, varying) in enumerate(zip(generations, level.varying, strict=True)):
            data = stages[level.first_stage + depth]
            row, column, source = (place[varying] for place in data.entry_places())
            owner: Ints = np.arange(len(generation.outcome))
            rows.append(
                np.where(row < 0, -1, layout.row_start[depth] + owner[:, None] * data.height + row)
            )
            origin = np.zeros(rows[-1].shape, dtype=np.int64)
            for earlier in range(depth, -1, -1):
                owning = stages[level.first_stage + earlier]
                start = layout.column_start[earlier] + owner * owning.width - owning.first_column
                origin[:, source == level.first_stage + earlier] = start[:, None]
                owner = generations[earlier].parent[owner]
            columns.append(origin + column)
            weight = data.sign * generation.slab(level.lattice[depth]).weight
            weights.append(np.where(row < 0, weight[:, None], 1.0))
        return (
            np.concatenate(rows, axis=None),
            np.concatenate(columns, axis=None),
            np.concatenate(weights, axis=None),
        )

    def of(self, outcomes: Ints) -> tuple[Ints, Floats]:
        """Each subproblem's coefficient set, and the coefficient sets."""
        _, first, sets = np.unique(
            self._level.coefficient_set[outcomes], return_index=True, return_inverse=True
        )
        return sets, self.values(outcomes[first])

    def values(self, outcomes: Ints) -> Floats:
        level, generations = self._level, self._template.generations
        return member_values(level, generations, outcomes, level.varying) * self._weight

    def varying(self) -> tuple[Ints, Ints]:
        """What each of `values` is to the compiled simplex, and its index there."""
        index = np.empty(len(self.is_cost), dtype=np.int64)
        index[self.is_cost], index[~self.is_cost] = self.cost_column, self._entries
        return np.where(self.is_cost, Target.COST, Target.COEFFICIENT), index

    def program(self, values: Floats) -> LinearProgram:
        lp = self._template.lp
        cost, entries = lp.cost.copy(), self.matrix.values.copy()
        cost[self.cost_column], entries[self._entries] = values[self.is_cost], values[~self.is_cost]
        return replace(lp, cost=cost, matrix=replace(self.matrix, values=entries))
