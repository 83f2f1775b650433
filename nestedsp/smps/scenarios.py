"""SCENARIOS sections: paths that each branch from an earlier one."""

from typing import NamedTuple

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.model.core import Entries
from nestedsp.model.tree import Tree
from nestedsp.smps.changes import Changes, read_changes
from nestedsp.smps.limits import Limits
from nestedsp.smps.listed import CORE, ListedTree, is_word, unknown_parent
from nestedsp.smps.places import Places
from nestedsp.smps.probabilities import Probabilities


class _Scenario(NamedTuple):
    name: str
    stage: int
    """The first in which it has a node of its own."""
    anchor: int
    """Its own node of stage t is `anchor + t`."""
    before: int
    """The number of its nearest ancestor that branches earlier, or CORE."""


class ScenarioReader:
    """Builds a tree from one or more SCENARIOS sections."""

    def __init__(self, places: Places, probabilities: Probabilities, limits: Limits) -> None:
        self._places, self._records, self._probabilities = places, places.records, probabilities
        self._tree = ListedTree(places, limits)
        self._scenarios: list[_Scenario] = []
        self._numbers: dict[str, int] = {}
        self._weights: list[float] = []
        self._core_path: list[int] = []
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
        sources = []
        for t in range(stages - 1, stage - 1, -1):
            parent = self._owner(parent, t)
            sources.append(CORE if parent == CORE else self._scenarios[parent].anchor + t)
        before = self._owner(parent, stage - 1)
        node = self._node(before, stage - 1) if stage else -1
        self._numbers[name] = len(self._scenarios)
        self._scenarios.append(_Scenario(name, stage, len(self._tree) - stage, before))
        for t, source in enumerate(reversed(sources), stage):
            node = self._tree.add(node, t, source, name)

    def _owner(self, scenario: int, stage: int) -> int:
        """The scenario whose own node this one passes through at the stage."""
        while scenario != CORE and self._scenarios[scenario].stage > stage:
            scenario = self._scenarios[scenario].before
        return scenario

    def _node(self, owner: int, stage: int) -> int:
        if owner != CORE:
            return self._scenarios[owner].anchor + stage
        path = self._core_path
        while len(path) <= stage:
            path.append(self._tree.add(path[-1] if path else -1, len(path), CORE, "ROOT"))
        return path[stage]

    def _end(self, changes: Changes) -> None:
        scenario, stage, values = self._scenarios[-1], self._places.stage, changes.values
        if min(map(stage.__getitem__, values), default=scenario.stage) < scenario.stage:
            for place, line in zip(list(values), changes.lines, strict=True):
                if stage[place] < scenario.stage:
                    self._restated.append(
                        (len(self._scenarios) - 1, place, values.pop(place), line)
                    )
        self._tree.change(scenario.anchor, values)

    def finish(self) -> tuple[list[Entries], Tree]:
        if not self._scenarios:
            raise self._records.error("the SCENARIOS section lists no scenario", line=self._line)
        weights = self._probabilities.settle(self._weights, "the scenarios", self._line, True)
        tables = self._tree.tables()
        self._check_restated(tables)
        return self._tree.finish(tables, self._conditional(weights))

    def _check_restated(self, tables: list[Floats]) -> None:
        """A scenario may repeat data that it shares, but not change them."""
        if not self._restated:
            return
        places, rows = self._places, self._tree.ranks()
        column = {p: k for stage in places.by_stage() for k, p in enumerate(stage.tolist())}
        for number, place, value, line in self._restated:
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
        for scenario, weight in zip(self._scenarios, weights.tolist(), strict=True):
            mass[scenario.anchor + last] = weight
        for node in range(len(parent) - 1, 0, -1):
            mass[self._tree.parent[node]] += mass[node]
        own, above = np.array(mass[1:]), np.array(mass)[parent[1:]]
        equal = 1 / np.bincount(parent[1:])[parent[1:]]
        return np.append(1.0, np.divide(own, above, out=equal, where=above > 0))
