"""The user's own paths, from an array, a DataFrame or a CSV file, as a table a stage."""

import os
import re
import warnings
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError, NestedspWarning
from nestedsp.formats.sheet import PATH_HEADS, STAGE_HEADS, Sheet, frame_sheet, read_sheet
from nestedsp.problem.core import Core
from nestedsp.problem.names import split_name, without_stage
from nestedsp.training.observed import Observed
from nestedsp.training.trained import Trained
from nestedsp.wording import counted, listed

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


def given_paths(data: Any, core: Core, observed: list[Observed]) -> tuple[list[Floats], list[str]]:
    """Reads the user's paths. Gives a table a stage, with a row a path, and each path's label."""
    if isinstance(data, str | os.PathLike):
        return _Reader(read_sheet(data), core, observed).paths()
    if hasattr(data, "columns") and hasattr(data, "index"):
        return _Reader(frame_sheet(data), core, observed).paths()
    tables = _of_array(data, observed)
    return tables, [str(number) for number in range(len(tables[0]))]


def validation_paths(trained: Trained) -> tuple[Trained, list[Floats]]:
    """A file's own test paths, and the policy that sees them whole: they name their nodes too."""
    process: Any = trained.process
    lattice = trained.lattice
    if not getattr(process, "validation", ()):
        hint = "A StochOptFormat file may have them, and a checkpoint of `train` keeps them."
        raise InputError("the policy's problem has no validation scenarios", hint=hint)
    if lattice.predictors or lattice.observed[-1].places is None:
        raise InputError("validation scenarios need a policy trained on the file's own nodes")
    names = map(process.draw_names, range(len(lattice.observed)))
    whole = [Observed(own, np.arange(len(own))) for own in names]
    return replace(trained, lattice=replace(lattice, observed=whole)), list(process.validation)


def _stages_for(count: int, observed: list[Observed]) -> list[int] | None:
    """Which stages so many rows of a path are for: those with data, or all."""
    random = [stage for stage, own in enumerate(observed) if own.names]
    choices = random, list(range(1, len(observed))), list(range(len(observed)))
    if (stages := next((own for own in choices if len(own) == count), None)) and not stages[0]:
        _warn_of_first_stage()
    return stages


def _warn_of_first_stage() -> None:
    text = "the paths' first stage is left out, since the problem fixes that stage's data"
    warnings.warn(text, NestedspWarning, stacklevel=2)


def _blank(paths: int, observed: list[Observed]) -> list[Floats]:
    return [np.full((paths, len(own.names)), np.nan) for own in observed]


def _of_array(data: Any, observed: list[Observed]) -> list[Floats]:
    width = max(len(own.names) for own in observed)
    wanted = f"(paths, {sum(bool(own.names) for own in observed)}, {width}): paths, stages and data"
    try:
        array = given = np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the paths must be numbers in the shape {wanted}") from None
    if (
        width == 1
        and array.ndim < 3
        and (array.ndim < 2 or array.shape[1] > 1 or len(observed) < 3)
    ):
        array = array[..., None]
    array = array[None] if array.ndim == 2 else array
    fits = array.ndim >= 3 and array.size and array[0, 0].size == width
    if not fits or (stages := _stages_for(array.shape[1], observed)) is None:
        raise InputError(f"the paths have shape {given.shape}, but must have {wanted}")
    tables, array = _blank(len(array), observed), array.reshape(*array.shape[:2], width)
    for place, stage in enumerate(stages):
        tables[stage] = array[:, place, : len(observed[stage].names)]
        for path, column in np.argwhere(~np.isfinite(tables[stage]))[:1]:
            name = observed[stage].names[column]
            raise InputError(f"path {path} has no finite value for {name} in stage {stage}")
    return tables


def _without_total(sheet: Sheet) -> Sheet:
    """Drops a last row of sums. A row of means stays, since it may be meant as a path."""
    if len(sheet.rows) < 2 or not (label := next(filter(_TOTAL.fullmatch, sheet.rows[-1]), None)):
        return sheet
    warnings.warn(f"the last row, {label!r}, is left out of the paths", NestedspWarning, 2)
    return replace(sheet, rows=sheet.rows[:-1], lines=sheet.lines[:-1])


class _Reader:
    """A row is a stage of a path; or a whole path, if the header names the data of all stages."""

    def __init__(self, sheet: Sheet, core: Core, observed: list[Observed]) -> None:
        sheet = _without_total(sheet)
        self._sheet, self._core, self._observed = sheet, core, observed
        self._path, self._stage = sheet.column(*PATH_HEADS), sheet.column(*STAGE_HEADS)
        others = [n for n in range(len(sheet.header)) if n not in (self._path, self._stage)]
        self._free = [n for n in others if sheet.is_numeric(n)]
        if any(sheet.header):
            self._free = [n for n in self._free if sheet.header[n]]
        self._named = {sheet.header[n].casefold(): n for n in others if sheet.header[n]}
        for name, count in Counter(sheet.header[n].casefold() for n in others).items():
            if name and count > 1:
                raise sheet.error(None, f"the header has {name!r} twice")

    def paths(self) -> tuple[list[Floats], list[str]]:
        sheet, stages = self._sheet, range(len(self._observed))
        columns = [self._by_name(stage) for stage in stages]
        named = [column for own in columns for column in own if column is not None]
        if not named:
            columns = self._by_position()
            named = [column for own in columns for column in own if column is not None]
        for stage, own in enumerate(columns):
            if None in own:
                name = self._observed[stage].names[own.index(None)]
                raise sheet.error(None, f"there is no column for {name}", self._hint(stage))
        rows = range(len(sheet.rows))
        if self._stage is None and len(set(named)) == len(named):
            paths = [(self._label(row) or str(row), dict.fromkeys(stages, row)) for row in rows]
        else:
            paths = [(label, self._staged(label, own)) for label, own in self._grouped().items()]
        tables = _blank(len(paths), self._observed)
        for path, (_, places) in enumerate(paths):
            for stage, row in places.items():
                tables[stage][path] = [self._value(row, column) for column in columns[stage]]
        return tables, [label for label, _ in paths]

    def _by_name(self, stage: int) -> list[int | None]:
        """The columns of a stage's data, headed as `inflow[SE]`, `inflow[SE]@stage` or `SE`."""
        names, found = self._observed[stage].names, []
        labels = Counter(split_name(name)[1] for name in names)
        for name in names:
            label, plain = split_name(name)[1], without_stage(name)
            spellings = [f"{name}@{self._core.stage_names[stage]}", f"{name}@{stage}", name, plain]
            spellings += [label] if label and labels[label] == 1 else []
            known = (self._named.get(spelling.casefold()) for spelling in spellings)
            found.append(next((column for column in known if column is not None), None))
        return found

    def _by_position(self) -> list[list[int | None]]:
        sheet, widths = self._sheet, [len(own.names) for own in self._observed]
        ends, free = np.cumsum([0, *widths]), self._free
        if self._stage is None and len(free) == ends[-1]:
            columns = [free[begin:end] for begin, end in pairwise(ends)]
        elif len(free) == max(widths):
            columns = [free[:width] for width in widths]
        else:
            cause = f"no column is named as the data are, and {len(free)} hold numbers"
            raise sheet.error(None, cause, self._hint(widths.index(max(widths))))
        if any(sheet.header) and len(free) > 1:
            names = self._observed[widths.index(max(widths))].names
            text = f"the columns {listed(sheet.header[n] for n in free)} are taken in order"
            warnings.warn(f"{text} as {listed(names)}", NestedspWarning, stacklevel=2)
        return [list(own) for own in columns]

    def _hint(self, stage: int) -> str:
        names = listed(self._observed[stage].names)
        return f"Stage {self._core.stage_names[stage]} takes {names}, beside `path` and `stage`."

    def _label(self, row: int) -> str:
        return "" if self._path is None else self._sheet.rows[row][self._path]

    def _grouped(self) -> dict[str, list[int]]:
        """Each path's rows. A label may stand only on the first, as merged cells leave it."""
        paths, label = dict[str, list[int]](), "0"
        for row in range(len(self._sheet.rows)):
            paths.setdefault(label := self._label(row) or label, []).append(row)
        return paths

    def _staged(self, label: str, rows: list[int]) -> dict[int, int]:
        """A path's row for each stage."""
        sheet, names = self._sheet, self._core.stage_names
        if (column := self._stage) is not None:
            marks = {sheet.rows[row][column]: row for row in reversed(rows)}
            for row in sorted(set(rows).difference(marks.values())):
                raise sheet.error(row, f"path {label} has stage {sheet.rows[row][column]} twice")
            if set(marks) <= set(names):
                needed = {t: names[t] for t, own in enumerate(self._observed) if own.names}
                for name in (name for name in needed.values() if name not in marks):
                    raise sheet.error(rows[-1], f"path {label} has no row for stage {name}")
                if names[0] in marks:
                    _warn_of_first_stage()
                return {stage: marks[name] for stage, name in needed.items()}
            if sheet.is_numeric(column):
                rows = sorted(rows, key=lambda row: sheet.number(row, column))
                steps = np.diff([sheet.number(row, column) for row in rows])
                # Other uneven steps are a calendar's, as from 203012 to 203101.
                doubled = np.flatnonzero(steps == 2 * steps.min(initial=np.inf))
                if len(rows) >= len(names) - 1 and len(doubled):
                    hint = "If the stages are uneven, number them 1, 2, 3."
                    raise sheet.error(rows[doubled[0] + 1], f"path {label} skips a stage", hint)
        if (stages := _stages_for(len(rows), self._observed)) is None:
            wanted = counted(sum(bool(own.names) for own in self._observed), "stage")
            cause = f"path {label} has {counted(len(rows), 'row')}, but there are data in {wanted}"
            raise sheet.error(rows[-1], cause, "A column `path` tells several paths apart.")
        return dict(zip(stages, rows, strict=True))

    def _value(self, row: int, column: int | None) -> float:
        assert column is not None
        if not np.isfinite(value := self._sheet.number(row, column)):
            raise self._sheet.error(row, f"{self._sheet.title(column)} has no finite value")
        return value
