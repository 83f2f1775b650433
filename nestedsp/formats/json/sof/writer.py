"""Writes a problem as StochOptFormat 1.0: its lattice becomes the graph, and no tree is listed."""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedsp.arrays import Floats, Ints, coarse, distinct_rows
from nestedsp.errors import InputError, NestedspWarning, TooLargeError
from nestedsp.files import PathLike
from nestedsp.formats.json.sof.spelling import StageWriter, States, infinite_ends
from nestedsp.formats.packing import write_packed
from nestedsp.problem.core import Core
from nestedsp.problem.lattice import Transition
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Distribution, History
from nestedsp.problem.unlisted import merged, walk
from nestedsp.wording import format_count

if TYPE_CHECKING:
    from nestedsp.modelling.randomness import RandomModel


def write_sof(problem: "Problem | RandomModel", path: PathLike) -> None:
    """Writes StochOptFormat 1.0, packed if `path` ends in .gz, .bz2 or .xz.

    The data must be finite. Independent stages and Markov chains stay as small as they are.
    """
    problem = problem if isinstance(problem, Problem) else problem.problem()
    lattice = _lattice(problem)
    if any((transition.edge_probability == 0).any() for transition in lattice):
        cause = "branches of probability 0 are left out, with their constraints"
        warnings.warn(f"{os.fspath(path)}: {cause}", NestedspWarning, stacklevel=2)
    text = json.dumps(_document(problem.core, lattice), allow_nan=False, indent=1)
    write_packed(path, [text, "\n"])


def _lattice(problem: Problem) -> list[Transition]:
    def every(law: Distribution, history: History) -> tuple[Floats, Floats]:
        hint = "Write a sampled tree, from `nestedsp sample`"
        if law.size is None:
            raise TooLargeError("StochOptFormat needs a finite list of outcomes", hint=f"{hint}.")
        values = law.size * max(len(problem.core.entries[len(history)]), 1)
        if values > problem.max_nodes:
            raise TooLargeError(
                f"stage {len(history)} has {format_count(values)} random values to list, "
                f"over the limit of {problem.max_nodes:,}",
                hint=f"{hint}, or raise the limit with --max-nodes.",
            )
        return law.outcomes()

    return merged(walk(problem.process, problem.core.stages, every))[0]


def _document(core: Core, lattice: list[Transition]) -> dict[str, Any]:
    states, first = States(core), int(len(lattice) > 1 and _only_opens(core))
    opening = dict.fromkeys(states.names, 0.0)
    if first:
        opening |= {state: core.lower[column] for state, column in states.held[0].items()}
    root: dict[str, Any] = {"state_variables": opening}
    nodes: dict[str, Any] = {}
    subproblems: dict[str, Any] = {}
    above: dict[int, list[dict[str, Any]]] = {0: [root]}
    """For each lattice node that is reached, the nodes of the file that lead on from it."""
    for stage, transition in enumerate(lattice[first:], first):
        table = transition.values[transition.value_row]
        # JSON has no infinity, so outcomes that lack different bounds need different subproblems.
        _, shape = distinct_rows(infinite_ends(core, stage, table))
        writers: dict[int, StageWriter] = {}
        known: dict[tuple[bytes, bytes], str] = {}
        below = defaultdict(list)
        for parent, sources in above.items():
            successors = {}
            for outcomes, chances, mass in _branches(transition, parent, shape):
                own, key = shape[outcomes[0]], (outcomes.tobytes(), coarse(chances).tobytes())
                if key not in known:
                    subproblem = _name(stage - first, own)
                    if own not in writers:
                        writers[own] = StageWriter(core, stage, table[shape == own], states)
                        subproblems[subproblem] = writers[own].subproblem(stage == first)
                    name = known[key] = _name(stage - first, len(known))
                    nodes[name] = {"subproblem": subproblem}
                    if realizations := writers[own].realizations(table[outcomes], chances):
                        nodes[name]["realizations"] = realizations
                    if (following := int(transition.next_node[outcomes[0]])) >= 0:
                        below[following].append(nodes[name])
                successors[known[key]] = mass
            for source in sources:
                source["successors"] = successors
        above = below
    heading = {"name": core.name, "version": {"major": 1, "minor": 0}}
    return heading | {"root": root, "nodes": nodes, "subproblems": subproblems}


def _only_opens(core: Core) -> bool:
    """Whether the first stage does no more than the root can: give the opening state."""
    own = core.columns(0)
    fixed = np.array_equal(core.lower[own], core.upper[own]) and not core.cost[own].any()
    integer = core.integer is not None and core.integer[own].any()
    return fixed and not (integer or core.row_start[1] or len(core.entries[0]))


def _branches(
    transition: Transition, node: int, shape: Ints
) -> Iterator[tuple[Ints, Floats, float]]:
    """A node's outcomes in sets of one future and shape, with their chances and the set's own."""
    edges = slice(transition.edge_start[node], transition.edge_start[node + 1])
    outcomes, same = np.unique(transition.edge_outcome[edges], return_inverse=True)
    mass = np.bincount(same, transition.edge_probability[edges])
    if mass.sum() > 1 + 1e-7:
        raise InputError("StochOptFormat cannot hold probabilities that sum to more than 1")
    outcomes, mass = outcomes[mass > 0], mass[mass > 0]
    _, label = distinct_rows(np.column_stack([transition.next_node[outcomes], shape[outcomes]]))
    for own in np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1]):
        total = float(mass[own].sum())
        yield outcomes[own], mass[own] / total, min(total, 1.0)


def _name(stage: int, number: int) -> str:
    return f"{stage}.{number}" if number else str(stage)
