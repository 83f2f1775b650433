"""The sizes past which input is refused."""

from dataclasses import dataclass

from nestedsp.errors import InputError
from nestedsp.problem.problem import MAX_NODES
from nestedsp.processes.independent import MAX_VALUES


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The sizes past which reading, or listing a tree, raises TooLargeError."""

    nodes: int = MAX_NODES
    """Nodes of a listed tree. Independent data stay implicit, and read at any size."""
    stages: int = 10_000
    line_length: int = 65_536
    """Bytes in one line."""
    file_size: int = 2**30
    """Bytes in one file, unpacked."""
    values: int = MAX_VALUES
    """Random numbers held: over all stages, outcomes times random entries."""

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if not limit >= 1:
                raise InputError(f"the limit `{name}` must be at least 1, not {limit}")


DEFAULT_LIMITS = Limits()


def raise_hint(name: str) -> str:
    """How to lift a limit."""
    flag = name.replace("_", "-")
    return f"Raise the limit with --max-{flag} (in Python, `Limits({name}=...)`)."
