"""SoPlex as an LP backend for nestedsp."""

from collections.abc import Callable
from dataclasses import dataclass

from nestedsp.plugin import LpBackend, LpSolver, hookimpl

__all__ = ["SoplexBackend"]

# The numbers are SCIP's SCIP_PRICING.
_PRICING = {"default": 0, "full": 2, "partial": 3, "steep": 4, "quick-steep": 5, "devex": 6}


@dataclass(frozen=True)
class SoplexBackend:
    """The SoPlex simplex solver, through PySCIPOpt."""

    pricing: str = "default"
    scale: bool = False

    def __post_init__(self) -> None:
        if self.pricing not in _PRICING:
            raise ValueError(f"pricing must be one of {', '.join(_PRICING)}, not {self.pricing!r}")

    def create(self) -> LpSolver:
        # Every run imports this module, but only those that use SoPlex should load SCIP.
        from nestedsp_soplex.solver import SoplexSolver

        return SoplexSolver(_PRICING[self.pricing], self.scale)


@hookimpl
def nestedsp_backends() -> dict[str, Callable[..., LpBackend]]:
    return {"soplex": SoplexBackend}
