"""The groups of flags that several commands share.

A flag that is not given is left out of the call, so every default lives in the Python API.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import click

from nestedsp.api.plan import DEFAULTS, METHODS
from nestedsp.benders.settings import TECHNIQUES, Settings
from nestedsp.execution.cluster import WORKER_TIMEOUT

Decorator: TypeAlias = Callable[[Any], Any]

PROBLEM_HELP = """PROBLEM is three SMPS files in any order, their common stem, a folder, a .smps
listing, NAME.sof.json, NAME.problem.json, or model.py[:name]."""
LIMITS = {
    "nodes": "listed nodes",
    "stages": "stages",
    "values": "random values",
    "line_length": "bytes in a line",
    "file_size": "bytes in an unpacked file",
}


class Count(click.ParamType):  # type: ignore[type-arg]  # Generic only in newer releases.
    """A whole number, which may be written as 1e6 or 1_000_000."""

    name = "N"

    def __init__(self, least: int = 1, unlimited: bool = False) -> None:
        self._least = least
        self._unlimited = unlimited

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = str(value).lower()
        if self._unlimited and text == "none":
            return None
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            number = float("nan")
        if not (number >= self._least and number % 1 == 0):
            self.fail(f"{value!r} is not a whole number of at least {self._least}.", param, ctx)
        return int(number)


class Flag(click.Option):
    """An option that the help lists under a heading."""

    heading = "Options"


class GroupedCommand(click.Command):
    """Calls its function with the flags that were given, and groups its help by heading."""

    def invoke(self, ctx: click.Context) -> Any:
        default = click.core.ParameterSource.DEFAULT
        ctx.params = {k: v for k, v in ctx.params.items() if ctx.get_parameter_source(k) != default}
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Output"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def flag(name: str, kind: Any, text: str, default: object = None, **more: Any) -> Decorator:
    """Declares a flag. `name` may end with a name for its value; `default` is only shown."""
    name, _, metavar = name.partition(" ")
    text = text if default is None else f"{text}  [default: {default}]"
    typed = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar or None}
    return click.option(*name.split("/"), help=text, cls=Flag, **typed, **more)


def group(heading: str, *decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        function = reduce(lambda inner, outer: outer(inner), reversed(decorators), function)
        for parameter in function.__click_params__:
            vars(parameter).setdefault("heading", heading)
        return function

    return apply


problem = click.argument("paths", metavar="PROBLEM", nargs=-1, required=True)
as_json = flag("--json/as_json", bool, "Print one JSON object on standard output.")
quiet = flag("-q/--quiet", bool, "Show no progress.")
solution = flag("--solution F.csv", str, "Write every node's primal values and duals.")
nodes = flag("--nodes F.csv", str, "Write every node's value and local EVPI.")
write_smps = flag("--write-smps STEM", str, "Write the sampled tree as SMPS files.")
method = flag("--method", click.Choice(METHODS), "Nested Benders, one LP, or either.", METHODS[0])
max_iterations = flag("--max-iterations", Count(), "Stop after this many Benders iterations.")
backend = flag("--backend NAME", str, "LP solver; see `nestedsp plugins`.", DEFAULTS["backend"])
threads = flag("--threads", Count(), "Run on this many threads.", "one a core")
risk = flag("--risk NAME", str, "Risk measure, such as cvar:tail=0.1,weight=0.5.", "expectation")

reading = group(
    "Reading",
    flag("--maximize", bool, "Maximise, whatever the files say."),
    flag("--relax-integers", bool, "Take integer columns as continuous."),
    flag(
        "--probabilities",
        click.Choice(["check", "normalise", "as-written"]),
        "check normalises a sum within 2% of 1, and refuses any other.",
        "check",
    ),
    *(
        flag(f"--max-{name.replace('_', '-')}", Count(), f"Refuse more than N {what}.")
        for name, what in LIMITS.items()
    ),
)
solving = group(
    "Solving",
    flag("--tol X", float, "Stop at (upper - lower) / (|lower| + 0.1) <= X.", Settings.tolerance),
    risk,
    flag("--aggregate auto|none|3,3,2", str, "The stages in each subproblem.", Settings.aggregate),
    backend,
    flag("--protocol NAME", str, "Sequencing protocol.", DEFAULTS["protocol"]),
    flag("--cuts NAME", str, "Cut strategy.", DEFAULTS["cuts"]),
    flag("--without TECHNIQUE", str, f"Switch off any of {', '.join(TECHNIQUES)}.", multiple=True),
)
running = group(
    "Running",
    flag("--time-limit SECONDS", float, "Stop after this time, with the best that is known."),
    threads,
    flag("--workers", Count(), "Start a local Dask cluster of this many workers."),
    flag("--scheduler ADDRESS", str, "Join a Dask cluster."),
    flag("--scheduler-file FILE", str, "Join the Dask cluster that this file names."),
    flag("--worker-timeout SECONDS", float, "How long to wait for workers.", f"{WORKER_TIMEOUT:g}"),
    flag("--checkpoint F.h5", str, "Save the run here, for `resume` and `report`."),
    flag("--checkpoint-every SECONDS", float, "0 saves at every safe point.", 60),
    flag("--overwrite", bool, "Replace a checkpoint that exists."),
)
