"""What a run is to do: everything that decides its answer, and that a checkpoint remembers."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import compress
from numbers import Integral
from typing import Any, NoReturn

from nestedsp.api.risk import RiskChoice
from nestedsp.arrays import State
from nestedsp.benders.settings import TECHNIQUES, Settings
from nestedsp.checks import count_or_none, nonnegative
from nestedsp.errors import InputError, UnsupportedError
from nestedsp.problem.problem import Problem
from nestedsp.processes.distributions import Discrete
from nestedsp.processes.independent import IndependentProcess
from nestedsp.registry.strategy import Strategy
from nestedsp.wording import choices, listed

METHODS = ("auto", "benders", "extensive")
_OF_BENDERS = ("aggregate", "protocol", "cuts", "without", "max_iterations")
DEFAULTS = {"backend": "highs", "protocol": "fast-forward-fast-back", "cuts": "auto"}
DEFAULT_SAMPLER = "matched"
TRAINING_CUTS = "single"
"""Training solves each LP with its cuts far more often than `solve` does, so they are kept few."""
_OWN_DEFAULTS = {
    "sample": {"sampler": DEFAULT_SAMPLER},
    "train": {"sampler": DEFAULT_SAMPLER, "cuts": TRAINING_CUTS},
}
_UNSAVED = ("sampler", "data", "start")


@dataclass(frozen=True)
class Plan:
    command: str
    """solve, evpi, sample or train."""
    settings: Settings
    sampling: Any
    """The `SamplingOptions` of `sample`, or else None."""
    strategies: dict[str, Strategy]
    training: Any = None
    """Likewise the `TrainingOptions` of `train`."""

    @classmethod
    def of(cls, command: str, options: Mapping[str, Any], resumed: State | None = None) -> "Plan":
        """The plan of checked keywords. `resumed` adds a saved run's, with its strategies."""
        rest = {**options, **(resumed or {})}
        defaults = DEFAULTS | _OWN_DEFAULTS.get(command, {})
        strategies = {}
        for kind in (*defaults, "risk"):
            given = rest.pop(kind, None)
            if (given := defaults.get(kind) if given is None else given) is not None:
                strategies[kind] = Strategy.of(kind, given)
        risk = RiskChoice.of(strategies.get("risk"))
        risk.check_suits(command)
        method = rest.pop("method", "auto")
        if method not in METHODS:
            raise InputError(f"method must be auto, benders or extensive, not {method!r}")
        if method == "auto" and any(options.get(key) is not None for key in _OF_BENDERS):
            method = "benders"
        settings = Settings(
            method=method,
            backend=strategies["backend"].instance,
            protocol=strategies["protocol"].instance,
            cuts=strategies["cuts"].instance,
            tolerance=nonnegative("tol", rest.pop("tol", Settings.tolerance)),
            aggregate=_aggregation(rest.pop("aggregate", Settings.aggregate)),
            max_iterations=count_or_none("max_iterations", rest.pop("max_iterations", None)),
            without=_techniques(rest.pop("without", ())),
            risk=risk.nested,
            total=risk.total,
        )
        sampling = training = None
        if command == "sample":
            from nestedsp.sampling.options import SamplingOptions

            sampling = SamplingOptions(sampler=strategies["sampler"].instance, **rest)
        elif command == "train":
            from nestedsp.training.options import TrainingOptions

            training = TrainingOptions(sampler=strategies["sampler"].instance, **rest)
        return cls(command, settings, sampling, strategies, training)

    def options(self) -> State:
        """The keywords, defaults included, that give this plan with its strategies."""
        settings, scheme = self.settings, self.settings.aggregate
        options = {
            "method": settings.method,
            "tol": settings.tolerance,
            "aggregate": scheme if isinstance(scheme, str) else ",".join(map(str, scheme)),
            "max_iterations": settings.max_iterations,
            "without": ",".join(sorted(settings.without)),
        }
        if (own := self.sampling or self.training) is not None:
            names = [field.name for field in fields(own) if field.name not in _UNSAVED]
            options |= {name: getattr(own, name) for name in names}
        return options

    @property
    def risk(self) -> RiskChoice:
        return RiskChoice.of(self.strategies.get("risk"))

    @property
    def lists_tree(self) -> bool:
        """Whether the command works on the whole tree, and so needs the process no further."""
        return self.command not in ("sample", "train")

    def check_fits(self, problem: Problem) -> None:
        """Refuses a problem that this command, with these options, cannot take."""
        if "risk" in self.strategies:
            self.strategies["risk"].instance.check_fits(problem.core.stages)
        reason = None
        if self.command == "sample":
            reason = "it solves hundreds of trees and validates by LPs, and each would be a MIP"
        elif self.command == "solve" and not self.settings.is_linear(problem.core.stages):
            reason = "one MIP can state CVaR and the worst case, but not this risk measure"
        if problem.core.integer is not None and reason:
            names = listed(compress(problem.core.column_names, problem.core.integer), 5)
            cause = f"`{self.command}` takes no integer columns ({names}): {reason}"
            hint = "Give --relax-integers (in Python, `relax_integers=True`) for the LP relaxation."
            raise UnsupportedError(cause, hint=hint)
        if self.command != "solve" and not _sums_to_one(problem):
            refuse_as_written(self.command)
        if (self.risk.nested or self.risk.total) and not _sums_to_one(problem):
            raise InputError("a risk measure needs probabilities that add up to 1")
        scheme, stages = self.settings.aggregate, problem.core.stages
        if not isinstance(scheme, str) and sum(scheme) != stages:
            raise InputError(
                f"aggregate {','.join(map(str, scheme))} covers {sum(scheme)} stages, "
                f"but the problem has {stages}",
                hint=f"Give the number of stages in each level, adding up to {stages}.",
            )


def refuse_as_written(command: str) -> NoReturn:
    cause = f"`{command}` needs probabilities that add up to 1"
    raise InputError(cause, hint="Reading them as-written is for `solve`.")


def _sums_to_one(problem: Problem) -> bool:
    if not isinstance(problem.process, IndependentProcess):
        return True
    laws = [factor.law for factor in problem.process.factors]
    return all(abs(law.probabilities.sum() - 1) < 1e-7 for law in laws if isinstance(law, Discrete))


def _aggregation(given: Any) -> str | tuple[int, ...]:
    if isinstance(given, str) and given in ("auto", "none"):
        return given
    try:
        sizes = [int(size) for size in given.split(",")] if isinstance(given, str) else list(given)
    except (TypeError, ValueError):
        sizes = []
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        hint = "Give auto, none, or the number of stages in each level, such as 3,3,2."
        raise InputError(f"cannot aggregate by {given!r}", hint=hint)
    return tuple(map(int, sizes))


def _techniques(given: Any) -> frozenset[str]:
    items = [given] if isinstance(given, str) else given
    names = frozenset(name.strip() for item in items for name in str(item).split(",") if name)
    for name in sorted(names.difference(TECHNIQUES)):
        raise InputError(f"there is no technique {name!r} to do without", hint=choices(TECHNIQUES))
    return names
