"""The keywords that the entry points share. Each is named as its flag on the command line."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from nestedsp.checks import count_or_none, nonnegative
from nestedsp.events import Event
from nestedsp.files import PathLike

if TYPE_CHECKING:
    from nestedsp.benders.contract import SequencingProtocol
    from nestedsp.lp.contract import LpBackend
    from nestedsp.risk.contract import RiskMeasure
    from nestedsp.sampling.contract import Sampler
    from nestedsp.subproblems.cutting.contract import CutStrategy

Method: TypeAlias = Literal["auto", "benders", "extensive"]


class RunOptions(TypedDict, total=False):
    """Where and for how long one call runs. None of these changes the answer."""

    threads: int | None
    workers: int | None
    scheduler: str | None
    scheduler_file: PathLike | None
    worker_timeout: float | None
    time_limit: float | None
    checkpoint: PathLike | None
    checkpoint_every: float | None
    overwrite: bool
    progress: bool
    on_event: Callable[[Event], None] | None


class _Strategies(TypedDict, total=False):
    tol: float
    backend: "str | LpBackend"
    protocol: "str | SequencingProtocol"
    cuts: "str | CutStrategy"
    risk: "str | RiskMeasure | Sequence[str | RiskMeasure] | None"


class _SamplingLimits(TypedDict, total=False):
    iterations: int | None
    max_scenarios: int | None
    stochasticity: float
    validate: int


class SolveOptions(RunOptions, _Strategies, total=False):
    """The keywords of `solve` and `evpi`."""

    aggregate: str | Sequence[int]
    without: str | Collection[str]


class SampleOptions(SolveOptions, _SamplingLimits, total=False):
    """The keywords of `sample`."""

    method: Method
    strategy: str
    sampler: "str | Sampler"
    seed: int
    branching: int
    depth: int
    collapse_after: int
    collapse_from: int
    tails: str
    validation_trees: int
    validation_scenarios: int | None
    lookahead: int


class TrainOptions(RunOptions, total=False):
    """The keywords of `train`."""

    gap: float
    iterations: int | None
    seed: int
    validate: int | None
    outcomes: int | None
    sampler: "str | Sampler"
    lattice: int | None
    predictors: str | Sequence[str] | None
    data: Any
    start: Any
    risk: "str | RiskMeasure | Sequence[str | RiskMeasure] | None"
    cuts: "str | CutStrategy"
    backend: "str | LpBackend"
    without: str | Collection[str]


class ResumeOptions(RunOptions, _Strategies, _SamplingLimits, total=False):
    """The keywords of `resume`. A strategy is needed only if it was first given as an object."""

    max_iterations: int | None
    gap: float
    sampler: "str | Sampler"


KEYWORDS = {
    "solve": SolveOptions.__annotations__,
    "evpi": SolveOptions.__annotations__,
    "sample": SampleOptions.__annotations__,
    "train": TrainOptions.__annotations__,
    "resume": ResumeOptions.__annotations__,
}
READING = ("maximize", "relax_integers", "probabilities")
"""The keywords of the readers, which the command line takes beside the others."""


def split(function: str, options: Mapping[str, Any]) -> tuple[RunOptions, Any]:
    """Checks a function's keywords. Returns those of the run, and the rest."""
    for key in options.keys() - KEYWORDS[function].keys():
        from difflib import get_close_matches

        near = get_close_matches(key, KEYWORDS[function], n=1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        hint = "; give it to read_smps()" if key in READING else hint
        raise TypeError(f"{function}() got an unexpected keyword argument {key!r}{hint}")
    running: Any = {key: options[key] for key in options if key in RunOptions.__annotations__}
    for key in ("threads", "workers"):
        count_or_none(key, running.get(key))
    for key in ("worker_timeout", "time_limit", "checkpoint_every"):
        if running.get(key) is not None:
            nonnegative(key, running[key], finite=False)
    return running, {key: options[key] for key in options if key not in running}
