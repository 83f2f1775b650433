"""Reads StochOptFormat, versions 0.1 to 1.0."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import UnsupportedError
from nestedsp.files import PathLike
from nestedsp.formats.json.assembly import Heading, assemble
from nestedsp.formats.json.document import Item, load
from nestedsp.formats.json.graph import (
    Arcs,
    Budget,
    Node,
    Stage,
    check_mode,
    merge,
    refuse_cycles,
    settled,
    settled_arcs,
    unroll,
)
from nestedsp.formats.json.sof.mof import Model
from nestedsp.formats.json.subproblem import Column, Subproblem, constant, unused
from nestedsp.formats.limits import DEFAULT_LIMITS, Limits
from nestedsp.problem.problem import Problem


def read_sof(
    path: PathLike,
    *,
    maximize: bool = False,
    relax_integers: bool = False,
    probabilities: str = "check",
    limits: Limits = DEFAULT_LIMITS,
) -> Problem:
    """Reads a StochOptFormat file, packed or not.

    The keywords are those of `read_smps`, but `probabilities` cannot be "as-written".
    """
    check_mode(probabilities)
    top, budget = load(Path(path), limits), Budget(limits)
    _check_version(top)
    graph = _Graph(top, probabilities)
    refuse_cycles(graph.root, graph.nodes)
    stages = unroll(graph.root, graph.nodes, budget)
    layers = merge(graph.root, stages, budget)
    graph.check_states(stages)
    stated = graph.maximises(stages)
    heading = Heading.of(top, stated, maximize, relax_integers)
    subproblems = list(graph.subproblems(stages, stated, budget))
    return assemble(heading, stages, layers, subproblems, budget, graph.validation(stages, budget))


def _check_version(top: Item) -> None:
    if "root" not in top:
        hint = "MSPFormat is known by the names NAME.problem.json and NAME.lattice.json."
        raise top.error("this is not StochOptFormat, since the key 'root' is missing", hint)
    version = top["version"]
    major, minor = version["major"].whole(), version["minor"].whole()
    if major > 1:
        cause = f"StochOptFormat {major}.{minor} is not supported, only 0.1 to 1.0"
        raise version.error(cause, kind=UnsupportedError)
    if (major, minor) > (1, 0):
        version.warn(f"StochOptFormat {major}.{minor} is read as 1.0", "version")


class _Graph:
    """The file's nodes and subproblems. The keys that it has tell which version's layout it is."""

    def __init__(self, top: Item, mode: str) -> None:
        self._top, self._mode, self._items = top, mode, top["nodes"].members()
        self._shared = top.get("subproblems", {}).members()
        self._models: dict[str, Model] = {}
        self._edges = self._read_edges() if "edges" in top else None
        root = top["root"]
        self._opening = {
            state: item["initial_value"] if isinstance(item.value, dict) else item
            for state, item in root.get("state_variables", {}).members().items()
        }
        self.root = Node(root, self._successors(None, root), None)
        if not self.root.successors:
            raise root.error("the root has no successors")
        self.nodes = {name: self._node(name, item) for name, item in self._items.items()}

    def _read_edges(self) -> dict[str | None, list[Item]]:
        """The arcs of version 0.1, by where they start; None is the root."""
        edges: dict[str | None, list[Item]] = defaultdict(list)
        root = self._top["root"]["name"]
        if root.text() in self._items:
            raise root.error("a node has the same name as the root")
        for edge in self._top["edges"].elements():
            start = edge["from"]
            edges[None if start.value == root.value else start.one_of(self._items, "node")].append(
                edge
            )
        return edges

    def _successors(self, name: str | None, item: Item) -> Arcs:
        if self._edges is None:
            item = item.get("successors", {})
            arcs = item.numbers()
            for target in arcs:
                if target not in self._items:
                    raise item[target].unknown("node", target, self._items)
        else:
            arcs = {}
            for item in self._edges[name]:
                target = item["to"].one_of(self._items, "node")
                if target in arcs:
                    raise item.error("this edge is given twice")
                arcs[target] = item["probability"].number()
        return settled_arcs(arcs, item, self._mode)

    def _node(self, name: str, item: Item) -> Node:
        inline = isinstance(item["subproblem"].value, dict) and not self._shared
        key = f"of {name}" if inline else item["subproblem"].one_of(self._shared, "subproblem")
        if key not in self._models:
            self._models[key] = Model(item if inline else self._shared[key])
        names, successors = tuple(self._models[key].random), self._successors(name, item)
        realizations = item.get("realizations", [])
        if not (listed := realizations.elements()):
            if names:
                raise item.error(f"no realization gives the random variable {names[0]!r} a value")
            return Node(item, successors, key)
        outcomes = np.array([_support(own.get("support", {}), names) for own in listed])
        mass = settled([own["probability"].number() for own in listed], realizations, self._mode)
        return Node(item, successors, key, names, outcomes[mass > 0], mass[mass > 0])

    def _stage_models(self, stage: Stage) -> list[Model]:
        return [self._models[key] for key in stage.subproblems if key is not None]

    def check_states(self, stages: Sequence[Stage]) -> None:
        """Each node must be given every state that it takes."""
        parents = dict.fromkeys([self.root, *(node for stage in stages for node in stage.nodes)])
        pairs = {(x.subproblem, self.nodes[y].subproblem): x for x in parents for y in x.successors}
        for (above, below), parent in pairs.items():
            given = self._opening if above is None else self._models[above].outgoing
            model = self._models[below or ""]
            for state in model.outgoing:
                if state not in given:
                    source = "the root" if above is None else f"the node {parent.item.key!r}"
                    cause = f"this state is not among those of {source}, which comes before"
                    raise model.item["state_variables"][state].error(cause)

    def maximises(self, stages: Sequence[Stage]) -> bool:
        """Whether most nodes do. In a tie, the first decides."""
        keys = [node.subproblem for stage in stages for node in stage.nodes]
        models = [self._models[key] for key in keys if key is not None]
        models = [model for model in models if model.sense != "feasibility"]
        sense = Counter(model.sense for model in models).most_common(1)[0][0] if models else "min"
        for model in models:
            if model.sense != sense:
                cause = (
                    f"the problem's sense is {sense}, so objectives with {model.sense} are negated"
                )
                model.item["subproblem"]["objective"]["sense"].warn(cause, "sense")
        return sense == "max"

    def subproblems(
        self, stages: Sequence[Stage], maximize: bool, budget: Budget
    ) -> Iterator[list[Subproblem]]:
        """Each stage's subproblems, tied to the stage before."""
        opening = {state: item.number() for state, item in self._opening.items()}
        before: Mapping[str, str | float] = opening
        for stage in stages:
            if stage.nodes[0] is self.root:
                fixed = {state: constant(value) for state, value in opening.items()}
                yield [
                    Subproblem({x: Column(self._opening[x], {}, y, y) for x, y in fixed.items()})
                ]
                before = {state: state for state in opening}
                continue
            models = self._stage_models(stage)
            budget.spend_on_objects(sum(model.size for model in models), stage.nodes[0].item)
            renamed, after = _shared_names(models)
            tied = (
                x.tied(before, after, maximize, y) for x, y in zip(models, renamed, strict=True)
            )
            yield [Subproblem() if key is None else next(tied) for key in stage.subproblems]
            before = after

    def validation(self, stages: Sequence[Stage], budget: Budget) -> tuple[Floats, ...]:
        """The validation scenarios as a table of draws for each stage."""
        key = "validation_scenarios" if "validation_scenarios" in self._top else "test_scenarios"
        listed, start = self._top.get(key, []), int(stages[0].nodes[0] is self.root)
        scenarios = listed.elements()
        widths = [len(stage.choices) + len(stage.places) for stage in stages]
        budget.spend(len(scenarios) * sum(widths), listed)
        tables = [np.full((len(scenarios), width), np.nan) for width in widths]
        if start:
            tables[0][:] = 0.0
        kept, weights = [], set()
        for number, scenario in enumerate(scenarios):
            weighted = isinstance(scenario.value, dict)
            weights.add(scenario.get("probability", 0.0).number() if weighted else 0.0)
            steps = (scenario["scenario"] if weighted else scenario).elements()
            for stage, step in enumerate(steps, start):
                node = self.nodes[step["node"].one_of(self.nodes, "node")]
                if stage >= len(stages) or node not in stages[stage].classes:
                    step.warn(
                        "no path has this node at this step; such scenarios are left out", key
                    )
                    break
                outcome = node.outcomes
                if len(outcome) > 1 or step.get("support", {}).object():
                    outcome = np.array([_support(step.get("support", {}), node.names)])
                tables[stage][number] = stages[stage].draws(node, outcome)[0]
            else:
                kept += [number] if steps else []
        if len(weights) > 1:
            listed.warn("these scenarios' probabilities differ, and are not kept", "weights")
        return tuple(table[kept] for table in tables) if kept else ()


def _support(item: Item, names: tuple[str, ...]) -> list[float]:
    given = item.numbers()
    if unknown := sorted(given.keys() - names):
        raise item[unknown[0]].unknown("random variable", unknown[0], names)
    if len(given) < len(names):
        missing = next(name for name in names if name not in given)
        raise item.error(f"the random variable {missing!r} has no value")
    return [given[name] for name in names]


def _shared_names(models: Sequence[Model]) -> tuple[list[dict[str, str]], dict[str, str]]:
    """Which columns each of a stage's subproblems renames, and the column that holds each state.

    Variables of one name share a column, unless only some of them are integer. A state gets a
    column of its own if the subproblems hand it on in different ones.
    """
    taken = {name for model in models for name in model.columns}
    continuous = {name for model in models for name, x in model.columns.items() if not x.integer}
    renamed = [
        {
            name: unused(f"{name}.integer", taken)
            for name, column in model.columns.items()
            if column.integer and name in continuous
        }
        for model in models
    ]
    holders = defaultdict(set)
    for model, names in zip(models, renamed, strict=True):
        taken.update(names.values())
        for state, name in model.outgoing.items():
            holders[state].add(names.get(name, name))
    after = {}
    for state, found in holders.items():
        after[state] = found.pop() if len(found) == 1 else unused(state, taken)
        taken.add(after[state])
    return renamed, after
