"""The functions that run something.

A problem is a `Problem`, a `Model`, or a path in any form that the command line takes. Keywords
are named as the command line's flags, and `client` is a `distributed.Client` to run on. Ctrl-C
returns the best that is known, with the status `interrupted`.
"""

import os
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from nestedsp.api.commands.contract import Afterwards
from nestedsp.api.options import (
    Method,
    ResumeOptions,
    SampleOptions,
    SolveOptions,
    TrainOptions,
    split,
)
from nestedsp.api.plan import Plan
from nestedsp.api.problems import ProblemLike, as_problem
from nestedsp.api.results import EvpiResult, Result, SampleResult, TrainResult
from nestedsp.api.run import Run
from nestedsp.errors import InputError
from nestedsp.files import PathLike

if TYPE_CHECKING:
    from distributed import Client

    from nestedsp.api.policy import Policy, Simulation


def solve(
    problem: ProblemLike,
    *,
    method: Method = "auto",
    max_iterations: int | None = None,
    client: "Client | None" = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Solve the whole tree. An infeasible or unbounded problem is a result, not an error.

    The method `auto` chooses between nested Benders and the extensive form. Giving max_iterations,
    aggregate, protocol, cuts, without or a cluster selects Benders.

    Options: tol, risk, aggregate, backend, protocol, cuts, without; threads, workers, scheduler,
    scheduler_file, worker_timeout, time_limit; checkpoint, checkpoint_every, overwrite; progress,
    on_event.
    """
    own = {"method": method, "max_iterations": max_iterations}
    return _start("solve", problem, client, options, own)


def evpi(
    problem: ProblemLike,
    *,
    method: Method = "auto",
    max_iterations: int | None = None,
    client: "Client | None" = None,
    **options: Unpack[SolveOptions],
) -> EvpiResult:
    """Solve, then find local EVPI at every node and the value of the stochastic solution.

    The options are those of `solve`.
    """
    own = {"method": method, "max_iterations": max_iterations}
    return cast(EvpiResult, _start("evpi", problem, client, options, own))


def sample(
    problem: ProblemLike, *, client: "Client | None" = None, **options: Unpack[SampleOptions]
) -> SampleResult:
    """Solve a sampled tree that grows where information is worth most. Its optimum is an estimate.

    Options: strategy, sampler, seed, iterations, max_scenarios, validate; stochasticity, branching,
    depth, collapse_after, collapse_from, tails; validation_trees, validation_scenarios, lookahead;
    method, and the options of `solve`.
    """
    return cast(SampleResult, _start("sample", problem, client, options, {}))


def train(
    problem: ProblemLike, *, client: "Client | None" = None, **options: Unpack[TrainOptions]
) -> TrainResult:
    """Train a policy by sampled passes over a lattice, until its interval is as tight as `gap`.

    Options: gap, iterations, seed, validate; outcomes, sampler, lattice, predictors, data; start,
    a policy whose cuts to keep; risk, cuts, backend, without; and those of `solve` for running.
    """
    if options.get("start") is not None:
        options["start"] = as_policy(options["start"])._trained
    return cast(TrainResult, _start("train", problem, client, options, {}))


def simulate(
    policy: "Policy | Result | PathLike", paths: int | None = None, **options: Any
) -> "Simulation":
    """`Policy.simulate`, of a policy, a result or a checkpoint."""
    return as_policy(policy).simulate(paths, **options)


def evaluate(problem: ProblemLike, decision: Any, **options: Any) -> Result:
    """The expected result if the first stage takes `decision`, and the later ones are optimal.

    `decision` is a dict by name, numbers in order, or the path of a CSV file. It is `solve` that
    runs, with its options; or `train`, if the tree is too large to list.
    """
    from nestedsp.api.evaluating import fits_a_tree, with_first_decision

    fixed = with_first_decision(as_problem(problem), decision)
    return solve(fixed, **options) if fits_a_tree(fixed) else train(fixed, **options)


def as_policy(given: "Policy | Result | PathLike") -> "Policy":
    """The policy of a result or of a checkpoint."""
    from nestedsp.api.policy import Policy

    found = load_result(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(found, Result) and found._policy is None:
        cause = f"a run that ended as '{found.status}' has no policy"
        file = None if found is given else str(given)
        raise InputError(cause, file, hint="`train` gives one, and so does an optimal `solve`.")
    if not isinstance(found, Result | Policy):
        raise TypeError(f"expected a Policy, a Result or a path, not {type(given).__name__}")
    return found.policy if isinstance(found, Result) else found


def resume(
    path: PathLike,
    *,
    model: "ProblemLike | None" = None,
    client: "Client | None" = None,
    **options: Unpack[ResumeOptions],
) -> Result:
    """Go on from a checkpoint. The result has the class that the first call's would have had.

    `model` is needed only where a Python model is sampled. A finished run goes on if tol, gap,
    iterations, max_iterations, max_scenarios, stochasticity or validate is changed. The options
    of `solve` that say where and for how long to run apply too.
    """
    running, changes = split("resume", options)
    with Run(running, client) as run:
        return run.resume(path, changes, None if model is None else partial(as_problem, model))


def load_result(path: PathLike) -> Result:
    """The result in a checkpoint, without solving. An unfinished run's is `interrupted`."""
    from nestedsp.api.resume import saved_result
    from nestedsp.checkpoint.saved import SavedRun

    return saved_result(SavedRun(path), Afterwards())


def _start(command: str, problem: object, client: Any, options: Any, own: dict[str, Any]) -> Result:
    running, planned = split(command, options)
    plan = Plan.of(command, planned | own)
    with Run(running, client) as run:
        return run.start(plan, partial(as_problem, problem))
