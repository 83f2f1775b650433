"""The files that a command line names: the problem to read and the outputs to write."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nestedsp.api.options import READING
from nestedsp.api.problems import read_problem
from nestedsp.api.results import Result
from nestedsp.cli.flags import LIMITS
from nestedsp.cli.output import complain, tell
from nestedsp.errors import InputError
from nestedsp.files import check_writable
from nestedsp.formats.json.paths import companions
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess

_SMPS_SUFFIXES = (".cor", ".tim", ".sto")


def reader(paths: Sequence[str], given: dict[str, Any]) -> Callable[[], Problem]:
    """Takes the reading flags out of `given`."""
    reading = {name: given.pop(name) for name in READING if name in given}
    if limits := {name: given.pop(f"max_{name}") for name in LIMITS if f"max_{name}" in given}:
        from nestedsp.formats.smps import Limits

        reading["limits"] = Limits(**limits)
    return partial(read_problem, list(paths), **reading)


def smps_files(stem: str) -> list[str]:
    """What `write_smps` writes."""
    from nestedsp.formats.smps.writing.files import smps_paths

    return [str(path) for path in smps_paths(stem)]


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Each can be written, and would replace neither another nor an input."""
    read = {os.path.realpath(path) for given in inputs for path in _input_files(given)}
    written: set[str] = set()
    for output in outputs:
        check_writable(output)
        real = os.path.realpath(output)
        if os.path.exists(real) and not os.path.isfile(real):
            continue
        if real in read and os.path.exists(real):
            raise InputError("will not write over this command's input", output)
        if real in written:
            raise InputError("two outputs are to go to this one file", output)
        written.add(real)


def _input_files(given: str) -> list[str]:
    if os.path.isdir(given) and os.access(given, os.R_OK):
        names = [name for name in os.listdir(given) if name.lower().endswith(_SMPS_SUFFIXES)]
        return [os.path.join(given, name) for name in names]
    stem = given.removesuffix(".smps")
    beside = [*(stem + suffix for suffix in _SMPS_SUFFIXES), *map(str, companions(given))]
    return [given, given.rpartition(":")[0], *beside]


class Outputs:
    """Takes the output flags out of `given`, and checks their paths before anything runs."""

    def __init__(self, given: dict[str, Any], inputs: Sequence[str], resumed: str = "") -> None:
        self._solution = given.pop("solution", None)
        self._nodes = given.pop("nodes", None)
        self._stem = given.pop("write_smps", None)
        paths = [
            self._solution,
            self._nodes,
            *(() if self._stem is None else smps_files(self._stem)),
        ]
        self.are_wanted = any(path is not None for path in paths)
        checkpoint = given.get("checkpoint")
        if not (
            checkpoint and resumed and os.path.realpath(checkpoint) == os.path.realpath(resumed)
        ):
            paths.append(checkpoint)
        check_outputs([path for path in paths if path is not None], inputs)

    def write(self, result: Result) -> None:
        if self._nodes is not None and _has_solution(result, self._nodes):
            from nestedsp.report.csv import write_nodes

            write_nodes(result, self._nodes)
            tell(f"Wrote {self._nodes}")
        if self._stem and _has_solution(result, self._stem) and result.tree is not None:
            from nestedsp.formats.smps import write_smps

            written = write_smps(Problem(result.core, TreeProcess(result.tree)), self._stem)
            tell(f"Wrote {', '.join(map(str, written))}")
        if self._solution is not None and _has_solution(result, self._solution):
            from nestedsp.report.csv import write_solution

            write_solution(result, self._solution)
            tell(f"Wrote {self._solution}")


def _has_solution(result: Result, path: str) -> bool:
    if result.objective is None:
        complain("warning", f"{path} is not written, since there is no solution")
    return result.objective is not None
