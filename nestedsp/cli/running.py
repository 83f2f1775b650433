"""The commands that run something: solve, evpi, sample and resume."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import click

from nestedsp.api.options import split
from nestedsp.api.plan import Plan, refuse_as_written
from nestedsp.api.problems import read_problem
from nestedsp.api.results import Result
from nestedsp.api.run import Run
from nestedsp.cli import flags, sampling_flags
from nestedsp.cli.files import Outputs, reader
from nestedsp.cli.flags import PROBLEM_HELP, Count, GroupedCommand, flag, group
from nestedsp.cli.output import complain, print_json, print_tables, stray_output_to_stderr, tell
from nestedsp.problem.problem import Problem
from nestedsp.watch import AbandonedError

_EXIT_STATUS = {"optimal": 0, "sampled": 0, "trained": 0, "interrupted": 130}
_STYLES = {0: "green", 1: "red", 130: "yellow"}


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@group("Solving", flags.method, flags.max_iterations, flags.solving)
@group("Output", flags.as_json, flags.solution, flags.quiet)
@flags.running
@flags.reading
def solve(**given: Any) -> int:
    """Solve a problem on its whole scenario tree."""
    return start("solve", given)


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@group("Output", flags.as_json, flags.nodes, flags.solution, flags.quiet)
@group("Solving", flags.method, flags.max_iterations, flags.solving)
@flags.running
@flags.reading
def evpi(**given: Any) -> int:
    """Solve, then value perfect information at every node."""
    return start("evpi", given)


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@sampling_flags.sampling
@group("Output", flags.as_json, flags.nodes, flags.solution, flags.write_smps, flags.quiet)
@group("Solving", flags.method, flags.solving)
@flags.running
@flags.reading
def sample(**given: Any) -> int:
    """Solve a problem too large to list, on a sampled tree."""
    return start("sample", given)


@click.command(cls=GroupedCommand)
@click.argument("path", metavar="F.h5")
@group(
    "Resuming",
    flag("--model F.py", str, "The Python model that the run samples."),
    flag("--iterations", Count(unlimited=True), "A new limit on iterations, counting those done."),
    flag("--max-iterations", Count(unlimited=True), "The same, for solve and evpi."),
    flag("--tol X", float, "A new tolerance."),
    flag("--gap X", float, "A new gap, for train."),
    flag("--max-scenarios", Count(unlimited=True), "A larger scenario budget."),
    flag("--stochasticity X", float, "A new tolerance on local EVPI."),
    flag("--validate", Count(0), "Validate on this many fresh paths."),
)
@group("Output", flags.as_json, flags.nodes, flags.solution, flags.write_smps, flags.quiet)
@flags.running
def resume(path: str, model: str | None = None, **given: Any) -> int:
    """Go on from a checkpoint.

    A finished run prints its result, unless a limit or tolerance is changed. With --checkpoint
    the run goes on in another file, and F.h5 stays as it is.
    """
    as_json = given.pop("as_json", False)
    outputs = Outputs(given, [path] if model is None else [path, model], resumed=path)
    running, changes = split("resume", _with_progress(given))
    read_model = None if model is None else partial(read_problem, [model])
    with Run(running) as run:
        go_on = partial(run.resume, path, changes, read_model, needs_tree=outputs.are_wanted)
        return _conclude(run, go_on, outputs, as_json)


COMMANDS = [solve, evpi, sample, resume]


def start(command: str, given: dict[str, Any], problem: Problem | None = None) -> int:
    """Runs a command, and gives its exit status. `problem` is given if it is read already."""
    if command != "solve" and given.get("probabilities") == "as-written":
        refuse_as_written(command)
    as_json, paths = given.pop("as_json", False), given.pop("paths")
    read = reader(paths, given) if problem is None else lambda: problem
    outputs = Outputs(given, [*paths, *([given["data"]] if "data" in given else [])])
    own = {key: given.pop(key) for key in ("method", "max_iterations") if key in given}
    running, planned = split(command, _with_progress(given))
    with Run(running) as run:
        begin = partial(run.start, Plan.of(command, planned | own), read)
        return _conclude(run, begin, outputs, as_json)


def _with_progress(given: dict[str, Any]) -> dict[str, Any]:
    return {"progress": not given.pop("quiet", False)} | given


def _conclude(run: Run, execute: Callable[[], Result], outputs: Outputs, as_json: bool) -> int:
    try:
        with stray_output_to_stderr():
            result = execute()
    except KeyboardInterrupt:
        if as_json:
            from nestedsp.report.json import KEYS

            print_json(dict.fromkeys(KEYS) | {"status": "interrupted", "first_stage": {}})
        raise
    status = _EXIT_STATUS.get(result.status, 1)
    if as_json:
        print_json(result.to_dict())
        if result.message:
            tell(result.message)
    else:
        from nestedsp.report.tables import tables

        print_tables(tables(result), _STYLES[status])
    try:
        with redirect_stdout(sys.stderr):
            if outputs.are_wanted:
                run.write(result, partial(outputs.write, result))
    except AbandonedError as stop:
        complain("warning", f"{stop.message}; any file not reported as written is as it was")
        return _EXIT_STATUS.get(stop.status, 1)
    return status
