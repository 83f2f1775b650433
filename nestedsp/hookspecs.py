"""Every extension point.

A plugin is a module, named by an entry point of the group `nestedsp`, that holds some of these
functions, each marked with `@hookimpl`. Every run imports it, so it should put off heavy imports.

The five strategy hooks return factories by name. A factory is usually the strategy's class. Its
keyword arguments are the options of `name:key=value`, and it refuses a value with `ValueError`.
It is called once a run. A strategy that remembers anything may add `get_state()`, which returns
JSON data, and `set_state(state)`, and checkpoints then carry that state.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from nestedsp.benders.contract import SequencingProtocol
    from nestedsp.events import Event
    from nestedsp.lp.contract import LpBackend
    from nestedsp.risk.contract import RiskMeasure
    from nestedsp.sampling.contract import Sampler
    from nestedsp.subproblems.cutting.contract import CutStrategy

hookspec = pluggy.HookspecMarker("nestedsp")
hookimpl = pluggy.HookimplMarker("nestedsp")


@hookspec
def nestedsp_backends() -> Mapping[str, Callable[..., LpBackend]]:
    """LP solvers, for `--backend`."""
    raise NotImplementedError


@hookspec
def nestedsp_protocols() -> Mapping[str, Callable[..., SequencingProtocol]]:
    """Rules for when nested Benders goes deeper and when it goes back, for `--protocol`."""
    raise NotImplementedError


@hookspec
def nestedsp_cuts() -> Mapping[str, Callable[..., CutStrategy]]:
    """Ways to split a node's children into groups that share a cut, for `--cuts`."""
    raise NotImplementedError


@hookspec
def nestedsp_samplers() -> Mapping[str, Callable[..., Sampler]]:
    """Ways to draw a node's children, for `--sampler`."""
    raise NotImplementedError


@hookspec
def nestedsp_risks() -> Mapping[str, Callable[..., RiskMeasure]]:
    """Ways to value a node's children, for `--risk`."""
    raise NotImplementedError


@hookspec
def nestedsp_event(event: Event) -> None:
    """Hear every run's progress. A listener that raises is warned about and then left out."""
