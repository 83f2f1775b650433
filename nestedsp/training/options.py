"""What steers training."""

from dataclasses import dataclass, field
from typing import Any

from nestedsp.checks import count_or_none, nonnegative, whole_number
from nestedsp.sampling.contract import Sampler
from nestedsp.sampling.samplers import Matched

_LEAST = {"iterations": 1, "outcomes": 1, "lattice": 1, "validate": 2}


@dataclass(frozen=True)
class TrainingOptions:
    """None leaves a size to be chosen. The last three fields are not saved as options."""

    gap: float = 0.01
    iterations: int | None = None
    seed: int = 0
    outcomes: int | None = None
    lattice: int | None = None
    validate: int | None = None
    predictors: list[str] | None = None
    sampler: Sampler = field(default_factory=Matched)
    data: Any = None
    """Paths to fit the lattice to, in place of the process's own."""
    start: Any = None
    """A policy whose cuts are kept."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        object.__setattr__(self, "gap", nonnegative("gap", self.gap))
        for name, least in _LEAST.items():
            object.__setattr__(self, name, count_or_none(name, getattr(self, name), least))
        if (names := self.predictors) is not None:
            object.__setattr__(self, "predictors", [names] if isinstance(names, str) else [*names])
