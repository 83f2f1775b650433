"""Other solvers on the same problems, each in a process of its own."""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path

import highspy
import numpy as np
import public

from nestedsp import Problem
from nestedsp.problem.assemble import assemble, by_node, tree_slabs
from nestedsp.problem.stages import stage_data


@dataclass(frozen=True)
class Answer:
    method: str
    status: str
    """ "optimal", "limit", or what went wrong."""
    seconds: float = float("nan")
    objective: float | None = None
    peak_mib: float = float("nan")


def highs(name: str, method: str, limit: float) -> Answer:
    return highs_on(public.read(name), method, limit)


def highs_on(problem: Problem, method: str, limit: float) -> Answer:
    """`run()` alone on the extensive form, with default options."""
    assembly = assemble(stage_data(problem.core), 0, tree_slabs(problem.tree()))
    ours, lp = assembly.lp, highspy.HighsLp()
    lp.num_col_, lp.num_row_, lp.offset_ = len(ours.cost), len(ours.row_lower), assembly.constant
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = ours.cost, ours.lower, ours.upper
    lp.row_lower_, lp.row_upper_ = ours.row_lower, ours.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = ours.matrix.starts.astype(np.int32)
    lp.a_matrix_.index_ = ours.matrix.columns.astype(np.int32)
    lp.a_matrix_.value_ = ours.matrix.values
    if (integer := problem.core.integer) is not None:
        whole = by_node(problem.core, problem.tree(), integer).tolist()
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("solver", method)
    solver.setOptionValue("time_limit", limit)
    solver.passModel(lp)
    start = time.perf_counter()
    solver.run()
    seconds = time.perf_counter() - start
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    objective = solver.getObjectiveValue() * (-1 if problem.core.maximize else 1)
    return Answer(method, "limit" if "limit" in status else status, seconds, objective, _peak())


def scip(name: str, method: str, limit: float) -> Answer:
    """`optimize()` alone, on the SMPS files."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("reading/storeader/usebenders", method == "benders")
    with tempfile.TemporaryDirectory() as scratch:
        names = ["p.cor", "p.tim", "p.sto"]
        for link, source in zip(names, public.files(name), strict=True):
            Path(scratch, link).symlink_to(source.resolve())
        Path(scratch, "p.smps").write_text("\n".join([*names, ""]))
        try:
            model.readProblem(str(Path(scratch, "p.smps")))
        except Exception:  # PySCIPOpt raises the base class.
            return Answer(method, "cannot read")
    model.setParam("limits/time", limit)
    start = time.perf_counter()
    model.optimize()
    seconds, status = time.perf_counter() - start, model.getStatus()
    objective = model.getObjVal() if status == "optimal" else None
    return Answer(method, "limit" if "limit" in status else status, seconds, objective, _peak())


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


Peer = Callable[[str, str, float], Answer]


def _serve(pipe: Connection, peer: Peer, name: str, method: str, limit: float) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    pipe.send(peer(name, method, limit))


def side_by_side(
    peer: Peer, name: str, methods: tuple[str, str], limit: float, race: bool
) -> list[Answer]:
    """Each method on a core of its own. In a `race`, an optimal one soon ends the other."""
    context, running, answers = multiprocessing.get_context("spawn"), {}, []
    for method in methods:
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_serve, args=(theirs, peer, name, method, limit))
        process.start()
        theirs.close()
        running[ours] = (method, process)
    deadline = time.monotonic() + limit + 10
    try:
        while running and (ready := wait(list(running), max(deadline - time.monotonic(), 0))):
            method, process = running.pop(ready[0])
            try:
                answers.append(ready[0].recv())
            except EOFError:
                answers.append(Answer(method, "crashed"))
            process.join()
            if race and answers[-1].status == "optimal":
                deadline = min(deadline, time.monotonic() + 1)
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
    return answers + [Answer(method, "limit") for method, _ in running.values()]
