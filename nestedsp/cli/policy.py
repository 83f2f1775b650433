"""The commands of policies: train, simulate and evaluate."""

from functools import partial
from typing import Any

import click

from nestedsp.api.entry import as_policy
from nestedsp.api.options import KEYWORDS
from nestedsp.api.plan import DEFAULT_SAMPLER, TRAINING_CUTS
from nestedsp.api.problems import read_problem
from nestedsp.cli import flags
from nestedsp.cli.files import check_outputs, reader
from nestedsp.cli.flags import PROBLEM_HELP, Count, GroupedCommand, flag, group
from nestedsp.cli.output import print_json, print_tables, stray_output_to_stderr, tell, watched
from nestedsp.cli.running import start


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@group(
    "Training",
    flag("--gap X", float, "Stop when the interval is this share of the bound.", 0.01),
    flag("--iterations", Count(unlimited=True), "The most iterations, each of several paths."),
    flag("--seed", Count(0), "The same seed gives the same policy.", 0),
    flag("--validate", Count(2), "The fresh paths that the final interval comes from."),
    flag("--start F.h5", str, "Keep the cuts of this checkpoint where they still hold."),
    flags.risk,
    flag("--cuts NAME", str, "Cut strategy.", TRAINING_CUTS),
    flags.backend,
    flag("--without batching", str, "Leave every LP to the backend.", multiple=True),
)
@group(
    "Lattice",
    flag("--outcomes", Count(), "Sample a continuous or larger law to so many outcomes."),
    flag("--sampler NAME", str, "How they are drawn.", DEFAULT_SAMPLER),
    flag("--lattice", Count(), "Nodes a stage, where the process has no lattice of its own."),
    flag("--predictor/predictors NAME", str, "Data that foretell the future.", multiple=True),
    flag("--data PATHS.csv", str, "Fit the lattice to these paths, not to the process."),
)
@group("Output", flags.as_json, flags.quiet)
@flags.running
@flags.reading
def train(**given: Any) -> int:
    """Train a policy for a long horizon, with an interval round the optimum."""
    if "start" in given:
        check_outputs([given["checkpoint"]] if "checkpoint" in given else [], [given["start"]])
        given["start"] = watched("reading the policy", partial(as_policy, given["start"]))._trained
    return start("train", given)


@click.command(cls=GroupedCommand)
@click.argument("path", metavar="F.h5")
@group(
    "Paths",
    flag("--paths", Count(), "Draw so many fresh paths.", 1000),
    flag("--data PATHS.csv", str, "Follow the paths in this table."),
    flag("--validation", bool, "Follow a StochOptFormat file's validation scenarios."),
    flag("--seed", Count(0), "The same seed gives the same paths.", 0),
    flag("--model F.py", str, "The Python model, or a problem with another process."),
    flags.threads,
)
@group(
    "Output",
    flags.as_json,
    flag("--solution F.csv", str, "Write the data, decisions, duals and costs of every path."),
    flags.quiet,
)
def simulate(path: str, as_json: bool = False, solution: str = "", **given: Any) -> int:
    """Run the policy in a checkpoint on fresh paths, or on your own."""
    from nestedsp.report.simulated import simulation_table, write_simulation

    wait = (lambda phase, work: work()) if given.pop("quiet", False) else watched
    inputs = [path, *(given[key] for key in ("data", "model") if key in given)]
    check_outputs([solution] if solution else [], inputs)
    with stray_output_to_stderr():
        if "model" in given:
            given["model"] = wait("reading the model", partial(read_problem, [given["model"]]))
        simulation = wait("simulating", lambda: as_policy(path).simulate(**given))
    if as_json:
        print_json(simulation.to_dict())
    else:
        print_tables([simulation_table(simulation)])
    if solution:
        wait(f"writing {solution}", partial(write_simulation, simulation, solution))
        tell(f"Wrote {solution}")
    return 0


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@group(
    "Evaluating",
    flag("--decision F.csv", str, "The first stage's values: `name` and `value`.", required=True),
    flags.method,
    flags.solving,
)
@group("Output", flags.as_json, flags.solution, flags.quiet)
@flags.running
@flags.reading
def evaluate(decision: str, **given: Any) -> int:
    """Find the expected result of a given first decision.

    It is exact on a tree that can be listed. On any other, the later stages are trained.
    """
    from nestedsp.api.evaluating import fits_a_tree, with_first_decision

    check_outputs([given[key] for key in ("solution", "checkpoint") if key in given], [decision])
    with stray_output_to_stderr():
        problem = watched("reading the problem", reader(given["paths"], given))
    problem = with_first_decision(problem, decision)
    if fits_a_tree(problem):
        return start("solve", given, problem)
    for key in sorted(given.keys() - KEYWORDS["train"].keys() - {"paths", "as_json", "quiet"}):
        raise click.UsageError(f"--{key} needs a tree that can be listed.")
    return start("train", given, problem)


COMMANDS = [train, simulate, evaluate]
