"""The five kinds of strategy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StrategyKind:
    name: str
    noun: str
    """What a message calls it."""
    hook: str
    method: str
    """The one method that its contract asks for."""


KINDS = {
    kind.name: kind
    for kind in (
        StrategyKind("backend", "LP backend", "nestedsp_backends", "create"),
        StrategyKind("protocol", "sequencing protocol", "nestedsp_protocols", "direction"),
        StrategyKind("cuts", "cut strategy", "nestedsp_cuts", "group"),
        StrategyKind("sampler", "sampler", "nestedsp_samplers", "sample"),
        StrategyKind("risk", "risk measure", "nestedsp_risks", "weights"),
    )
}
