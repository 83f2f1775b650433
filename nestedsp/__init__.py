"""Multistage stochastic linear programs by nested Benders decomposition and EVPI sampling."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from nestedsp.version import __version__

if TYPE_CHECKING:
    from nestedsp.api.entry import evpi, load_result, resume, sample, solve
    from nestedsp.api.results import EvpiResult, LocalEvpi, Result, SampleResult
    from nestedsp.api.solution import Node, Solution
    from nestedsp.errors import (
        CheckpointError,
        ClusterError,
        InputError,
        ModelError,
        NestedspError,
        NestedspWarning,
        PluginError,
        SolverError,
        TooLargeError,
        UnsupportedError,
    )
    from nestedsp.model.attach import CoreModel
    from nestedsp.model.builder import Model
    from nestedsp.model.data import ExplicitTree, MarkovChain, Recursion
    from nestedsp.model.expression import Constraint, Expression, derive
    from nestedsp.model.laws import Outcomes
    from nestedsp.model.problem import Problem
    from nestedsp.model.randomness import Series
    from nestedsp.model.stage import Stage
    from nestedsp.smps import Limits, read_core, read_smps, write_extensive, write_smps

_MODULES = {
    "api.entry": "evpi load_result resume sample solve",
    "api.results": "EvpiResult LocalEvpi Result SampleResult",
    "api.solution": "Node Solution",
    "errors": "CheckpointError ClusterError InputError ModelError NestedspError NestedspWarning "
    "PluginError SolverError TooLargeError UnsupportedError",
    "model.attach": "CoreModel",
    "model.builder": "Model",
    "model.data": "ExplicitTree MarkovChain Recursion",
    "model.expression": "Constraint Expression derive",
    "model.laws": "Outcomes",
    "model.problem": "Problem",
    "model.randomness": "Series",
    "model.stage": "Stage",
    "smps": "Limits read_core read_smps write_extensive write_smps",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "CheckpointError",
    "ClusterError",
    "Constraint",
    "CoreModel",
    "EvpiResult",
    "ExplicitTree",
    "Expression",
    "InputError",
    "Limits",
    "LocalEvpi",
    "MarkovChain",
    "Model",
    "ModelError",
    "NestedspError",
    "NestedspWarning",
    "Node",
    "Outcomes",
    "PluginError",
    "Problem",
    "Recursion",
    "Result",
    "SampleResult",
    "Series",
    "Solution",
    "SolverError",
    "Stage",
    "TooLargeError",
    "UnsupportedError",
    "__version__",
    "derive",
    "evpi",
    "load_result",
    "read_core",
    "read_smps",
    "resume",
    "sample",
    "solve",
    "write_extensive",
    "write_smps",
]


class _Package(ModuleType):
    """Imports each public name on first use, so that a run pays only for what it needs."""

    def __getattr__(self, name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'nestedsp' has no attribute {name!r}")
        value = getattr(importlib.import_module(f"nestedsp.{_HOMES[name]}"), name)
        setattr(self, name, value)
        return value

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `evpi` would otherwise hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return list(__all__)


sys.modules[__name__].__class__ = _Package
