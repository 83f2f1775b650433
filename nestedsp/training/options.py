"""What steers training."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NoReturn

from nestedsp.errors import InputError
from nestedsp.sampling.contract import Sampler
from nestedsp.sampling.samplers import Matched

_LEAST = {"seed": 0, "iterations": 1, "outcomes": 1, "lattice": 1, "validate": 2}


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
        for name, least in _LEAST.items():
            if (value := getattr(self, name)) is None and name != "seed":
                continue
            if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
                self._refuse(name, f"a whole number of at least {least}")
            object.__setattr__(self, name, int(value))
        gap: object = self.gap
        if not isinstance(gap, Real) or not 0 <= self.gap < math.inf:
            self._refuse("gap", "a finite number of at least 0")
        object.__setattr__(self, "gap", float(self.gap))
        if (names := self.predictors) is not None:
            object.__setattr__(self, "predictors", [names] if isinstance(names, str) else [*names])

    def _refuse(self, name: str, wanted: str) -> NoReturn:
        raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")
