"""The entry points for reading."""

import os
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

from nestedsp.errors import InputError, NestedspWarning
from nestedsp.files import PathLike
from nestedsp.formats.limits import DEFAULT_LIMITS, Limits
from nestedsp.formats.smps.core import file as core_file
from nestedsp.formats.smps.core.dialects import refuse_other_format
from nestedsp.formats.smps.paths import find_files, split_name
from nestedsp.formats.smps.records import Source, parse, refuse_sections
from nestedsp.formats.smps.stoch import file as stoch_file
from nestedsp.formats.smps.stoch.probabilities import MODES
from nestedsp.formats.smps.time import file as time_file
from nestedsp.formats.smps.time.staging import StageOf, assigned_periods, staged_core
from nestedsp.formats.source import read_text
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem


def read_smps(
    *paths: PathLike,
    maximize: bool = False,
    relax_integers: bool = False,
    probabilities: str = "check",
    limits: Limits = DEFAULT_LIMITS,
) -> Problem:
    """Reads a problem from three SMPS files in any order, their stem or folder, or a listing.

    `maximize` overrides the core's sense. `probabilities` says what to do with a sum that is not
    1: "check" normalises within 2% and refuses beyond, "normalise" always does, and "as-written"
    leaves those of INDEP and BLOCKS alone. Faults raise InputError; doubts warn NestedspWarning.
    """
    if probabilities not in MODES:
        raise InputError(f"probabilities must be one of {', '.join(MODES)}, not {probabilities!r}")
    core, time, stoch = (_source(path, limits) for path in find_files(paths, limits))
    problem, doubts = parse_smps(core, time, stoch, maximize, relax_integers, probabilities, limits)
    _warn(doubts)
    return problem


def parse_smps(
    core: Source,
    time: Source,
    stoch: Source,
    maximize: bool = False,
    relax_integers: bool = False,
    mode: str = "check",
    limits: Limits = DEFAULT_LIMITS,
) -> tuple[Problem, list[str]]:
    """The problem in these texts, and the warnings about them."""
    mps, core_doubts = _parse_core(core, maximize, relax_integers)
    try:
        periods, time_doubts = _parse_time(time, mps, limits)
        staged = _named(staged_core(mps, periods, maximize), core)
        read = partial(stoch_file.read_problem, mps=mps, core=staged, mode=mode, limits=limits)
        problem, stoch_doubts = parse(stoch, stoch_file.GRAMMAR, read, mps.records)
    except InputError:
        # Other kinds of problem break our rules early: one with chance constraints has one period.
        refuse_sections(stoch, stoch_file.GRAMMAR)
        raise
    return problem, core_doubts + time_doubts + stoch_doubts


def read_core(
    path: PathLike,
    stages: PathLike | StageOf,
    *,
    row_stages: StageOf | None = None,
    maximize: bool = False,
    relax_integers: bool = False,
    limits: Limits = DEFAULT_LIMITS,
) -> Core:
    """Reads an MPS file as a core without random entries.

    `stages` is a time file, or a mapping or function from each column's name to its stage,
    counted from 0. Then a row goes to the stage of its latest column, unless `row_stages` has it.
    """
    source = _source(Path(path), limits)
    mps, doubts = _parse_core(source, maximize, relax_integers)
    if isinstance(stages, str | os.PathLike):
        if row_stages is not None:
            raise InputError("row_stages cannot be combined with a time file")
        periods, time_doubts = _parse_time(_source(Path(stages), limits), mps, limits)
        doubts += time_doubts
    else:
        periods = assigned_periods(mps, stages, row_stages, limits)
    _warn(doubts)
    return _named(staged_core(mps, periods, maximize), source)


def _source(path: Path, limits: Limits) -> Source:
    return Source(str(path), read_text(path, limits))


def _parse_core(source: Source, maximize: bool, relax: bool) -> tuple[core_file.Mps, list[str]]:
    try:
        mps, doubts = parse(source, core_file.GRAMMAR, partial(core_file.Mps, relax_integers=relax))
    except InputError:
        refuse_other_format(source)
        raise
    if maximize and mps.maximize is False:
        doubts.append(f"{source.name}: OBJSENSE says MIN, but the problem is maximised as asked")
    if mps.maximize is None and (doubt := mps.dialect.doubt(maximize)):
        doubts.append(f"{source.name}:1: {doubt}")
    return mps, doubts


def _parse_time(
    source: Source, mps: core_file.Mps, limits: Limits
) -> tuple[time_file.Periods, list[str]]:
    read = partial(time_file.read_periods, mps=mps, limits=limits)
    return parse(source, time_file.GRAMMAR, read, mps.records)


def _named(core: Core, source: Source) -> Core:
    return core if core.name else replace(core, name=split_name(Path(source.name))[0])


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, NestedspWarning, stacklevel=3)
