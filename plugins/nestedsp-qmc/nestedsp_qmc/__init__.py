"""Scrambled Sobol and moment-matching samplers for nestedsp."""

from collections.abc import Callable

from nestedsp.plugin import Sampler, hookimpl
from nestedsp_qmc.moments import MomentMatching
from nestedsp_qmc.sobol import Sobol

__all__ = ["MomentMatching", "Sobol"]


@hookimpl
def nestedsp_samplers() -> dict[str, Callable[..., Sampler]]:
    return {"sobol": Sobol, "moments": MomentMatching}
