"""Collects a tree that a file lists node by node, each as changes to an earlier one."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows, offsets
from nestedsp.errors import InputError, TooLargeError
from nestedsp.formats.limits import Limits, raise_hint
from nestedsp.formats.smps.records import Records
from nestedsp.formats.smps.stoch.places import Places
from nestedsp.problem.core import Entries
from nestedsp.problem.tree import Tree

CORE = -1
"""The source of a node that starts from the core's data."""


def is_word(field: str, word: str) -> bool:
    """Whether the field is this reserved word, such as ROOT, in any case and quotes."""
    return field.strip("'\"\u2018\u2019\u201c\u201d").upper() == word


def unknown_parent(records: Records, code: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that no earlier `code` line defines."""
    later = islice(enumerate(records.source.lines(), 1), records.line, None)
    for line, text in later:
        if name in text and text.upper().split()[:1] == [code] and text.split()[1:2] == [name]:
            cause = f"{name!r} is listed too late, on line {line}"
            return records.error(cause, "List parents before their children.")
    return records.unknown("parent", name, [*known, "ROOT"])


class ListedTree:
    """Nodes in the order of the file, where parents and sources come first."""

    def __init__(self, places: Places, limits: Limits) -> None:
        self.places, self._limits = places, limits
        self.parent, self.stage, self._source = array("q"), array("q"), array("q")
        self.names: list[str] = []
        # Changes come in runs, one for each scenario or node.
        self._length, self._place, self._value = array("q"), array("q"), array("d")

    def __len__(self) -> int:
        return len(self.parent)

    def check_nodes(self, count: int) -> None:
        if count > self._limits.nodes:
            cause = f"the tree has more nodes than the limit of {self._limits.nodes:,}"
            raise self.places.records.error(cause, raise_hint("nodes"), kind=TooLargeError)

    def check_values(self, stage_sizes: Ints) -> None:
        """Checks that stages with so many nodes can hold all the random places."""
        count, limit = int(stage_sizes[self.places.stage].sum()), self._limits.values
        if count > limit:
            cause = f"the tree holds {count:,} random values, over the limit of {limit:,}"
            raise self.places.records.error(cause, raise_hint("values"), line=0, kind=TooLargeError)

    def add(self, parent: int, stage: int, source: int, name: str) -> int:
        """A new node with the data of node `source`."""
        self.parent.append(parent)
        self.stage.append(stage)
        self._source.append(source)
        self.names.append(name)
        return len(self.parent) - 1

    def add_run(self, values: dict[int, float]) -> None:
        """Changes of some places' values; `tables` says in which nodes."""
        self._length.append(len(values))
        self._place.extend(values)
        self._value.extend(values.values())

    def tables(self, anchors: Ints) -> list[Floats]:
        """For each stage, every node's values as written, with inheritance resolved.

        Run k changes a place of stage t in node `anchors[k] + t`.
        """
        places, stage = self.places, np.asarray(self.stage)
        members = places.by_stage()
        nodes = list(_grouped(stage, len(members)))
        # Row 0 of a table holds the core's data, and node number CORE maps to it.
        row, column = np.append(self.ranks() + 1, 0), _ranks(members)
        place, value = np.asarray(self._place), np.asarray(self._value)
        place_stage = np.array(places.stage, dtype=np.int64)[place]
        node = np.repeat(anchors, self._length) + place_stage
        base, source = np.array(places.base), np.asarray(self._source)
        tables = []
        for t, changes in enumerate(_grouped(place_stage, len(members))):
            table = np.full((len(nodes[t]) + 1, len(members[t])), np.nan)
            table[0] = base[members[t]]
            table[row[node[changes]], column[place[changes]]] = value[changes]
            _inherit(table, np.append(0, row[source[nodes[t]]]))
            tables.append(table[1:])
        return tables

    def ranks(self) -> Ints:
        """Each node's row in the table of its stage."""
        return _ranks(list(_grouped(np.asarray(self.stage), self.places.core.stages)))

    def finish(self, tables: list[Floats], probability: Floats) -> tuple[list[Entries], Tree]:
        """The entries, without those that always keep the core's value, and the tree."""
        places, stage = self.places, np.asarray(self.stage)
        base, (offset, sign) = np.array(places.base), places.conversion()
        outcome = np.zeros(len(self), dtype=np.int64)
        entries, values = [], []
        groups = zip(tables, places.by_stage(), _grouped(stage, len(tables)), strict=True)
        for table, members, nodes in groups:
            varies = (table != base[members]).any(axis=0)
            table, members = table[:, varies], members[varies]
            first, outcome[nodes] = distinct_rows(table)
            entries.append(places.entries(members))
            values.append(np.ascontiguousarray(offset[members] + sign[members] * table[first]))
        parent = np.asarray(self.parent)
        return entries, Tree.sorted_from(parent, stage, probability, outcome, values, self.names)[0]


def _grouped(keys: Ints, count: int) -> Iterator[Ints]:
    """The positions that hold each key, from 0 to `count`."""
    order = np.argsort(keys, kind="stable")
    return (order[a:b] for a, b in pairwise(offsets(np.bincount(keys, minlength=count))))


def _ranks(groups: list[Ints]) -> Ints:
    ranks = np.zeros(sum(map(len, groups)), dtype=np.int64)
    for group in groups:
        ranks[group] = np.arange(len(group))
    return ranks


def _inherit(table: Floats, source: Ints) -> None:
    """Fills each NaN from the row's source, doubling the reach in each pass."""
    while (missing := np.isnan(table)).any():
        np.copyto(table, table[source], where=missing)
        source = source[source]
