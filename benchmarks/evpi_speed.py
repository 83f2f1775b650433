"""Local EVPI at all nodes on one thread, against one cold HiGHS solve for each node and path.

The baseline's LP runs from the node to the leaf only. Its time is that of `run()` alone, with
default options, and leaves out the leaves. Its values also check ours at every node.
"""

import argparse
import time

import highspy
import numpy as np
from cases import Case
from public import read

from nestedsp.execution.threads import ThreadExecutor
from nestedsp.problem.assemble import Assembly, Slab, assemble
from nestedsp.problem.stages import stage_data

TURNS = 5


def cold_solve(form: Assembly, given: np.ndarray) -> tuple[float, float]:
    """The optimum after these earlier decisions, and the seconds in the solver."""
    lp, coupling = form.lp, form.coupling
    shift = np.bincount(coupling.row, coupling.value * given[coupling.column], len(lp.row_lower))
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = len(lp.cost), len(shift)
    model.col_cost_, model.col_lower_, model.col_upper_ = lp.cost, lp.lower, lp.upper
    model.row_lower_, model.row_upper_ = lp.row_lower - shift, lp.row_upper - shift
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_, matrix.index_ = lp.matrix.starts, lp.matrix.columns
    matrix.value_ = lp.matrix.values
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(model)
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() + form.constant if solved else np.nan, seconds


def baseline(case: Case, leaves: np.ndarray) -> tuple[np.ndarray, int, float]:
    """These paths' part of each node's value with perfect information; their LPs and seconds."""
    tree, stages = case.tree, stage_data(case.core)
    informed = np.zeros(len(tree))
    informed[leaves] = case.solution.value[leaves]
    sign, count, total = -1 if case.core.maximize else 1, 0, 0.0
    for leaf in leaves:
        path = tree.ancestry(leaf)
        tables = [tree.values[stage][tree.outcome[[node]]] for stage, node in enumerate(path)]
        slabs = [Slab(values, np.zeros(1, dtype=int), np.ones(1)) for values in tables]
        places = path - tree.stage_start[: len(path)]
        given = np.concatenate([case.solution.primal[t][place] for t, place in enumerate(places)])
        for stage, node in enumerate(path[:-1]):
            value, seconds = cold_solve(assemble(stages, stage, slabs[stage:]), given)
            informed[node] += sign * value * np.prod(tree.probability[path[stage + 1 :]])
            count, total = count + 1, total + seconds
    return informed, count, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["wati-10-256", "sgpf5y6"])
    print(
        f"{'problem':13}{'cold LPs':>9}{'cold s':>8}{'our LPs':>9}{'our s':>7}{'ratio':>7}  error"
    )
    for name in parser.parse_args().names:
        case = Case.solve(read(name))
        runs, parts = [], []
        # Taking turns exposes both to the same changes in the machine's speed.
        for leaves in np.array_split(np.flatnonzero(case.tree.child_count == 0), TURNS):
            runs.append(case.evpi(ThreadExecutor(1)))
            parts.append(baseline(case, leaves))
        values, ours = sorted(runs, key=lambda run: run[1])[TURNS // 2]
        informed, count, cold = map(sum, zip(*parts, strict=True))
        error = np.abs(values.perfect_information - informed).max() / abs(values.value[0])
        times = f"{count:9}{cold:8.2f}{values.work.lps:9}{ours:7.2f}"
        print(f"{name:13}{times}{cold / ours:7.1f}  {error:.0e}", flush=True)


if __name__ == "__main__":
    main()
