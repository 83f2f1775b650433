"""Says how a model differs from the one that a checkpoint was made from."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints, State
from nestedsp.checkpoint.problem import tree_from
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.tree import Tree

_ROUNDING = 1e-10
"""Another machine's libraries may round a model's numbers differently."""
_SENSES = {-1: "<=", 0: "=", 1: ">="}


def core_differences(saved: Core, given: Core) -> list[str]:
    # Release 0.1.0 named all rows by position.
    if (
        saved.row_names != given.row_names
        and list(saved.row_names) == given.constraints().by_position()
    ):
        given = replace(given, row_names=saved.row_names)
    # Numbers can be compared only place by place.
    return list(_shape_differences(saved, given)) or list(_number_differences(saved, given))


def _shape_differences(saved: Core, given: Core) -> Iterator[str]:
    if saved.maximize != given.maximize:
        yield "it maximises, where it minimised" if given.maximize else "it no longer maximises"
    yield from _name_differences("stage", saved.stage_names, given.stage_names)
    yield from _name_differences("variable", saved.column_names, given.column_names)
    yield from _name_differences("constraint", saved.row_names, given.row_names)
    if (saved.stages, saved.matrix.shape) != (given.stages, given.matrix.shape):
        return
    if (saved.column_start != given.column_start).any() or (
        saved.row_start != given.row_start
    ).any():
        yield "its variables or constraints are split into stages differently"
    was, is_now = (False if core.integer is None else core.integer for core in (saved, given))
    for column in np.flatnonzero(was != is_now)[:1]:
        change = "now" if given.integer is not None and given.integer[column] else "no longer"
        yield f"{saved.column_names[column]} is {change} an integer"
    for stage in range(saved.stages):
        before, now = _places(saved, stage), _places(given, stage)
        yield from (f"{place} is now random" for place in sorted(set(now) - set(before))[:1])
        yield from (f"{place} is no longer random" for place in sorted(set(before) - set(now))[:1])
        if before != now and set(before) == set(now):
            yield f"the random values of stage {saved.stage_names[stage]} come in another order"


def _name_differences(noun: str, saved: Sequence[str], given: Sequence[str]) -> Iterator[str]:
    if len(saved) != len(given):
        yield f"it has {len(given)} {noun}s, not {len(saved)}"
    for before, now in zip(saved, given, strict=False):
        if before != now:
            yield f"it has the {noun} {now!r} where it had {before!r}"
            return


def _number_differences(saved: Core, given: Core) -> Iterator[str]:
    """What a core holds in a random place is never used, so it is left out."""
    random = {place for stage in range(saved.stages) for place in _places(saved, stage)}
    if _unequal(np.array([saved.constant]), np.array([given.constant])).size:
        yield _change("the objective's constant", saved.constant, given.constant)
    vectors = {"cost": Kind.COST, "lower": Kind.LOWER, "upper": Kind.UPPER}
    for field, kind in (vectors | {"rhs": Kind.RHS, "range": Kind.RANGE}).items():
        before, now = getattr(saved, field), getattr(given, field)
        places = [at for at in _unequal(before, now) if _place(saved, kind, at, at) not in random]
        for at in places[:1]:
            yield _change(_place(saved, kind, at, at), before[at], now[at]) + _more(places)
    for row in np.flatnonzero(saved.sense != given.sense)[:1]:
        before, now = _SENSES[int(saved.sense[row])], _SENSES[int(given.sense[row])]
        yield f"constraint {saved.row_names[row]} is '{now}', not '{before}'"
    rows, columns = (abs(saved.matrix - given.matrix) > _ROUNDING * abs(saved.matrix)).nonzero()
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    cells = [cell for cell in pairs if _place(saved, Kind.MATRIX, *cell) not in random]
    for row, column in cells[:1]:
        before, now = saved.matrix[row, column], given.matrix[row, column]
        yield _change(_place(saved, Kind.MATRIX, row, column), before, now) + _more(cells)


def tree_differences(core: Core, saved: Tree, given: Tree) -> Iterator[str]:
    if not np.array_equal(saved.parent, given.parent):
        sizes = f"{given.scenarios:,} scenarios, where it had {saved.scenarios:,}"
        yield f"its tree has another shape, with {sizes}"
        return
    nodes = _unequal(saved.probability, given.probability)
    for node in nodes[:1]:
        what = f"the conditional probability of {saved.describe(node)}"
        yield _change(what, saved.probability[node], given.probability[node]) + _more(nodes)
    for stage in range(saved.stages):
        span = saved.nodes(stage)
        before, now = (tree.values[stage][tree.outcome[span]] for tree in (saved, given))
        places = _unequal(before, now)
        for at in places[:1]:
            node, entry = divmod(at, before.shape[1])
            what = f"at {saved.describe(span.start + node)}, {_places(core, stage)[entry]}"
            yield _change(what, before.flat[at], now.flat[at]) + _more(places)


def process_differences(core: Core, saved: State, given: State) -> Iterator[str]:
    """How two fingerprints of a process differ."""
    if saved["tree"] is not None and given["tree"] is not None:
        yield from tree_differences(core, tree_from(saved["tree"]), tree_from(given["tree"]))
        return
    if saved["probe"] is None or given["probe"] is None:
        yield f"it has {'more' if given['tree'] is None else 'fewer'} scenarios than it had"
        return
    for stage, (before, now) in enumerate(zip(saved["probe"], given["probe"], strict=True)):
        where = f"in stage {core.stage_names[stage]}"
        if not np.array_equal(before[:, 0], now[:, 0]):
            yield f"the number of outcomes {where} has changed"
            return
        columns = np.unique(
            _unequal(before, now, abs(before).max(axis=0, initial=0)) % now.shape[1]
        )
        if columns.size and columns[0] == 1:
            yield f"the probabilities of the outcomes {where} have changed"
        elif columns.size:
            place = _places(core, stage)[columns[0] - 2]
            yield f"the same random numbers give other values for {place}, {where}{_more(columns)}"


def _unequal(saved: Floats, given: Floats, scale: Floats | float = 0.0) -> Ints:
    close = np.isclose(given, saved, rtol=_ROUNDING, atol=_ROUNDING * scale, equal_nan=True)
    return np.flatnonzero(~close)


def _places(core: Core, stage: int) -> list[str]:
    entries = core.entries[stage]
    triples = zip(entries.kind.tolist(), entries.row.tolist(), entries.column.tolist(), strict=True)
    return [_place(core, Kind(kind), row, column) for kind, row, column in triples]


def _place(core: Core, kind: Kind, row: int, column: int) -> str:
    if kind is Kind.CONSTANT:
        return "the objective's constant"
    if kind is Kind.MATRIX:
        return f"the coefficient of {core.column_names[column]} in {core.row_names[row]}"
    if kind in (Kind.RHS, Kind.RANGE):
        return f"the {'right-hand side' if kind is Kind.RHS else 'range'} of {core.row_names[row]}"
    nouns = {Kind.COST: "cost", Kind.LOWER: "lower bound", Kind.UPPER: "upper bound"}
    return f"the {nouns.get(kind, 'fixed value')} of {core.column_names[column]}"


def _change(what: str, before: float, now: float) -> str:
    return f"{what} is {now:.12g}, not {before:.12g}"


def _more(places: Sized) -> str:
    return f" (and {len(places) - 1:,} more like it)" if len(places) > 1 else ""
