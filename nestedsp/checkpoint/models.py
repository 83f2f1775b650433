"""The problem of a saved run, and the check that a model given again is the same."""

from nestedsp.checkpoint import compare
from nestedsp.checkpoint.probe import fingerprint
from nestedsp.checkpoint.problem import process_from
from nestedsp.checkpoint.saved import SavedRun
from nestedsp.errors import CheckpointError, TooLargeError
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess

_DIFFERENCES_SHOWN = 5


def saved_problem(saved: SavedRun) -> Problem | None:
    """The run's problem; None if its process is Python code, which no checkpoint holds."""
    with saved.blamed():
        if saved.process["kind"] == "tree" and saved.tree is not None:
            return Problem(saved.core, TreeProcess(saved.tree), len(saved.tree))
        process = process_from(saved.process)
    return None if process is None else Problem(saved.core, process)


def check_model(saved: SavedRun, model: Problem) -> None:
    differences = compare.core_differences(saved.core, model.core)
    differences = differences or _data_differences(saved, model)
    if differences:
        lines = "".join(f"\n  - {line}" for line in differences[:_DIFFERENCES_SHOWN])
        raise CheckpointError(
            f"the model differs from the saved one:{lines}",
            str(saved.path),
            hint="Resume with the model as it was, or start a new run.",
        )


def _data_differences(saved: SavedRun, model: Problem) -> list[str]:
    if saved.process["kind"] == "tree" and saved.tree is not None:
        try:
            return list(compare.tree_differences(saved.core, saved.tree, model.tree()))
        except TooLargeError:
            return ["it has more scenarios than it had"]
    problem, given = saved_problem(saved), fingerprint(model)
    with saved.blamed():
        before = saved.process["fingerprint"] if problem is None else fingerprint(problem)
        return list(compare.process_differences(saved.core, before, given))
