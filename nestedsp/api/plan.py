"""What a run is to do: everything that decides its answer, and that a checkpoint remembers."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, NoReturn

from nestedsp import registry
from nestedsp.api.options import check_count
from nestedsp.arrays import State
from nestedsp.benders.settings import TECHNIQUES, Settings
from nestedsp.errors import CheckpointError, InputError, PluginError
from nestedsp.problem.problem import Problem
from nestedsp.processes.distributions import Discrete
from nestedsp.processes.independent import IndependentProcess

METHODS = ("auto", "benders", "extensive")
_OF_BENDERS = ("aggregate", "protocol", "cuts", "without", "max_iterations")
DEFAULTS = {"backend": "highs", "protocol": "fast-forward-fast-back", "cuts": "auto"}
DEFAULT_SAMPLER = "matched"


@dataclass(frozen=True)
class Strategy:
    """A resolved plugin. `spec` makes it again, and is None for an object of the user's own."""

    spec: str | None
    instance: Any

    @classmethod
    def of(cls, kind: str, given: object) -> "Strategy":
        instance = registry.resolve(kind, given)
        return cls(given if isinstance(given, str) else registry.spec_of(kind, given), instance)

    @property
    def class_name(self) -> str:
        return type(getattr(self.instance, "inner", self.instance)).__name__

    def snapshot(self) -> State:
        stateful = hasattr(self.instance, "get_state")
        state = json.dumps(self.instance.get_state()) if stateful else None
        return {"name": self.spec, "class": self.class_name, "state": state}

    @classmethod
    def restored(cls, kind: str, saved: State, given: object, file: str) -> "Strategy":
        if given is None and saved["name"] is None:
            raise CheckpointError(
                f"the run was given its {kind} as a Python object, of class {saved['class']}",
                file,
                hint=f"Give it again: nestedsp.resume(path, {kind}={saved['class']}(...)).",
            )
        try:
            strategy = cls.of(kind, saved["name"] if given is None else given)
        except (InputError, PluginError) as error:
            if given is not None:
                raise
            cause = f"the run needs the {kind} plugin {saved['name']!r}, but {error}"
            raise CheckpointError(cause, file, hint="Install that plugin to resume.") from error
        if given is not None and strategy.class_name != saved["class"]:
            cause = f"the run's {kind} is a {saved['class']}, and cannot become another"
            raise CheckpointError(cause, file)
        if saved["state"] is not None and hasattr(strategy.instance, "set_state"):
            strategy.instance.set_state(json.loads(saved["state"]))
        return strategy


@dataclass(frozen=True)
class Plan:
    command: str
    """solve, evpi or sample."""
    settings: Settings
    sampling: Any
    """The `SamplingOptions` of `sample`, or else None."""
    strategies: dict[str, Strategy]

    @classmethod
    def of(cls, command: str, options: Mapping[str, Any], resumed: State | None = None) -> "Plan":
        """From the user's checked keywords. `resumed` adds a saved run's, with its strategies."""
        rest = {**options, **(resumed or {})}
        defaults = DEFAULTS | ({"sampler": DEFAULT_SAMPLER} if command == "sample" else {})
        strategies = {}
        for kind, default in defaults.items():
            given = rest.pop(kind, None)
            given = default if given is None else given
            strategies[kind] = given if isinstance(given, Strategy) else Strategy.of(kind, given)
        method = rest.pop("method", "auto")
        if method not in METHODS:
            raise InputError(f"method must be auto, benders or extensive, not {method!r}")
        if method == "auto" and any(options.get(key) is not None for key in _OF_BENDERS):
            method = "benders"
        max_iterations = rest.pop("max_iterations", None)
        check_count("max_iterations", max_iterations)
        settings = Settings(
            method=method,
            backend=strategies["backend"].instance,
            protocol=strategies["protocol"].instance,
            cuts=strategies["cuts"].instance,
            tolerance=_tolerance(rest.pop("tol", Settings.tolerance)),
            aggregate=_aggregation(rest.pop("aggregate", Settings.aggregate)),
            max_iterations=max_iterations,
            without=_techniques(rest.pop("without", ())),
        )
        sampling = None
        if command == "sample":
            from nestedsp.sampling.options import SamplingOptions

            sampling = SamplingOptions(sampler=strategies["sampler"].instance, **rest)
        return cls(command, settings, sampling, strategies)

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
        if self.sampling is not None:
            names = [field.name for field in fields(self.sampling) if field.name != "sampler"]
            options |= {name: getattr(self.sampling, name) for name in names}
        return options

    def check_fits(self, problem: Problem) -> None:
        if self.command != "solve" and not _sums_to_one(problem):
            refuse_as_written(self.command)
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


def _tolerance(value: Any) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"tol must be a finite number of at least 0, not {value!r}")
    return float(value)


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
        hint = f"Choose from: {', '.join(TECHNIQUES)}."
        raise InputError(f"there is no technique {name!r} to do without", hint=hint)
    return names
