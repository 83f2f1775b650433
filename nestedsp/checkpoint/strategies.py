"""A run's strategies as snapshots, and back."""

import json

import numpy as np

from nestedsp.arrays import State
from nestedsp.errors import CheckpointError, InputError, PluginError
from nestedsp.registry.strategy import Strategy
from nestedsp.risk.nested import NestedRisk


def strategy_state(strategy: Strategy) -> State:
    stateful = hasattr(strategy.instance, "get_state")
    state = json.dumps(strategy.instance.get_state()) if stateful else None
    saved: State = {"name": strategy.spec, "class": strategy.class_name, "state": state}
    if isinstance(strategy.instance, NestedRisk):
        saved["fingerprint"] = strategy.instance.fingerprint()
    return saved


def strategy_from(kind: str, saved: State, given: object, file: str) -> Strategy:
    """The saved strategy made anew, or else `given`, with its saved state."""
    if given is None and saved["name"] is None:
        raise CheckpointError(
            f"the run was given its {kind} as a Python object, of class {saved['class']}",
            file,
            hint=f"Give it again: nestedsp.resume(path, {kind}={saved['class']}(...)).",
        )
    try:
        strategy = Strategy.of(kind, saved["name"] if given is None else given)
    except (InputError, PluginError) as error:
        if given is not None:
            raise
        cause = f"the run needs the {kind} plugin {saved['name']!r}, but {error}"
        raise CheckpointError(cause, file, hint="Install that plugin to resume.") from error
    if given is not None and strategy.class_name != saved["class"]:
        cause = f"the run's {kind} is a {saved['class']}, and cannot become another"
        raise CheckpointError(cause, file)
    if kind == "risk" and not _same_measure(strategy, saved):
        raise CheckpointError("the run's cuts hold only for the risk measure that it had", file)
    if saved["state"] is not None and hasattr(strategy.instance, "set_state"):
        strategy.instance.set_state(json.loads(saved["state"]))
    return strategy


def _same_measure(strategy: Strategy, saved: State) -> bool:
    before, now = saved["fingerprint"], strategy.instance.fingerprint()
    alike = before.shape == now.shape and np.allclose(before, now, rtol=1e-9, atol=0)
    return alike and (saved["name"] is None or saved["name"] == strategy.spec)
