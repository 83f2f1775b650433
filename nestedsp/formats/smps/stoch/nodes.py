"""NODES sections: a tree listed node by node, each a changed copy of another."""

import numpy as np

from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.stoch.changes import Changes, read_changes
from nestedsp.formats.smps.stoch.listed import CORE, ListedTree, is_word, unknown_parent
from nestedsp.formats.smps.stoch.places import Places
from nestedsp.formats.smps.stoch.probabilities import Probabilities
from nestedsp.problem.core import Entries
from nestedsp.problem.tree import Tree


class NodeReader:
    """Builds a tree from one or more NODES sections."""

    def __init__(self, places: Places, probabilities: Probabilities, limits: Limits) -> None:
        self._places, self._records, self._probabilities = places, places.records, probabilities
        self._tree = ListedTree(places, limits)
        self._numbers: dict[str, int] = {}
        self._weights: list[float] = []
        self._lines: list[int] = []
        self._line = places.records.line

    def read(self, modifier: str) -> None:
        read_changes(self._places, modifier, ("CP", "MK"), self._begin, self._end)

    def _begin(self, fields: list[str]) -> None:
        records, tree = self._records, self._tree
        if fields[0].upper() == "MK":
            hint = "Give every node of a period the core's rows and columns, and use CP."
            raise records.refusal("MK nodes (nodes with an LP of their own)", hint)
        if len(fields) == 4 and not self._numbers:
            fields = [*fields[:2], "ROOT", *fields[2:]]
        if len(fields) != 5:
            raise records.misshapen(fields, "CP name parent probability copied-node")
        _, name, parent_name, probability, source_name = fields
        if name in self._numbers:
            raise records.error(f"duplicate node {name!r}", "Give each its own name.")
        parent = self._earlier(parent_name, "ROOT")
        if parent == CORE and self._numbers:
            raise records.error(f"node {name!r} is a second root", "Give it a parent.")
        stage = 0 if parent == CORE else tree.stage[parent] + 1
        if stage == self._places.core.stages:
            raise records.error(f"node {name!r} lies below the time file's last period")
        source = self._earlier(source_name, "CORFIL")
        if source != CORE and tree.stage[source] != stage:
            hint = "Copy a node of the same period, or 'CORFIL'."
            raise records.error(f"node {name!r} copies {source_name!r} of another period", hint)
        self._weights.append(self._probabilities.read(probability))
        self._lines.append(records.line)
        tree.check_nodes(len(tree) + 1)
        self._numbers[name] = tree.add(parent, stage, source, name)
        self._places.constant_stage = stage

    def _earlier(self, name: str, reserved: str) -> int:
        if name in self._numbers:
            return self._numbers[name]
        if is_word(name, reserved):
            return CORE
        raise unknown_parent(self._records, "CP", name, [*self._numbers, reserved])

    def _end(self, changes: Changes) -> None:
        places, stage = self._places, self._tree.stage[-1]
        for place in changes.values:
            if places.stage[place] != stage:
                raise self._records.error(
                    f"{places.describe(place)} belongs to period {places.period_of(place)!r}, but "
                    f"node {self._tree.names[-1]!r} is in {places.core.stage_names[stage]!r}",
                    "A node sets the data of its own period only.",
                    line=changes.line_of(place),
                )
        self._tree.add_run(changes.values)

    def finish(self) -> tuple[list[Entries], Tree]:
        tree = self._tree
        if not len(tree):
            raise self._records.error("the NODES section lists no node", line=self._line)
        children: dict[int, list[int]] = {}
        for node, parent in enumerate(tree.parent):
            children.setdefault(parent, []).append(node)
        probability = np.ones(len(tree))
        for parent, siblings in children.items():
            of = "the root" if parent == CORE else f"the children of {tree.names[parent]!r}"
            weights = [self._weights[node] for node in siblings]
            probability[siblings] = self._probabilities.settle(
                weights, of, self._lines[siblings[0]], True
            )
        last = self._places.core.stages - 1
        for node, stage in enumerate(tree.stage):
            if stage < last and node not in children:
                cause = f"the branch ends at node {tree.names[node]!r}, before the last period"
                self._records.warn(cause, "short branch", self._lines[node])
        stages = np.asarray(tree.stage)
        tree.check_values(np.bincount(stages, minlength=last + 1))
        return tree.finish(tree.tables(np.arange(len(tree)) - stages), probability)
