"""A model written in Python, and its translation into a problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.errors import ModelError
from nestedsp.modelling.randomness import RandomModel, Setting
from nestedsp.modelling.stage import CARRIED, Stage, StageParts, in_stage
from nestedsp.modelling.terms import NO_COLUMN, Terms, concatenate
from nestedsp.problem.core import Core, Kind, Sense
from nestedsp.problem.problem import Problem
from nestedsp.processes.mistakes import check_length, finite_array, mistake
from nestedsp.wording import unused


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
        names = list(self._symbols.column_names)
        root = [_finished(StageParts(), 0, 1.0, names)] * self._symbols.random_start
        parts = root + [
            _finished(stage._parts, stage.number, self._weights[stage], names)
            for stage in self.stages
        ]
        order = np.array([column for part in parts for column in part.columns])
        # The added last place turns NO_COLUMN into itself.
        position = np.append(np.argsort(order), NO_COLUMN)
        core = self._empty_core(parts, [names[column] for column in order.tolist()])
        settings = [s for t, part in enumerate(parts) for s in _settings(core, t, part, position)]
        opening = parts[0].objective
        constant = float(opening.coefficient[opening.column == NO_COLUMN].sum())
        whole = [column for stage in self.stages for column in stage._parts.integers]
        integer = np.isin(order, whole) if whole else None
        return self._problem(replace(core, constant=constant, integer=integer), settings)

    def _empty_core(self, parts: Sequence["_Finished"], column_names: Sequence[str]) -> Core:
        row_names = tuple(name for part in parts for name in part.row_names)
        height, width = len(row_names), len(column_names)
        stage_names = tuple(stage.name for stage in self.stages)
        root = (unused("start", stage_names),) * self._symbols.random_start
        return Core(
            name=self.name,
            objective_name=unused("objective", row_names),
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
            column_axes={k: v for s in self.stages for k, v in s._parts.column_axes.items()},
            row_axes={k: v for s in self.stages for k, v in s._parts.row_axes.items()},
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


@dataclass(frozen=True, eq=False)
class _Finished:
    """A stage as the core takes it."""

    columns: Sequence[int]
    lower: Terms
    upper: Terms
    row_names: list[str]
    senses: Sequence[int]
    rows: Terms
    objective: Terms


def _finished(parts: StageParts, stage: int, weight: float, names: list[str]) -> _Finished:
    """The stage with its objective discounted and in its own columns. `names` gains any new one."""
    cost, own = parts.cost.terms(), np.array(parts.columns, dtype=np.int64)
    amounts = [replace(cost, column=own[cost.element]), parts.objective.terms()]
    objective = Terms.total([terms.moved(np.zeros_like(terms.element)) for terms in amounts])
    lower, upper, rows = parts.lower.terms(), parts.upper.terms(), parts.rows.terms()
    earlier = (objective.column != NO_COLUMN) & ~np.isin(objective.column, own)
    if not earlier.any():
        priced = objective.scaled(weight)
        return _Finished(parts.columns, lower, upper, parts.row_names, parts.senses, rows, priced)
    carrier, unlimited = Terms.columns(len(names), 1), Terms.numbers(np.array([math.inf]))
    names.append(in_stage(CARRIED, stage))
    carried = Terms.total([carrier, objective.select(earlier).scaled(-1)])
    return _Finished(
        columns=[*parts.columns, int(carrier.column[0])],
        lower=concatenate([(lower, len(own)), (unlimited.scaled(-1), 1)]),
        upper=concatenate([(upper, len(own)), (unlimited, 1)]),
        row_names=[*parts.row_names, names[-1]],
        senses=[*parts.senses, Sense.EQUAL],
        rows=concatenate([(rows, parts.rows.size), (carried, 1)]),
        objective=Terms.total([carrier, objective.select(~earlier)]).scaled(weight),
    )


def _settings(core: Core, stage: int, parts: _Finished, position: Ints) -> list[Setting]:
    def setting(kind: Kind, row: Ints | int, column: Ints | int, terms: Terms) -> Setting:
        stages, rows, columns = np.broadcast_arrays(np.array([stage]), row, column)
        return Setting(kind, stages, rows, columns, terms)

    own = np.arange(core.column_start[stage], core.column_start[stage + 1])
    settings = [
        setting(Kind.LOWER, -1, own, parts.lower),
        setting(Kind.UPPER, -1, own, parts.upper),
    ]
    row, column, values = parts.rows.by_column()
    row, column = row + core.row_start[stage], position[column]
    left, right = np.flatnonzero(column != NO_COLUMN), np.flatnonzero(column == NO_COLUMN)
    settings.append(setting(Kind.MATRIX, row[left], column[left], values.take(left)))
    settings.append(setting(Kind.RHS, row[right], -1, values.take(right).scaled(-1)))

    _, column, values = parts.objective.by_column()
    priced, constant = np.flatnonzero(column != NO_COLUMN), np.flatnonzero(column == NO_COLUMN)
    settings.append(setting(Kind.COST, -1, position[column[priced]], values.take(priced)))
    if stage:
        settings.append(setting(Kind.CONSTANT, -1, column[constant], values.take(constant)))
    return settings
