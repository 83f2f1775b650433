"""Writes a problem as SMPS files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nestedsp.errors import InputError
from nestedsp.files import PathLike, atomic_write
from nestedsp.formats.smps.writing.mps import Names, mps_lines
from nestedsp.formats.smps.writing.spelling import record, safe_names
from nestedsp.formats.smps.writing.stoch import stoch_lines
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem

if TYPE_CHECKING:
    from nestedsp.modelling.randomness import RandomModel


def write_smps(problem: "Problem | RandomModel", stem: PathLike) -> list[Path]:
    """Writes `stem`.cor, .tim and .sto, and gives their paths. `stem`.smps adds a listing.

    Independent data read from SMPS stay implicit; any other process is listed as a tree. Names
    change only where the format cannot hold them, as with blanks.
    """
    problem = problem if isinstance(problem, Problem) else problem.problem()
    core_path, time_path, stoch_path, *listings = smps_paths(stem)
    core, names = problem.core, Names.of(problem.core)
    if not core.column_names:
        raise InputError("cannot write a problem without columns", os.fspath(stem))
    periods = safe_names(core.stage_names, ("ROWS", "COLUMNS"))
    contents: dict[Path, Iterable[str]] = {
        core_path: mps_lines(core, names),
        time_path: _time_lines(core, names, periods),
        stoch_path: stoch_lines(problem, names, periods),
    }
    for listing in listings:
        contents[listing] = [f"{path.name}\n" for path in contents]
    # No file is replaced until all are complete.
    with ExitStack() as stack:
        for path, lines in contents.items():
            file = stack.enter_context(atomic_write(path))
            file.writelines(lines)
            file.flush()
    return list(contents)


def smps_paths(stem: PathLike) -> list[Path]:
    """The core, time and stoch file that `write_smps` writes, and its listing if there is one."""
    given = os.fspath(stem)
    base = given[:-5] if given.lower().endswith(".smps") else given
    if os.path.basename(base) in ("", ".", ".."):
        raise InputError("cannot write: this is a folder", given, hint="Add a stem for the files.")
    paths = [Path(base + suffix) for suffix in (".cor", ".tim", ".sto")]
    return paths if base == given else [*paths, Path(given)]


def _time_lines(core: Core, names: Names, periods: list[str]) -> Iterator[str]:
    """The implicit form, which more readers know, unless it cannot show an empty period."""
    yield f"TIME          {names.problem}\n"
    if np.diff(core.column_start).all() and np.diff(core.row_start)[1:].all():
        yield "PERIODS       IMPLICIT\n"
        for stage, period in enumerate(periods):
            rows = names.rows[core.rows(stage)] or [names.objective]
            yield record("", names.columns[core.column_start[stage]], rows[0], "", period)
    else:
        yield "PERIODS       EXPLICIT\n"
        yield from (record("", period) for period in periods)
        sections = ("ROWS", names.rows, core.rows), ("COLUMNS", names.columns, core.columns)
        for header, members, of in sections:
            yield f"{header}\n"
            for stage, period in enumerate(periods):
                yield from (record("", name, period) for name in members[of(stage)])
    yield "ENDATA\n"
