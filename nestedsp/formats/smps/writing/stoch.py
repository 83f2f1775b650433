"""Writes the stoch file, in the most widely read form that holds the data exactly."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.formats.smps.core.file import no_range
from nestedsp.formats.smps.writing.mps import Names
from nestedsp.formats.smps.writing.spelling import number, record, safe_names
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.distributions import Continuous, Discrete
from nestedsp.processes.independent import Factor, IndependentProcess

_BOUND_CODES = {Kind.LOWER: "LO", Kind.UPPER: "UP", Kind.FIXED: "FX"}


def stoch_lines(problem: Problem, names: Names, periods: list[str]) -> Iterator[str]:
    writer, process = _Writer(problem.core, names, periods), problem.process
    yield f"STOCH         {names.problem}\n"
    if isinstance(process, IndependentProcess) and _fits_blocks(problem.core, process):
        yield from writer.blocks(process)
    else:
        tree = problem.tree()
        yield from (
            writer.scenarios(tree) if _fits_scenarios(problem.core, tree) else writer.nodes(tree)
        )
    yield "ENDATA\n"


def _has_early_constant(core: Core) -> bool:
    """Whether a random objective constant precedes the last stage, which only NODES can say."""
    return any(Kind.CONSTANT in entries.kind for entries in core.entries[:-1])


def _fits_blocks(core: Core, process: IndependentProcess) -> bool:
    """Whether each entry has one discrete factor, or only continuous ones of one stage."""
    owners: dict[int, object] = {}
    for factor in process.factors:
        owner = factor if isinstance(factor.law, Discrete) else factor.stage
        if any(owners.setdefault(entry, owner) != owner for entry in factor.entries.tolist()):
            return False
    return not _has_early_constant(core)


def _fits_scenarios(core: Core, tree: Tree) -> bool:
    """Whether all branches are full, and the paths' probabilities determine the nodes'."""
    inner = tree.child_count > 0
    short = ~inner & (tree.stage < core.stages - 1)
    lost = (tree.weight < 1e-290) & (inner | tree.possible)
    return not (short.any() or lost.any() or _has_early_constant(core))


class _Writer:
    def __init__(self, core: Core, names: Names, periods: list[str]) -> None:
        self._core, self._names, self._periods = core, names, periods
        self._places = [
            (Kind(kind), row, column)
            for x in core.entries
            for kind, row, column in np.column_stack([x.kind, x.row, x.column]).tolist()
        ]
        self._starts = np.cumsum([0, *map(len, core.entries)]).tolist()

    @cached_property
    def _addresses(self) -> list[tuple[str, str, str]]:
        """The code and the two names of each entry, all stages end to end."""
        names, addresses = self._names, []
        for kind, row, column in self._places:
            row_name = (
                names.rows[row] if kind in (Kind.RHS, Kind.RANGE, Kind.MATRIX) else names.objective
            )
            if kind in _BOUND_CODES:
                addresses.append((_BOUND_CODES[kind], names.bounds, names.columns[column]))
            elif kind in (Kind.COST, Kind.MATRIX):
                addresses.append(("", names.columns[column], row_name))
            else:
                addresses.append(("", names.ranges if kind == Kind.RANGE else names.rhs, row_name))
        return addresses

    def _written(self, entry: int, value: float) -> str:
        kind, row, _ = self._places[entry]
        if kind == Kind.CONSTANT:
            return number(-(self._core.constant + value))
        return number(
            no_range(self._core.sense[row]) if kind == Kind.RANGE and math.isnan(value) else value
        )

    def _lines(self, entries: Iterable[int], values: Floats) -> Iterator[str]:
        for entry, value in zip(entries, values.tolist(), strict=True):
            yield record(*self._addresses[entry], self._written(entry, value))

    def _node_lines(self, tree: Tree, node: int) -> Iterator[str]:
        """All of a node's values, since readers disagree on where omitted ones come from."""
        stage = int(tree.stage[node])
        entries = range(self._starts[stage], self._starts[stage + 1])
        return self._lines(entries, tree.values[stage][tree.outcome[node]])

    def scenarios(self, tree: Tree) -> Iterator[str]:
        yield "SCENARIOS     DISCRETE\n"
        leaves = range(tree.stage_start[-2], len(tree))
        given = (tree.names[leaf] if tree.names else f"S{k}" for k, leaf in enumerate(leaves, 1))
        # The first scenario through each node. A root without data of its own is the core's.
        owner = {-1: "ROOT"} if len(self._core.entries[0]) or len(tree) == 1 else {0: "ROOT"}
        for leaf, name in zip(leaves, safe_names(given, ["ROOT"]), strict=True):
            path = [leaf]
            while (parent := int(tree.parent[path[-1]])) not in owner:
                path.append(parent)
            period = self._periods[tree.stage[path[-1]]]
            yield record("SC", name, owner[parent], number(tree.weight[leaf]), period)
            for node in reversed(path):
                yield from self._node_lines(tree, node)
            owner.update(dict.fromkeys(path[1:], name))

    def nodes(self, tree: Tree) -> Iterator[str]:
        yield "NODES\n"
        given = tree.names or [f"N{node}" for node in range(len(tree))]
        names = [*safe_names(given, ["ROOT", "CORFIL"]), "'ROOT'"]
        for node, parent in enumerate(tree.parent.tolist()):
            probability = number(tree.probability[node])
            yield record("CP", names[node], names[parent], probability, "'CORFIL'")
            yield from self._node_lines(tree, node)

    def blocks(self, process: IndependentProcess) -> Iterator[str]:
        base = np.concatenate(process.base)
        certain = np.ones(len(base), dtype=bool)
        linear: dict[int, list[tuple[Continuous, Factor]]] = {}
        section = ""
        for count, factor in enumerate(process.factors, 1):
            certain[factor.entries] = False
            if isinstance(factor.law, Continuous):
                linear.setdefault(factor.stage, []).append((factor.law, factor))
                continue
            header = "INDEP" if len(factor.entries) == 1 else "BLOCKS"
            if header != section:
                yield f"{header:<14}DISCRETE\n"
            section = header
            table = base[factor.entries] + factor.effect
            yield from self._outcomes(f"B{count}", factor, table, factor.law.probabilities)
        if certain.any():
            yield "BLOCKS        DISCRETE\n"
            yield record("BL", "CERTAIN", self._periods[0], "1")
            yield from self._lines(np.flatnonzero(certain).tolist(), base[certain])
        for stage, terms in linear.items():
            yield from self._linear_block(stage, terms, base)

    def _outcomes(self, name: str, factor: Factor, table: Floats, weights: Floats) -> Iterator[str]:
        entries, period = factor.entries.tolist(), self._periods[factor.stage]
        for values, weight in zip(table, weights, strict=True):
            if len(entries) == 1:
                value = self._written(entries[0], values[0])
                yield record(*self._addresses[entries[0]], value, period, number(weight))
            else:
                yield record("BL", name, period, number(weight))
                yield from self._lines(entries, values)

    def _linear_block(
        self, stage: int, terms: list[tuple[Continuous, Factor]], base: Floats
    ) -> Iterator[str]:
        entries = np.unique(np.concatenate([factor.entries for _, factor in terms]))
        yield "BLOCKS        LINTR\n"
        yield record("BL", f"L{stage}", self._periods[stage])
        yield from self._lines(entries.tolist(), base[entries])
        for count, (law, factor) in enumerate(terms, 1):
            family = law.family.upper()
            yield record("RV", f"U{count}", family, number(law.first), "", number(law.second))
            for entry, weight in zip(factor.entries.tolist(), factor.effect[0], strict=True):
                sign = -1 if self._places[entry][0] == Kind.CONSTANT else 1
                yield record(*self._addresses[entry], number(sign * weight))
