"""Runs a list of checks on one strategy, and holds those that every kind must pass."""

import json
import pickle
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from nestedsp import registry
from nestedsp.errors import NestedspError
from nestedsp.registry.discovery import summarise
from nestedsp.registry.kinds import KINDS

Check = Callable[[Any], None]


def require(condition: object, complaint: str) -> None:
    """Like `assert`, but it stays under `python -O`."""
    if not condition:
        raise AssertionError(complaint)


def run_suite(kind: str, spec: object, checks: Iterable[Check]) -> None:
    """Give each check the strategy, and report all that fail by their docstrings."""
    try:
        strategy = registry.resolve(kind, spec)
    except NestedspError as error:
        raise AssertionError(str(error)) from error
    failures = []
    for check in (_pickles, *checks):
        try:
            check(strategy)
        except Exception as error:
            failures.append((check, error))
    if failures:
        lines = [f"the {KINDS[kind].noun} {spec!r} breaks its contract:"]
        for check, cause in failures:
            own = isinstance(cause, AssertionError | NestedspError)
            lines.append(f"- {check.__doc__}\n  {cause if own else summarise(cause)}")
        raise AssertionError("\n".join(lines)) from failures[0][1]


def twin(strategy: Any) -> Any:
    """The copy that a worker would get."""
    return pickle.loads(cloudpickle.dumps(strategy))


def _pickles(strategy: Any) -> None:
    """It can be pickled, to reach Dask workers."""
    twin(strategy)


def require_resumable(
    strategy: Any, questions: Sequence[Any], ask: Callable[[Any, Any], Any]
) -> None:
    """A fresh copy, given the strategy's state at some point, must answer alike from there."""
    fresh = twin(strategy)
    for start in (0, 1, len(questions) // 3, len(questions) // 2):
        running, resumed = twin(fresh), twin(fresh)
        for question in questions[:start]:
            ask(running, question)
        if hasattr(running, "get_state"):
            resumed.set_state(json.loads(json.dumps(running.get_state())))
        for question in questions[start:]:
            require(
                np.array_equal(ask(running, question), ask(resumed, question)),
                "it is random, or remembers something that get_state() and set_state() leave out",
            )
