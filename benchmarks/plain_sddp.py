"""A plain SDDP on highspy: a warm LP a stage, one path and one cut a stage an iteration.

It is the baseline of training.py, and takes independent right-hand sides and costs of at least 0.
"""

import time
from collections.abc import Iterator

import highspy
import numpy as np

from nestedsp import Problem
from nestedsp.arrays import Floats
from nestedsp.problem.unlisted import process_lattice
from nestedsp.training.program import Program, programs


class Stage:
    def __init__(self, program: Program, values: Floats, probability: Floats) -> None:
        self.program, self.probability = program, probability
        self.outcomes, lp = program.outcomes(values).table, program.lp
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.addVars(len(lp.cost) + 1, np.append(lp.lower, 0), np.append(lp.upper, np.inf))
        highs.changeColsCost(len(lp.cost) + 1, np.arange(len(lp.cost) + 1), np.append(lp.cost, 1))
        matrix = len(lp.matrix.values), lp.matrix.starts[:-1], lp.matrix.columns, lp.matrix.values
        highs.addRows(len(lp.row_lower), lp.row_lower, lp.row_upper, *matrix)
        self.links = np.zeros((len(lp.row_lower), len(program.state)))
        self.links[program.coupling.row, program.coupling.column] = program.coupling.value
        self.rows = np.union1d(program.shifted_rows, program.coupling.row).astype(np.int32)

    def solve(self, state: Floats, outcome: int) -> tuple[float, highspy.HighsSolution]:
        lp, rows, shift = self.program.lp, self.rows, -self.links @ state
        shift[self.program.shifted_rows] += self.outcomes[outcome, : len(self.program.shifted_rows)]
        ends = (lp.row_lower + shift)[rows], (lp.row_upper + shift)[rows]
        self.highs.changeRowsBounds(len(rows), rows, *ends)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            self.highs.run()
        return self.highs.getObjectiveValue(), self.highs.getSolution()

    def cut(self, state: Floats) -> tuple[float, Floats]:
        value, duals = 0.0, np.zeros(len(self.links))
        for outcome, probability in enumerate(self.probability):
            found, solution = self.solve(state, outcome)
            value += probability * found
            duals += probability * np.array(solution.row_dual[: len(duals)])
        gradient = -duals @ self.links
        return value - gradient @ state, gradient


def bounds(problem: Problem, seed: int = 0) -> Iterator[tuple[float, float]]:
    """The seconds spent and the bound, after each iteration."""
    began, rng = time.perf_counter(), np.random.default_rng(seed)
    lattice = process_lattice(problem.process, problem.core.stages)
    values = [step.values[step.edge_outcome] for step in lattice]
    chances = [step.edge_probability for step in lattice]
    stages = list(map(Stage, programs(problem.core, values), values, chances))
    while True:
        states: list[Floats] = [np.zeros(0)]
        for stage in stages[:-1]:
            outcome = rng.choice(len(stage.probability), p=stage.probability)
            x = np.array(stage.solve(states[-1], outcome)[1].col_value)
            states.append(x[stage.program.exit_columns])
        for number in range(len(stages) - 1, 0, -1):
            (intercept, gradient), above = stages[number].cut(states[number]), stages[number - 1]
            columns = np.append(above.program.exit_columns, len(above.program.lp.cost))
            above.highs.addRow(intercept, np.inf, len(columns), columns, np.append(-gradient, 1))
        yield time.perf_counter() - began, stages[0].solve(states[0], 0)[0]
