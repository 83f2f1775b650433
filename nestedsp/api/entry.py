"""The functions that run something.

A problem is a `Problem`, a `Model`, or a path in any form that the command line takes. Keywords
are named as the command line's flags, and `client` is a `distributed.Client` to run on. Ctrl-C
returns the best that is known, with the status `interrupted`.
"""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from nestedsp.api.commands.contract import Afterwards
from nestedsp.api.options import Method, ResumeOptions, SampleOptions, SolveOptions, split
from nestedsp.api.plan import Plan
from nestedsp.api.problems import ProblemLike, as_problem
from nestedsp.api.results import EvpiResult, Result, SampleResult
from nestedsp.api.run import Run
from nestedsp.files import PathLike

if TYPE_CHECKING:
    from distributed import Client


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
    return _start("solve", problem, client, split("solve", SolveOptions, options), own)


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
    result = _start("evpi", problem, client, split("evpi", SolveOptions, options), own)
    return cast(EvpiResult, result)


def sample(
    problem: ProblemLike, *, client: "Client | None" = None, **options: Unpack[SampleOptions]
) -> SampleResult:
    """Solve a sampled tree that grows where information is worth most. Its optimum is an estimate.

    Options: strategy, sampler, seed, iterations, max_scenarios, validate; stochasticity, branching,
    depth, collapse_after, collapse_from, tails; validation_trees, validation_scenarios, lookahead;
    method, and the options of `solve`.
    """
    result = _start("sample", problem, client, split("sample", SampleOptions, options), {})
    return cast(SampleResult, result)


def resume(
    path: PathLike,
    *,
    model: "ProblemLike | None" = None,
    client: "Client | None" = None,
    **options: Unpack[ResumeOptions],
) -> Result:
    """Go on from a checkpoint. The result has the class that the first call's would have had.

    `model` is needed only where a Python model is sampled. A finished run goes on if tol,
    iterations, max_iterations, max_scenarios, stochasticity or validate is changed. The options
    of `solve` that say where and for how long to run apply too.
    """
    running, changes = split("resume", ResumeOptions, options)
    with Run(running, client) as run:
        return run.resume(path, changes, None if model is None else partial(as_problem, model))


def load_result(path: PathLike) -> Result:
    """The result in a checkpoint, without solving. An unfinished run's is `interrupted`."""
    from nestedsp.api.resume import saved_result
    from nestedsp.checkpoint.saved import SavedRun

    return saved_result(SavedRun(path), Afterwards())


def _start(command: str, problem: object, client: Any, options: Any, own: dict[str, Any]) -> Result:
    running, planned = options
    plan = Plan.of(command, planned | own)
    with Run(running, client) as run:
        return run.start(plan, partial(as_problem, problem))
