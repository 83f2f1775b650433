"""A plugin of every kind, written against release 0.1.0. It must keep working as it stands."""

from dataclasses import dataclass

import highspy
import numpy as np

from nestedsp.plugin import BasisStatus, Direction, LpStatus, Sample, hookimpl

HEARD = []

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LpStatus.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: LpStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
}
_RESTS = {
    BasisStatus.LOWER: highspy.HighsBasisStatus.kLower,
    BasisStatus.BASIC: highspy.HighsBasisStatus.kBasic,
    BasisStatus.UPPER: highspy.HighsBasisStatus.kUpper,
}


class Solver:
    """Has the required methods and no other, and gives no rays."""

    def load(self, lp):
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.addVars(len(lp.cost), lp.lower, lp.upper)
        self._highs.changeColsCost(len(lp.cost), np.arange(len(lp.cost)), lp.cost)
        self.add_rows(lp.row_lower, lp.row_upper, lp.matrix)

    def set_row_bounds(self, rows, lower, upper):
        for row, low, high in zip(rows, lower, upper, strict=True):
            self._highs.changeRowBounds(row, low, high)

    def set_column_bounds(self, columns, lower, upper):
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add_rows(self, lower, upper, rows):
        entries = len(rows.values), rows.starts, rows.columns, rows.values
        self._highs.addRows(len(lower), lower, upper, *entries)

    def delete_rows(self, rows):
        self._highs.deleteRows(len(rows), rows)

    def solve(self, settings):
        for side in ("primal", "dual"):
            self._highs.setOptionValue(f"{side}_feasibility_tolerance", settings.tolerance)
        self._highs.run()
        return _STATUSES.get(self._highs.getModelStatus(), LpStatus.FAILED)

    def objective(self):
        return self._highs.getObjectiveValue()

    def primal(self):
        return np.array(self._highs.getSolution().col_value)

    def duals(self):
        return np.array(self._highs.getSolution().row_dual)

    def dual_ray(self):
        return None

    def basis(self):
        basis, codes = self._highs.getBasis(), {rest: code for code, rest in _RESTS.items()}
        return np.array([codes.get(s, 0) for s in basis.col_status + basis.row_status], np.int8)

    def set_basis(self, basis):
        given, columns = highspy.HighsBasis(), self._highs.getNumCol()
        rests = [_RESTS[code] for code in basis]
        given.col_status, given.row_status, given.alien = rests[:columns], rests[columns:], True
        self._highs.setBasis(given)

    def pivots(self):
        return max(0, self._highs.getInfo().simplex_iteration_count)


class Backend:
    def create(self):
        return Solver()


@dataclass
class Alternating:
    """Goes back at every `period`th question, and so has state."""

    period: int = 2
    asked: int = 0

    def direction(self, position):
        self.asked += 1
        back = position.arrived is Direction.BACK or self.asked % self.period == 0
        return Direction.BACK if back and position.new_cuts else Direction.FORWARD

    def get_state(self):
        return {"asked": self.asked}

    def set_state(self, state):
        self.asked = state["asked"]


class Halves:
    def group(self, children):
        return (children.values > children.probabilities @ children.values).astype(int)


class Plain:
    def sample(self, request):
        draws = request.distribution.simulate(request.rng, request.count)
        return Sample(draws, np.full(request.count, 1 / request.count))


@hookimpl
def nestedsp_backends():
    return {"frozen": Backend}


@hookimpl
def nestedsp_protocols():
    return {"frozen": Alternating}


@hookimpl
def nestedsp_cuts():
    return {"frozen": Halves}


@hookimpl
def nestedsp_samplers():
    return {"frozen": Plain}


@hookimpl
def nestedsp_event(event):
    HEARD.append(event)
