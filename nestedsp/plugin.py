"""Everything that a plugin needs from nestedsp. `nestedsp.testing` checks the result."""

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.contract import Direction, Position, SequencingProtocol
from nestedsp.events import BendersIteration, Event, Message, Progress, SamplingIteration
from nestedsp.hookspecs import hookimpl
from nestedsp.lp.contract import (
    Basis,
    BasisStatus,
    LinearProgram,
    LpBackend,
    LpSettings,
    LpSolver,
    LpStatus,
    MipAnswer,
    MipBackend,
    MipSettings,
    SparseRows,
)
from nestedsp.problem.process import Distribution
from nestedsp.risk.contract import RiskMeasure
from nestedsp.sampling.contract import Request, Sample, Sampler
from nestedsp.subproblems.cutting.contract import Children, CutStrategy

__all__ = [
    "Basis",
    "BasisStatus",
    "BendersIteration",
    "Children",
    "CutStrategy",
    "Direction",
    "Distribution",
    "Event",
    "Floats",
    "Ints",
    "LinearProgram",
    "LpBackend",
    "LpSettings",
    "LpSolver",
    "LpStatus",
    "Message",
    "MipAnswer",
    "MipBackend",
    "MipSettings",
    "Position",
    "Progress",
    "Request",
    "RiskMeasure",
    "Sample",
    "Sampler",
    "SamplingIteration",
    "SequencingProtocol",
    "SparseRows",
    "hookimpl",
]
