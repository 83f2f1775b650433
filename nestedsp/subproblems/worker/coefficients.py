"""The costs, coefficients and bounds in which the outcomes of one template differ."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, run_starts
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.simplex import Target
from nestedsp.problem.core import Kind
from nestedsp.problem.stages import StageData
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.members import member_values
from nestedsp.subproblems.template import Template

_TARGETS = {
    Kind.COST: [Target.COST],
    Kind.MATRIX: [Target.COEFFICIENT],
    Kind.LOWER: [Target.LOWER],
    Kind.UPPER: [Target.UPPER],
    Kind.FIXED: [Target.LOWER, Target.UPPER],
}


class RandomCoefficients:
    """Where a template's own numbers vary. A *set* is a vector of their values."""

    def __init__(self, stages: list[StageData], level: Level, template: Template) -> None:
        self._level, self._template = level, template
        kind, row, column, weight = self._places(stages)
        found = [(np.flatnonzero(kind == own), to) for own in _TARGETS for to in _TARGETS[own]]
        self._source = np.concatenate([places for places, _ in found])
        self._target = np.concatenate([np.full(len(places), to) for places, to in found])
        self._row, self._index = row[self._source], column[self._source]
        self._weight = np.where(self._target == Target.COST, weight[self._source], 1.0)
        in_matrix = self._target == Target.COEFFICIENT
        # The template lacks the coefficients that happen to be zero in its own coefficient set.
        matrix, width = template.lp.matrix, len(template.lp.cost)
        own = matrix.row_of_each_value() * width + matrix.columns
        varying = (self._row * width + self._index)[in_matrix]
        places = np.sort(np.concatenate([own, varying]))
        places = places[run_starts(places)]
        values = np.zeros(len(places))
        values[places.searchsorted(own)] = matrix.values
        counts = np.bincount(places // width, minlength=len(template.lp.row_lower))
        self.matrix = SparseRows(offsets(counts), places % width, values)
        self._index[in_matrix] = places.searchsorted(varying)

    def _places(self, stages: list[StageData]) -> tuple[Ints, Ints, Ints, Floats]:
        """Each random value's kind, its row and column in the LP, and its node's weight."""
        level, layout = self._level, self._template.shape.layout
        generations = self._template.generations
        kinds, rows, columns, weights = [], [], [], []
        for depth, (generation, varying) in enumerate(zip(generations, level.varying, strict=True)):
            data = stages[level.first_stage + depth]
            row, column, source = (place[varying] for place in data.entry_places())
            owner: Ints = np.arange(len(generation.outcome))
            kinds.append(np.tile(data.entry_kind[varying], len(owner)))
            rows.append(layout.row_start[depth] + owner[:, None] * data.height + row)
            origin = np.zeros(rows[-1].shape, dtype=np.int64)
            for earlier in range(depth, -1, -1):
                owning = stages[level.first_stage + earlier]
                start = layout.column_start[earlier] + owner * owning.width - owning.first_column
                origin[:, source == level.first_stage + earlier] = start[:, None]
                owner = generations[earlier].parent[owner]
            columns.append(origin + column)
            weight = data.sign * generation.slab(level.lattice[depth]).weight
            weights.append(weight.repeat(len(row)))
        return (
            np.concatenate(kinds),
            np.concatenate(rows, axis=None),
            np.concatenate(columns, axis=None),
            np.concatenate(weights),
        )

    def of(self, outcomes: Ints) -> tuple[Ints, Floats]:
        """Each subproblem's coefficient set, and the coefficient sets."""
        _, first, sets = np.unique(
            self._level.coefficient_set[outcomes], return_index=True, return_inverse=True
        )
        return sets, self.values(outcomes[first])

    def values(self, outcomes: Ints) -> Floats:
        level, generations = self._level, self._template.generations
        raw = member_values(level, generations, outcomes, level.varying)
        return raw.take(self._source, axis=1) * self._weight

    def varying(self) -> tuple[Ints, Ints]:
        """What each of `values` is to the compiled simplex, and its index there."""
        return self._target, self._index

    def in_proof(self, multipliers: Floats) -> Bools:
        """Which of `values` a proof of infeasibility may rest on."""
        in_matrix = self._target == Target.COEFFICIENT
        used = self._target != Target.COST
        used[in_matrix] = multipliers[self._row[in_matrix]] != 0
        return used

    def program(self, values: Floats) -> LinearProgram:
        lp = replace(self._template.lp, matrix=self.matrix)
        cost, lower, upper = self.columns(values)
        entries = self._filled(lp.matrix.values, Target.COEFFICIENT, values)
        matrix = replace(lp.matrix, values=entries)
        return replace(lp, cost=cost, lower=lower, upper=upper, matrix=matrix)

    def columns(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The costs and bounds of one set, or of each row of sets."""
        lp = self._template.lp
        return (
            self._filled(lp.cost, Target.COST, values),
            self._filled(lp.lower, Target.LOWER, values),
            self._filled(lp.upper, Target.UPPER, values),
        )

    def _filled(self, base: Floats, target: Target, values: Floats) -> Floats:
        filled, own = np.tile(base, (*values.shape[:-1], 1)), self._target == target
        filled[..., self._index[own]] = values[..., own]
        return filled
