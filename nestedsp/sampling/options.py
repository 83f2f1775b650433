"""What steers a sampling run."""

from dataclasses import dataclass, field

from nestedsp.checks import count_or_none, nonnegative, whole_number
from nestedsp.errors import InputError
from nestedsp.sampling.contract import Sampler
from nestedsp.sampling.samplers import Matched

STRATEGIES = ("evpi", "uniform")
TAILS = ("auto", "mean", "sampled")

_LEAST = {
    "seed": 0,
    "iterations": 1,
    "max_scenarios": 1,
    "branching": 2,
    "depth": 1,
    "collapse_after": 1,
    "collapse_from": 2,
    "validate": 0,
    "validation_trees": 2,
    "validation_scenarios": 1,
    "lookahead": 1,
}
_OPTIONAL = ("iterations", "max_scenarios", "validation_scenarios")


@dataclass(frozen=True)
class SamplingOptions:
    """Every field but `sampler` is a plain number, a string or None."""

    strategy: str = "evpi"
    """"evpi" adapts the tree; "uniform" solves one balanced tree of the same budget."""
    sampler: Sampler = field(default_factory=Matched)
    seed: int = 0
    iterations: int | None = None
    """The most trees to solve."""
    max_scenarios: int | None = 1000
    """No tree has more scenarios. None for no budget."""
    stochasticity: float = 1e-4
    """The tolerance on local EVPI, as a fraction of the objective."""
    branching: int = 4
    """How many children a node gets when it first branches."""
    depth: int = 2
    """By how many stages one iteration may extend the branching."""
    collapse_after: int = 2
    """A subtree collapses once it was below the tolerance in this many iterations in a row."""
    collapse_from: int = 3
    """The first stage, counting from 1, at which a subtree may collapse."""
    tails: str = "auto"
    """The one path below the last branching: "mean", "sampled", or "auto" to choose."""
    validate: int = 0
    """How many fresh paths test the first decision; 0 for no validation."""
    validation_trees: int = 10
    """How many independent trees give the bound on the other side."""
    validation_scenarios: int | None = None
    """The size of each of those trees. By default `validate` / 8, from 200 up to the budget."""
    lookahead: int = 6
    """How many outcomes of the next stage a validation path's decisions allow for."""

    def __post_init__(self) -> None:
        for name, choices in (("strategy", STRATEGIES), ("tails", TAILS)):
            if getattr(self, name) not in choices:
                self._refuse(name, f"one of {', '.join(choices)}")
        for name, least in _LEAST.items():
            check = count_or_none if name in _OPTIONAL else whole_number
            object.__setattr__(self, name, check(name, getattr(self, name), least))
        nonnegative("stochasticity", self.stochasticity)
        if self.validate == 1:
            self._refuse("validate", "0, or at least 2 paths to give an interval")
        if self.strategy == "uniform" and self.max_scenarios is None:
            self._refuse("max_scenarios", "given for the uniform strategy")

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")
