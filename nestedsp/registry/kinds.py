"""The five kinds of strategy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    name: str
    noun: str
    """What a message calls it."""
    hook: str
    method: str
    """The one method that its contract asks for."""


KINDS = {
    kind.name: kind
    for kind in (
        Kind("backend", "LP backend", "nestedsp_backends", "create"),
        Kind("protocol", "sequencing protocol", "nestedsp_protocols", "direction"),
        Kind("cuts", "cut strategy", "nestedsp_cuts", "group"),
        Kind("sampler", "sampler", "nestedsp_samplers", "sample"),
        Kind("risk", "risk measure", "nestedsp_risks", "weights"),
    )
}
