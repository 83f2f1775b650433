"""How one solve is to be done."""

from dataclasses import dataclass, field

from nestedsp.benders.contract import SequencingProtocol
from nestedsp.benders.protocols import FastForwardFastBack
from nestedsp.lp.contract import LpBackend
from nestedsp.lp.highs import HighsBackend
from nestedsp.risk.nested import NestedRisk
from nestedsp.risk.total import TotalCvar
from nestedsp.subproblems.cutting.contract import CutStrategy
from nestedsp.subproblems.cutting.grouping import AutoCuts

TECHNIQUES = (
    "bunching",
    "batching",
    "presolve",
    "sharing",
    "cut-retirement",
    "mean-start",
    "sample-start",
    "trust-region",
    "warm-cuts",
)
"""Speed-ups that can be switched off. None changes the optimum."""


@dataclass(frozen=True)
class Settings:
    backend: LpBackend = field(default_factory=HighsBackend)
    protocol: SequencingProtocol = field(default_factory=FastForwardFastBack)
    cuts: CutStrategy = field(default_factory=AutoCuts)
    tolerance: float = 1e-6
    aggregate: str | tuple[int, ...] = "auto"
    """"auto", "none", or the number of stages in each level."""
    max_iterations: int | None = None
    without: frozenset[str] = frozenset()
    reproducible: bool = False
    """Make results depend on nothing that a worker holds, at some cost in speed."""
    method: str = "benders"
    """"auto", "benders" or "extensive". Only `TreeSolver` heeds it."""
    risk: NestedRisk | None = None
    """None for the expectation at every stage."""
    total: TotalCvar | None = None
    """What the problem has been rewritten for. It is solved as any other, but for a limit."""

    def is_linear(self, stages: int) -> bool:
        """Whether one LP can state the objective in full, and need not gather rows for it."""
        return self.risk is None or self.risk.is_linear_in(range(stages))
