"""Finds coefficient ranges that will trouble an LP solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.distributions import Discrete
from nestedsp.processes.explicit import TreeProcess
from nestedsp.processes.independent import IndependentProcess

_Tables: TypeAlias = Iterator[tuple[slice | Ints, Floats]]

_WIDEST = 1e9
_LARGEST = 1e9
_SMALLEST = 1e-6
"""These three leave few of a double's 16 digits clear of an LP solver's tolerance of 1e-7."""
_DRAWS = 64

_GROUPS = {
    "matrix coefficients": (Kind.MATRIX,),
    "costs": (Kind.COST,),
    "right-hand sides": (Kind.RHS, Kind.RANGE),
    "bounds": (Kind.LOWER, Kind.UPPER, Kind.FIXED),
}


@dataclass(frozen=True, eq=False)
class _Numbers:
    """Values with their places, as in `Entries`."""

    kind: Ints
    row: Ints
    column: Ints
    value: Floats


def warnings(problem: Problem) -> list[str]:
    """A sentence for each kind of number whose sizes are extreme or lie too far apart.

    Random values count too: all of them where they are listed, or else those of a seeded sample.
    """
    found = []
    for group, small, large, low, high in _ranges(problem.core, _tables(problem)):
        # A tiny limit among ordinary ones does no harm, unlike a tiny coefficient.
        limits = _GROUPS[group][0] in (Kind.RHS, Kind.LOWER)
        if large / _WIDEST > small and not limits:
            found.append(f"{group} range from {low} to {high}; rescale, or drop the tiny ones")
        elif large > _LARGEST:
            advice = ", or 1e30 if no limit is meant" if limits else ""
            found.append(f"{group} reach {high}; use other units{advice}")
        elif large < _SMALLEST:
            found.append(f"{group} are at most {high}, near the tolerances; use other units")
    return found


def extremes(core: Core, tree: Tree) -> str:
    """A sentence that names the least and the greatest number of each kind."""
    starts = np.cumsum([0, *map(len, core.entries)])
    tables = ((slice(*starts[at : at + 2]), table) for at, table in enumerate(tree.values))
    spans = [
        f"{group} from {low} to {high}"
        for group, small, large, low, high in _ranges(core, tables)
        if large > small
    ]
    return f"The problem has {'; '.join(spans) or 'no numbers of unlike size'}"


def caution(core: Core, tree: Tree) -> str:
    """Follows a verdict of infeasible or unbounded on a badly scaled problem."""
    return f". Coefficients of very different sizes make this uncertain. {extremes(core, tree)}"


def _ranges(core: Core, tables: _Tables) -> Iterator[tuple[str, float, float, str, str]]:
    """Each group's least and greatest size other than zero, as numbers and with their places."""
    parts = [*_fixed(core), *_random(core, tables)]
    kind, row, column, value = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("kind", "row", "column", "value")
    )
    size = np.abs(value)
    for group, kinds in _GROUPS.items():
        members = np.flatnonzero(np.isin(kind, kinds) & (size > 0) & np.isfinite(size))
        if len(members):
            ends = members[size[members].argmin()], members[size[members].argmax()]
            low, high = (f"{size[k]:.3g} ({_place(core, row[k], column[k])})" for k in ends)
            yield group, size[ends[0]], size[ends[1]], low, high


def _place(core: Core, row: int, column: int) -> str:
    names = [f"column {core.column_names[column]}"] if column >= 0 else []
    return ", ".join([*names, f"row {core.row_names[row]}"] if row >= 0 else names)


def _fixed(core: Core) -> Iterator[_Numbers]:
    """The core's numbers, without the placeholders that random values replace."""
    matrix = core.matrix.tocoo()
    rows, columns = np.arange(len(core.rhs)), np.arange(len(core.cost))
    no_row, no_column = np.full_like(columns, -1), np.full_like(rows, -1)

    def key(row: Ints, column: Ints) -> Ints:
        return row.astype(np.int64) * (len(columns) + 1) + column

    random_kind = np.concatenate([entries.kind for entries in core.entries])
    random_key = np.concatenate([key(entries.row, entries.column) for entries in core.entries])
    for kind, row, column, value in (
        (Kind.MATRIX, matrix.row, matrix.col, matrix.data),
        (Kind.COST, no_row, columns, core.cost),
        (Kind.LOWER, no_row, columns, core.lower),
        (Kind.UPPER, no_row, columns, core.upper),
        (Kind.RHS, rows, no_column, core.rhs),
        (Kind.RANGE, rows, no_column, core.range),
    ):
        replaced = np.isin(key(row, column), random_key[random_kind == kind])
        yield _Numbers(np.full(len(value), kind), row, column, np.where(replaced, 0.0, value))


def _random(core: Core, tables: _Tables) -> Iterator[_Numbers]:
    """The least and the greatest size of each random entry."""
    kind, row, column = (
        np.concatenate([getattr(stage, field) for stage in core.entries])
        for field in ("kind", "row", "column")
    )
    for places, table in tables:
        size = np.where(np.isfinite(table), np.abs(table), 0.0)
        least = size.min(axis=0, where=size > 0, initial=np.inf)
        for value in (least, size.max(axis=0, initial=0.0)):
            yield _Numbers(kind[places], row[places], column[places], value)


def _tables(problem: Problem) -> _Tables:
    """Values of random entries, which are numbered through all stages."""
    process, starts = problem.process, np.cumsum([0, *map(len, problem.core.entries)])
    if isinstance(process, IndependentProcess):
        factors = [factor for factor in process.factors if isinstance(factor.law, Discrete)]
        if len(factors) == len(process.factors):
            base = np.concatenate(process.base)
            shares = np.zeros(len(base), dtype=np.int64)
            for factor in factors:
                shares[factor.entries] += 1
            if (shares == 1).all():
                yield from ((x.entries, base[x.entries] + x.effect) for x in factors)
                return
    tables = process.listed.values if isinstance(process, TreeProcess) else _sample(problem)
    for stage, table in enumerate(tables):
        yield slice(starts[stage], starts[stage + 1]), table


def _sample(problem: Problem) -> Iterator[Floats]:
    """Values at some children of each node of one path."""
    rng = np.random.default_rng(0)
    history: list[Floats] = []
    while len(history) < problem.core.stages:
        distribution = problem.process.conditional(history)
        if distribution.size == 0:
            return
        draws = distribution.simulate(rng, _DRAWS if history else 1)
        yield problem.process.values(history, draws)
        history.append(draws[0])
