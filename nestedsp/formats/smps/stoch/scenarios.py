"""SCENARIOS sections: paths that each branch from an earlier one."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.stoch.changes import Changes, read_changes
from nestedsp.formats.smps.stoch.listed import CORE, ListedTree, is_word, unknown_parent
from nestedsp.formats.smps.stoch.places import Places
from nestedsp.formats.smps.stoch.probabilities import Probabilities
from nestedsp.problem.core import Entries
from nestedsp.problem.tree import Tree


class _Scenario(NamedTuple):
    name: str
    stage: int
    """The first in which it has a node of its own."""
    parent: int
    before: int
    """Its nearest ancestor that branches earlier. Like `parent`, a scenario's number or CORE."""


class ScenarioReader:
    """Builds a tree from one or more SCENARIOS sections."""

    def __init__(self, places: Places, probabilities: Probabilities, limits: Limits) -> None:
        self._places, self._records, self._probabilities = places, places.records, probabilities
        self._tree = ListedTree(places, limits)
        self._scenarios: list[_Scenario] = []
        self._numbers: dict[str, int] = {}
        self._weights: list[float] = []
        self._own_nodes = 0
        self._core_nodes = 0
        """Those that scenarios from ROOT share before they branch. They come first."""
        self._anchors: list[int] = []
        """A scenario's own node of stage t is its anchor plus t."""
        self._restated: list[tuple[int, int, float, int]] = []
        """Scenario, place, value and line of data listed for a period before the branch."""
        self._line = places.records.line

    def read(self, modifier: str) -> None:
        read_changes(self._places, modifier, ("SC",), self._begin, self._end)

    def _begin(self, fields: list[str]) -> None:
        records, stages = self._records, self._places.core.stages
        if len(fields) < 4:
            raise records.misshapen(fields, "SC name parent probability period")
        name, parent = fields[1], self._numbers.get(fields[2], CORE)
        if name in self._numbers:
            raise records.error(f"duplicate scenario {name!r}", "Give each its own name.")
        if parent == CORE and not is_word(fields[2], "ROOT"):
            raise unknown_parent(records, "SC", fields[2], self._numbers)
        self._weights.append(self._probabilities.read(fields[3]))
        stage = self._places.period(fields[4:])
        if self._scenarios and (stage == 0 or (parent == CORE and self._scenarios[0].stage == 0)):
            raise records.error(
                f"scenario {name!r} would give the tree a second root",
                "All scenarios share the first period. Branch in a later one, "
                f"from {self._scenarios[0].name!r} or a scenario below it.",
            )
        before = self._owner(parent, stage - 1)
        self._numbers[name] = len(self._scenarios)
        self._scenarios.append(_Scenario(name, stage, parent, before))
        self._own_nodes += stages - stage
        if before == CORE:
            self._core_nodes = max(self._core_nodes, stage)
        self._tree.check_nodes(self._core_nodes + self._own_nodes)

    def _add_nodes(self) -> None:
        """Makes the nodes at the file's end, so that a tree past the limits costs no memory."""
        tree, stages = self._tree, self._places.core.stages
        branching = np.bincount([scenario.stage for scenario in self._scenarios], minlength=stages)
        tree.check_values(np.cumsum(branching) + (np.arange(stages) < self._core_nodes))
        for stage in range(self._core_nodes):
            tree.add(stage - 1, stage, CORE, "ROOT")
        for name, first, owner, before in self._scenarios:
            sources = []
            for stage in range(stages - 1, first - 1, -1):
                owner = self._owner(owner, stage)
                sources.append(CORE if owner == CORE else self._node(owner, stage))
            self._anchors.append(len(tree) - first)
            node = self._node(before, first - 1)
            for stage, source in enumerate(reversed(sources), first):
                node = tree.add(node, stage, source, name)

    def _owner(self, scenario: int, stage: int) -> int:
        """The scenario whose own node this one passes through at the stage."""
        while scenario != CORE and self._scenarios[scenario].stage > stage:
            scenario = self._scenarios[scenario].before
        return scenario

    def _node(self, owner: int, stage: int) -> int:
        return stage if owner == CORE else self._anchors[owner] + stage

    def _end(self, changes: Changes) -> None:
        scenario, stage, values = self._scenarios[-1], self._places.stage, changes.values
        if min(map(stage.__getitem__, values), default=scenario.stage) < scenario.stage:
            for place, line in zip(list(values), changes.lines, strict=True):
                if stage[place] < scenario.stage:
                    self._restated.append(
                        (len(self._scenarios) - 1, place, values.pop(place), line)
                    )
        self._tree.add_run(values)

    def finish(self) -> tuple[list[Entries], Tree]:
        if not self._scenarios:
            raise self._records.error("the SCENARIOS section lists no scenario", line=self._line)
        weights = self._probabilities.settle(self._weights, "the scenarios", self._line, True)
        self._add_nodes()
        tables = self._tree.tables(np.array(self._anchors))
        self._check_restated(tables)
        return self._tree.finish(tables, self._conditional(weights))

    def _check_restated(self, tables: list[Floats]) -> None:
        """A scenario may repeat data that it shares, but not change them."""
        if not self._restated:
            return
        places, rows = self._places, self._tree.ranks()
        column = {p: k for stage in places.by_stage() for k, p in enumerate(stage.tolist())}
        # What every scenario from ROOT says of the first period holds there, whatever the core has.
        from_root = {n for n, scenario in enumerate(self._scenarios) if scenario.parent == CORE}
        agreeing = Counter((p, value) for n, p, value, _ in self._restated if n in from_root)
        for number, place, value, line in self._restated:
            if places.stage[place] == 0 and agreeing.pop((place, value), 0) == len(from_root):
                places.note_restated(place, value, line)
                tables[0][0, column[place]] = value
            stage, scenario = places.stage[place], self._scenarios[number]
            shared = tables[stage][
                rows[self._node(self._owner(number, stage), stage)], column[place]
            ]
            if value != shared:
                raise self._records.error(
                    f"scenario {scenario.name!r} changes {places.describe(place)}, of period "
                    f"{places.period_of(place)!r}, before it branches in period "
                    f"{places.core.stage_names[scenario.stage]!r}",
                    f"Until then it shares the value {shared:g}. Branch earlier, or drop the line.",
                    line=line,
                )

    def _conditional(self, weights: Floats) -> Floats:
        """Each node's probability given its parent; equal shares below an impossible node."""
        parent, last = np.asarray(self._tree.parent), self._places.core.stages - 1
        mass = [0.0] * len(parent)
        for anchor, weight in zip(self._anchors, weights.tolist(), strict=True):
            mass[anchor + last] = weight
        for node in range(len(parent) - 1, 0, -1):
            mass[self._tree.parent[node]] += mass[node]
        own, above = np.array(mass[1:]), np.array(mass)[parent[1:]]
        equal = 1 / np.bincount(parent[1:])[parent[1:]]
        return np.append(1.0, np.divide(own, above, out=equal, where=above > 0))
