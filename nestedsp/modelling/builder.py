"""A model written in Python, and its translation into a problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.errors import ModelError
from nestedsp.modelling.randomness import RandomModel, Setting
from nestedsp.modelling.stage import CARRIED, Stage, StageParts, in_stage
from nestedsp.modelling.symbols import Symbols
from nestedsp.modelling.terms import NO_COLUMN, Terms, concatenate
from nestedsp.problem.core import Core, Kind, Sense
from nestedsp.problem.problem import Problem
from nestedsp.processes.mistakes import check_length, finite_array, mistake


class Model(RandomModel):
    """A multistage stochastic LP, written for one path of its tree.

    `stages` is their number, or their names. Stage 0 is decided before anything is drawn, unless
    the model has a `random_start`. `discount` is what a unit of one stage's objective is worth a
    stage earlier: one factor, or one for each stage after the first.
    """

    def __init__(
        self,
        stages: int | Sequence[str],
        *,
        name: str = "model",
        maximize: bool = False,
        discount: ArrayLike = 1.0,
        random_start: bool = False,
    ) -> None:
        names = _stage_names(stages)
        super().__init__(len(names), bool(random_start))
        self._weights = _present_values(discount, len(names))
        self.name = name
        self.maximize = maximize
        self.stages = tuple(Stage(t, title, self._symbols) for t, title in enumerate(names))

    def problem(self) -> Problem:
        """The problem as it stands now. Later changes to the model do not affect it."""
        if not self._symbols.column_names:
            raise ModelError("the model has no variables", hint="Add one with `stage.variable`.")
        columns = Symbols()
        columns.column_names = list(self._symbols.column_names)
        columns.column_stages = list(self._symbols.column_stages)
        parts = [StageParts()] * self._symbols.random_start + [
            _priced_in_stage(stage._parts, stage.number, self._weights[stage], columns)
            for stage in self.stages
        ]
        order = np.array([column for part in parts for column in part.columns])
        # The added last place turns NO_COLUMN into itself.
        position = np.append(np.argsort(order), NO_COLUMN)
        core = self._empty_core(parts, [columns.column_names[column] for column in order])
        settings = [s for t, part in enumerate(parts) for s in _settings(core, t, part, position)]
        opening = Terms.total(parts[0].objective)
        constant = float(opening.coefficient[opening.column == NO_COLUMN].sum())
        whole = [column for stage in self.stages for column in stage._parts.integers]
        integer = np.isin(order, whole) if whole else None
        return self._problem(replace(core, constant=constant, integer=integer), settings)

    def _empty_core(self, parts: Sequence[StageParts], column_names: Sequence[str]) -> Core:
        row_names = tuple(name for part in parts for name in part.row_names)
        height, width = len(row_names), len(column_names)
        stage_names = tuple(stage.name for stage in self.stages)
        root = (_unused("start", stage_names),) * self._symbols.random_start
        return Core(
            name=self.name,
            objective_name=_unused("objective", row_names),
            stage_names=root + stage_names,
            column_names=tuple(column_names),
            row_names=row_names,
            column_start=offsets(np.array([len(part.columns) for part in parts])),
            row_start=offsets(np.array([len(part.row_names) for part in parts])),
            cost=np.zeros(width),
            lower=np.zeros(width),
            upper=np.zeros(width),
            sense=np.array([sense for part in parts for sense in part.senses], dtype=np.int8),
            rhs=np.zeros(height),
            range=np.full(height, np.nan),
            matrix=csr_array((height, width)),
            entries=(),
            maximize=self.maximize,
        )


def _stage_names(stages: object) -> list[str]:
    if isinstance(stages, int | np.integer) and stages >= 1:
        return [f"stage{number}" for number in range(stages)]
    names = list(stages) if isinstance(stages, list | tuple) else []
    if (
        not names
        or not all(isinstance(n, str) and n for n in names)
        or len(set(names)) < len(names)
    ):
        raise mistake(
            f"stages must be a number from 1 up or a list of distinct names, not {stages!r}"
        )
    return names


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _present_values(discount: ArrayLike, stages: int) -> Floats:
    """What a unit of each stage's objective is worth at stage 0."""
    factors = finite_array(discount, "the discount")
    if factors.ndim > 1 or not ((factors > 0) & (factors <= 1)).all():
        raise mistake(
            f"the discount must be a factor above 0 and at most 1, not {discount!r}",
            hint="For interest of 5% a stage, write `discount=1 / 1.05`.",
        )
    if factors.ndim:
        check_length(len(factors), stages, "discount factors")
    return np.cumprod(np.append(1.0, np.broadcast_to(factors, stages - 1)))


def _priced_in_stage(parts: StageParts, stage: int, weight: float, columns: Symbols) -> StageParts:
    """The stage with its objective discounted, and in its own columns, as the core requires."""
    objective = Terms.total(parts.objective)
    earlier = (objective.column != NO_COLUMN) & ~np.isin(objective.column, parts.columns)
    if not earlier.any():
        return replace(parts, objective=[objective.scaled(weight)])
    carrier = columns.add_columns([in_stage(CARRIED, stage)], stage)
    return StageParts(
        columns=[*parts.columns, int(carrier.column[0])],
        lower=[*parts.lower, (Terms.numbers(np.array([-math.inf])), 1)],
        upper=[*parts.upper, (Terms.numbers(np.array([math.inf])), 1)],
        row_names=[*parts.row_names, in_stage(CARRIED, stage)],
        senses=[*parts.senses, Sense.EQUAL],
        rows=[*parts.rows, (Terms.total([carrier, objective.select(earlier).scaled(-1)]), 1)],
        objective=[carrier.scaled(weight), objective.select(~earlier).scaled(weight)],
    )


def _settings(core: Core, stage: int, parts: StageParts, position: Ints) -> list[Setting]:
    def setting(kind: Kind, row: Ints | int, column: Ints | int, terms: Terms) -> Setting:
        stages, rows, columns = np.broadcast_arrays(np.array([stage]), row, column)
        return Setting(kind, stages, rows, columns, terms)

    own = np.arange(core.column_start[stage], core.column_start[stage + 1])
    settings = [
        setting(Kind.LOWER, -1, own, concatenate(parts.lower)),
        setting(Kind.UPPER, -1, own, concatenate(parts.upper)),
    ]
    row, column, values = concatenate(parts.rows).by_column()
    row, column = row + core.row_start[stage], position[column]
    left, right = np.flatnonzero(column != NO_COLUMN), np.flatnonzero(column == NO_COLUMN)
    settings.append(setting(Kind.MATRIX, row[left], column[left], values.take(left)))
    settings.append(setting(Kind.RHS, row[right], -1, values.take(right).scaled(-1)))

    _, column, values = Terms.total(parts.objective).by_column()
    priced, constant = np.flatnonzero(column != NO_COLUMN), np.flatnonzero(column == NO_COLUMN)
    settings.append(setting(Kind.COST, -1, position[column[priced]], values.take(priced)))
    if stage:
        settings.append(setting(Kind.CONSTANT, -1, column[constant], values.take(constant)))
    return settings
