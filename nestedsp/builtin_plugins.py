"""The strategies that ship with nestedsp, offered through the same hooks as any plugin's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from nestedsp.hookspecs import hookimpl

if TYPE_CHECKING:
    from nestedsp.benders.contract import SequencingProtocol
    from nestedsp.lp.contract import LpBackend
    from nestedsp.risk.contract import RiskMeasure
    from nestedsp.sampling.contract import Sampler
    from nestedsp.subproblems.cutting.contract import CutStrategy


@hookimpl
def nestedsp_backends() -> Mapping[str, Callable[..., LpBackend]]:
    from nestedsp.lp.highs import HighsBackend

    return {"highs": HighsBackend}


@hookimpl
def nestedsp_protocols() -> Mapping[str, Callable[..., SequencingProtocol]]:
    from nestedsp.benders import protocols

    return {
        "fast-forward-fast-back": protocols.FastForwardFastBack,
        "fast-forward": protocols.FastForward,
        "fast-back": protocols.FastBack,
        "local-gap": protocols.LocalGap,
    }


@hookimpl
def nestedsp_cuts() -> Mapping[str, Callable[..., CutStrategy]]:
    from nestedsp.subproblems.cutting import grouping

    return {
        "auto": grouping.AutoCuts,
        "single": grouping.SingleCut,
        "multi": grouping.MultiCut,
        "grouped": grouping.GroupedCuts,
    }


@hookimpl
def nestedsp_samplers() -> Mapping[str, Callable[..., Sampler]]:
    from nestedsp.sampling import samplers

    return {
        "matched": samplers.Matched,
        "monte-carlo": samplers.MonteCarlo,
        "antithetic": samplers.Antithetic,
        "latin-hypercube": samplers.LatinHypercube,
        "with-replacement": samplers.WithReplacement,
        "without-replacement": samplers.WithoutReplacement,
    }


@hookimpl
def nestedsp_risks() -> Mapping[str, Callable[..., RiskMeasure]]:
    from nestedsp.risk import measures, total

    return {
        "expectation": measures.Expectation,
        "cvar": measures.Cvar,
        "worst-case": measures.WorstCase,
        "total-cvar": total.TotalCvar,
    }
