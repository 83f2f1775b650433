"""Makes a `Problem` of whatever the user calls one."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from nestedsp.errors import InputError
from nestedsp.files import PathLike
from nestedsp.formats.json.paths import role
from nestedsp.problem.problem import Problem

if TYPE_CHECKING:
    from nestedsp.modelling.randomness import RandomModel

ProblemLike: TypeAlias = "Problem | RandomModel | PathLike"


def as_problem(given: object) -> Problem:
    if isinstance(given, Problem):
        return given
    if isinstance(given, str | os.PathLike):
        return read_problem([given])
    if isinstance(given, list | tuple) and all(isinstance(p, str | os.PathLike) for p in given):
        return read_problem(list(given))
    from nestedsp.modelling.randomness import RandomModel

    if isinstance(given, RandomModel):
        return given.problem()
    raise TypeError(f"expected a Problem, a Model or a path, not {type(given).__name__}")


def read_problem(paths: list[PathLike], **reading: Any) -> Problem:
    """SMPS or JSON files in any form, or `model.py[:name]`, with the keywords of `read_smps`."""
    if any(map(role, paths)):
        return _read_json(paths, **reading)
    if not any(map(_is_model_file, paths)):
        from nestedsp.formats.smps import read_smps

        return read_smps(*paths, **reading)
    if len(paths) > 1:
        raise InputError("a Python model is one file, and comes without others")
    limits = reading.pop("limits", None)
    relax = reading.pop("relax_integers", False)
    for option in reading:
        cause = f"--{option.replace('_', '-')} is for SMPS files"
        raise InputError(cause, os.fspath(paths[0]), hint="A Python model says this itself.")
    from nestedsp.modelling.loader import load_model

    problem = load_model(paths[0])
    if relax:
        problem = replace(problem, core=replace(problem.core, integer=None))
    return problem if limits is None else replace(problem, max_nodes=limits.nodes)


def _read_json(paths: list[PathLike], **reading: Any) -> Problem:
    from nestedsp.formats.json.msp import read_msp
    from nestedsp.formats.json.sof.reader import read_sof

    roles = set(map(role, paths))
    if roles & {"problem", "lattice"}:
        return read_msp(*paths, **reading)
    if len(paths) > 1:
        raise InputError("a StochOptFormat problem is one file, and comes without others")
    return read_sof(paths[0], **reading)


def _is_model_file(path: PathLike) -> bool:
    if ".py" not in os.fspath(path).lower():
        return False
    from nestedsp.modelling.loader import is_model_file

    return is_model_file(path)
