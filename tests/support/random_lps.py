"""Awkward random batches for the compiled simplex, and HiGHS's answers to them."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.simplex import Jobs, Simplex, Target, Varying

SHAPES = ["plain", "degenerate", "badly scaled", "free columns", "rank deficient", "dense"]
CHANGES = {
    "shifts": [Target.SHIFT, Target.COUPLING],
    "costs": [Target.SHIFT, Target.COST],
    "everything": list(Target),
}


class RandomBatch:
    """An LP built around a feasible point and feasible duals, which jobs then disturb."""

    def __init__(self, seed, shape, changes, cuts=0, size=12, jobs=20):
        self.rng = rng = np.random.default_rng(seed)
        m, n = rng.integers(1, size), rng.integers(3, 2 * size)
        self.whole = shape == "degenerate"
        matrix = self.draw(m, n) * (rng.random((m, n)) < rng.uniform(2, 6) / min(m + 4, n))
        if shape == "dense":
            matrix += self.draw(m, n) * (rng.random((m, n)) < 0.5)
        if shape == "rank deficient":
            matrix[m // 2 :] = rng.integers(-1, 2, (m - m // 2, m // 2)) @ matrix[: m // 2]
            matrix[:, -1] = matrix[:, 0]
        x = self.draw(n)
        lower, upper, reduced = self.ends(x, 0.6 if shape == "free columns" else 0.25)
        row_lower, row_upper, duals = self.ends(matrix @ x, 0.4)
        spread = 3 * (shape == "badly scaled")
        r, c = (10 ** rng.uniform(-spread, spread, k) for k in (m, n))
        self.row, self.column = np.nonzero(matrix)
        self.data = {
            Target.SHIFT: np.zeros(m),
            Target.COUPLING: self.draw(m) * r * (rng.random(m) < 0.3),
            Target.COST: (reduced + duals @ matrix) * c,
            Target.COEFFICIENT: (matrix * r[:, None] * c)[self.row, self.column],
            Target.LOWER: lower / c,
            Target.UPPER: upper / c,
            Target.ROW_LOWER: row_lower * r,
            Target.ROW_UPPER: row_upper * r,
        }
        self.coupling = SimpleNamespace(
            row=np.arange(m), column=rng.integers(0, 3, m), value=self.data[Target.COUPLING]
        )
        self.places = [(Target.SHIFT, 0)] + [
            (target, index)
            for target in CHANGES[changes]
            for index in rng.permutation(len(self.data[target]))[:2]
        ]
        usual = np.array([self.data[target][index] for target, index in self.places])
        unit = [r[i] if t is Target.SHIFT else min(abs(self.data[t][i]), 1) for t, i in self.places]
        outcomes = usual + self.draw(jobs, len(usual)) * unit / 4
        states = self.draw(4, 3) / 4
        self.jobs = Jobs(states, rng.integers(0, 4, jobs), outcomes, np.arange(jobs))
        self.exits = np.array([rng.permutation(n)[:3] for _ in range(2)])
        self.future_cost = rng.uniform(0.1, 1, 4 if cuts else 0)
        exit_ = np.arange(cuts) % 2
        future = np.where((np.arange(cuts) > 3) & (rng.random(cuts) < 0.1), -1, np.arange(cuts) % 4)
        gradient, columns = self.draw(cuts, 3), self.exits[exit_]
        intercept = -(gradient**2).sum(axis=1) / 2 - (gradient * x[columns]).sum(axis=1)
        self.cuts = (exit_, future, intercept, gradient * c[columns])

    def draw(self, *shape):
        return self.rng.integers(-2, 3, shape) * 1.0 if self.whole else self.rng.normal(size=shape)

    def ends(self, inside, open_share):
        """Bounds around a point, and prices that the finite ones allow."""
        count, rng = len(inside), self.rng
        gaps = np.abs(self.draw(2, count)) * (rng.random(count) < 0.85)
        gaps[rng.random((2, count)) < open_share] = np.inf
        price = self.draw(count)
        price[np.isinf(np.where(price > 0, gaps[0], gaps[1]))] = 0.0
        return inside - gaps[0], inside + gaps[1], price

    def simplex(self):
        data = self.data
        starts = self.row.searchsorted(np.arange(len(data[Target.SHIFT]) + 1))
        lp = LinearProgram(
            data[Target.COST],
            *(data[target] for target in list(Target)[4:]),
            SparseRows(starts, self.column, data[Target.COEFFICIENT]),
        )
        varying = Varying(*np.array(self.places).T)
        simplex = Simplex(lp, self.coupling, varying, self.exits, self.future_cost)
        simplex.add_cuts(*self.cuts)
        return simplex

    def program(self, job, state=None):
        """The job's whole LP, dense, with every cut as a row."""
        data = {target: values.copy() for target, values in self.data.items()}
        for (target, index), value in zip(self.places, self.jobs.outcomes[job], strict=True):
            data[target][index] = value + (data[target][index] if target is Target.SHIFT else 0)
        state = self.jobs.states[self.jobs.state[job]] if state is None else state
        shift = data[Target.SHIFT] - data[Target.COUPLING] * state[self.coupling.column]
        exit_, future, intercept, gradient = self.cuts
        m, n, free = len(shift), len(data[Target.COST]), np.full(len(self.future_cost), np.inf)
        matrix, rows = np.zeros((m + len(exit_), n + len(free))), m + np.arange(len(exit_))
        matrix[self.row, self.column] = data[Target.COEFFICIENT]
        matrix[rows[:, None], self.exits[exit_]] = -gradient
        matrix[rows[future >= 0], n + future[future >= 0]] = 1.0
        return SimpleNamespace(
            cost=np.r_[data[Target.COST], self.future_cost],
            lower=np.r_[data[Target.LOWER], -free],
            upper=np.r_[data[Target.UPPER], free],
            matrix=matrix,
            row_lower=np.r_[data[Target.ROW_LOWER] + shift, intercept],
            row_upper=np.r_[data[Target.ROW_UPPER] + shift, intercept + np.inf],
        )

    def optimum(self, job, state=None):
        """By HiGHS; None if there is none."""
        p = self.program(job, state)
        rows, bounds = (
            LinearConstraint(p.matrix, p.row_lower, p.row_upper),
            Bounds(p.lower, p.upper),
        )
        found = milp(p.cost, constraints=rows, bounds=bounds, options={"presolve": False})
        return found.fun if found.status == 0 else None
