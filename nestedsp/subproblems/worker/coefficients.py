"""Small last-level subproblems that also differ in costs and coefficients, and bunching for them.

A change D of some coefficients acts on a basis like a shift of -Dx and a change of cost of -D'y.
Both x and y then follow from a linear system with one unknown for each row that D touches.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, run_starts
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram, SparseRows
from nestedsp.problem.stages import StageData
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.members import member_values
from nestedsp.subproblems.template import Template
from nestedsp.subproblems.worker.bunching import Region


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
        self._matrix = SparseRows(offsets(counts), places % width, values)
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
        values = member_values(
            self._level, self._template.generations, outcomes[first], self._level.varying
        )
        return sets, values * self._weight

    def program(self, values: Floats) -> LinearProgram:
        lp = self._template.lp
        cost, entries = lp.cost.copy(), self._matrix.values.copy()
        cost[self.cost_column], entries[self._entries] = values[self.is_cost], values[~self.is_cost]
        return replace(lp, cost=cost, matrix=replace(self._matrix, values=entries))


@dataclass(frozen=True, eq=False)
class Adapted:
    """A basis applied to some coefficient sets. Arrays are by coefficient set."""

    optimal: Bools
    """Whether it is dual feasible."""
    duals: Floats
    feedback: Floats
    """Turns the varying columns' unadjusted values into the shift of the varying rows."""
    cost_change: Floats


class CoefficientRegion:
    """A region found for one coefficient set, extended to the others."""

    def __init__(
        self,
        region: Region,
        coefficients: RandomCoefficients,
        values: Floats,
        lp: LinearProgram,
        basis: Basis,
        moving: Ints,
    ) -> None:
        self.region, self._coefficients = region, coefficients
        self._values, self._moving = values, moving
        rows, self._entry_row = np.unique(coefficients.row, return_inverse=True)
        both = np.concatenate([coefficients.column, coefficients.cost_column])
        columns, places = np.unique(both, return_inverse=True)
        self._entry_column, self._cost_place = np.split(places, [len(coefficients.column)])
        self._rows, self._shifted = rows, moving.searchsorted(rows)

        slope = np.zeros((len(lp.cost), len(moving)))
        slope[region.basic] = region.x_slope
        self._x, self._x_slope = region.x[columns], slope[columns]

        # Duals and reduced costs: as they are, then their rates by each varying column's cost.
        costs = np.zeros((len(lp.cost), 1 + len(columns)))
        costs[:, 0], costs[columns, 1 + np.arange(len(columns))] = lp.cost, 1.0
        matrix, tight = lp.dense(), basis[len(lp.cost) :] != BasisStatus.BASIC
        self._duals = np.zeros((len(matrix), costs.shape[1]))
        self._duals[tight] = np.linalg.solve(matrix[tight][:, region.basic].T, costs[region.basic])
        prices = np.vstack([costs - matrix.T @ self._duals, self._duals])
        lower, upper = (
            np.concatenate([lp.lower, lp.row_lower]),
            np.concatenate([lp.upper, lp.row_upper]),
        )
        loose = (basis != BasisStatus.BASIC) & (lower < upper)
        may_fall = loose & ((basis == BasisStatus.UPPER) | (lower == -np.inf))
        self._prices = np.vstack([prices[loose & (basis == BasisStatus.LOWER)], -prices[may_fall]])

    def adapt(self, values: Floats, tolerance: float) -> Adapted:
        change, is_cost = values - self._values, self._coefficients.is_cost
        cost = np.zeros((len(values), len(self._x)))
        cost[:, self._cost_place] = change[:, is_cost]
        matrix = np.zeros((len(values), len(self._rows), len(self._x)))
        matrix[:, self._entry_row, self._entry_column] = change[:, ~is_cost]
        identity = np.eye(len(self._rows))
        system = identity + matrix @ self._x_slope[:, self._shifted]
        regular = np.abs(np.linalg.det(system)) > 1e-9
        system[~regular] = identity
        inverse = np.linalg.inv(system)
        regular &= np.abs(inverse).max(axis=(1, 2), initial=0.0) < 1e5
        own = self._duals[self._rows]
        row_duals = np.einsum("vr,vrs->vs", own[:, 0] + cost @ own[:, 1:].T, inverse)
        effective = np.ones((len(values), 1 + len(self._x)))
        effective[:, 1:] = cost - np.einsum("vr,vrc->vc", row_duals, matrix)
        optimal = regular & ((effective @ self._prices.T).min(axis=1, initial=0.0) >= -tolerance)
        return Adapted(optimal, effective @ self._duals[self._moving].T, -inverse @ matrix, cost)

    def effective_shifts(self, adapted: Adapted, sets: Ints, shifts: Floats) -> Floats:
        """The shifts that have the same effect on the region's own coefficient set."""
        if len(self._rows):
            x = self._x + shifts @ self._x_slope.T
            shifts[:, self._shifted] += np.einsum("krc,kc->kr", adapted.feedback[sets], x)
        return shifts

    def extra_cost(self, adapted: Adapted, sets: Ints, shifts: Floats) -> Floats:
        x = self._x + shifts @ self._x_slope.T
        return np.einsum("kc,kc->k", adapted.cost_change[sets], x)
