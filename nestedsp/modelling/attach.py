"""Random data attached by row and column name to a core that another tool wrote."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.modelling.expression import Operand
from nestedsp.modelling.operands import Bound, bound, flat_terms
from nestedsp.modelling.randomness import RandomModel, Setting
from nestedsp.modelling.terms import Terms
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.problem import Problem
from nestedsp.processes.labels import Labels, Layout
from nestedsp.processes.mistakes import describe_place, mistake
from nestedsp.wording import suggestion

Names: TypeAlias = str | Sequence[str]


class CoreModel(RandomModel):
    """A core from `read_core`, some of whose numbers are replaced by random data.

    Each method takes one name and a scalar, or a list of names and a vector.
    """

    def __init__(self, core: Core) -> None:
        if not isinstance(core, Core):
            raise mistake(
                f"expected a core, not {type(core).__name__}",
                hint="Write `CoreModel(read_core(path, stages))`.",
            )
        super().__init__(core.stages)
        self._core = core
        self._rows = {name: number for number, name in enumerate(core.row_names)}
        self._columns = {name: number for number, name in enumerate(core.column_names)}
        self._settings: list[Setting] = []
        self._taken: set[tuple[Kind, int, int]] = set()

    def set_rhs(self, row: Names, value: Operand) -> None:
        """Replace a row's right-hand side."""
        self._set(Kind.RHS, value, row=row)

    def set_range(self, row: Names, value: Operand) -> None:
        """Replace a row's range, which means what it does in MPS."""
        self._set(Kind.RANGE, value, row=row)

    def set_coefficient(self, row: Names, column: Names, value: Operand) -> None:
        """Replace a coefficient of the matrix, which may be absent from the core."""
        self._set(Kind.MATRIX, value, row=row, column=column)

    def set_cost(self, column: Names, value: Operand) -> None:
        """Replace a column's coefficient in the objective."""
        self._set(Kind.COST, value, column=column)

    def set_lower(self, column: Names, value: Bound) -> None:
        """Replace a column's lower bound. None is no bound."""
        self._set(Kind.LOWER, bound(value, -np.inf), column=column)

    def set_upper(self, column: Names, value: Bound) -> None:
        """Replace a column's upper bound. None is no bound."""
        self._set(Kind.UPPER, bound(value, np.inf), column=column)

    def problem(self) -> Problem:
        """The problem as it stands now. Later changes to the model do not affect it."""
        return self._problem(self._core, self._settings)

    def _set(
        self, kind: Kind, value: Operand, row: Names | None = None, column: Names | None = None
    ) -> None:
        row, column = (x if isinstance(x, str | None) else list(x) for x in (row, column))
        rows, columns = self._find(row, column)
        row_stage = np.searchsorted(self._core.row_start, rows, side="right") - 1
        column_stage = np.searchsorted(self._core.column_start, columns, side="right") - 1
        stage = column_stage if row is None else row_stage
        # Values that are labelled with these very names line up with them.
        lists = [x for x in (row, column) if not isinstance(x, str | None) and len(x) == len(rows)]
        layout = Layout.of([Labels.of(lists[0]) if lists else len(rows)])
        terms = flat_terms(value, layout, self._symbols, "the value", quiet=True)
        places = set()
        for index, (r, c) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            what = f"the {describe_place(self._core, kind, r, c)}"
            if (kind, r, c) in self._taken or (kind, r, c) in places:
                raise mistake(f"{what} is set twice")
            if column_stage[index] > stage[index]:
                raise mistake(
                    f"{what} would make a row of stage {stage[index]} use a column of stage "
                    f"{column_stage[index]}"
                )
            self._check_value(kind, terms.take(np.array([index])), int(stage[index]), what)
            places.add((kind, r, c))
        self._taken |= places
        self._settings.append(Setting(kind, stage, rows, columns, terms))

    def _check_value(self, kind: Kind, terms: Terms, stage: int, what: str) -> None:
        allowed = {Kind.LOWER: -np.inf, Kind.UPPER: np.inf}.get(kind, 0.0)
        if not (np.isfinite(terms.coefficient) | (terms.coefficient == allowed)).all():
            raise mistake(f"{what} cannot be infinite")
        known = self._symbols.data_stage(terms)
        if known > stage:
            raise mistake(
                f"{what} belongs to stage {stage}, but its data are not known until stage {known}",
                hint="Check the stages given to `read_core`; `row_stages` moves a row later.",
            )

    def _find(self, row: Names | None, column: Names | None) -> Sequence[Ints]:
        if self._core.objective_name in np.atleast_1d(np.asarray(row, dtype=object)):
            raise mistake(f"{self._core.objective_name!r} is the objective", hint="Use `set_cost`.")
        rows, columns = _numbers(row, self._rows, "row"), _numbers(column, self._columns, "column")
        if len(rows) != len(columns) and 1 not in (len(rows), len(columns)):
            raise mistake(f"{len(rows)} rows cannot be paired with {len(columns)} columns")
        return np.broadcast_arrays(rows, columns)


def _numbers(names: Names | None, known: dict[str, int], noun: str) -> Ints:
    if names is None:
        return np.array([-1])
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in known:
            raise mistake(f"the core has no {noun} {name!r}", suggestion(str(name), known))
    return np.array([known[name] for name in listed], dtype=np.int64)
