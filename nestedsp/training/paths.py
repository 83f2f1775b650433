"""Where the paths that a policy follows come from: its lattice, a process, or the user."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nestedsp.arrays import Floats, Ints, ranges, run_starts
from nestedsp.problem.process import History, Process
from nestedsp.processes.many import stacked, values_of_many
from nestedsp.sampling.uniforms import candidates
from nestedsp.training.lattice import Lattice
from nestedsp.training.observed import Observed


@dataclass(frozen=True, eq=False)
class Branches:
    """What may come next on some paths. Each path takes one, by weight, or ends if it has none."""

    path: Ints
    """Ascending."""
    weight: Floats
    row: Ints
    """In the tables that follow."""
    values: Floats
    data: Floats
    draws: Floats
    next_node: Ints | None = None
    """By row, where it is known without looking at the data."""


class PathSource(Protocol):
    def branch(self, stage: int, path: Ints, node: Ints, histories: list[History]) -> Branches:
        """What may come next on these paths, which are at these nodes."""


@dataclass(frozen=True, eq=False)
class LatticePaths:
    lattice: Lattice

    def branch(self, stage: int, path: Ints, node: Ints, histories: list[History]) -> Branches:
        lattice, transition = self.lattice, self.lattice.transitions[stage]
        counts = np.where(node < 0, 0, transition.edge_count[node])
        edge = ranges(transition.edge_start[node], counts)
        edges = (
            path.repeat(counts),
            transition.edge_probability[edge],
            transition.edge_outcome[edge],
        )
        tables = lattice.values[stage], lattice.data[stage], lattice.draws[stage]
        return Branches(*edges, *tables, transition.next_node)


@dataclass(frozen=True, eq=False)
class ProcessPaths:
    """Up to `each` stratified draws a path. Whichever of them is picked has the true law."""

    process: Process
    observed: list[Observed]
    each: int
    rng: np.random.Generator

    def branch(self, stage: int, path: Ints, node: Ints, histories: list[History]) -> Branches:
        laws = {own: self.process.conditional(histories[own]) for own in path.tolist()}
        drawn = {
            own: candidates(law, self.rng, self.each) for own, law in laws.items() if law.size != 0
        }
        if not drawn:
            return Branches(path[:0], np.zeros(0), path[:0], *np.zeros((3, 0, 0)))
        draws, weights = zip(*drawn.values(), strict=True)
        values = values_after(self.process, [histories[own] for own in drawn], list(draws))
        owner, joined = np.repeat(list(drawn), list(map(len, draws))), np.concatenate(draws)
        data = self.observed[stage].of(joined, values)
        return Branches(owner, np.concatenate(weights), np.arange(len(owner)), values, data, joined)


@dataclass(frozen=True, eq=False)
class GivenPaths:
    """The user's paths. `data` has a table a stage and a row a path, NaN once that has ended."""

    data: list[Floats]
    lattice: Lattice
    process: Process | None
    """Needed where the data are not the LP's own values."""

    def branch(self, stage: int, path: Ints, node: Ints, histories: list[History]) -> Branches:
        lattice, going = self.lattice, ~np.isnan(self.data[stage][path]).any(axis=1)
        path, data = path[going], self.data[stage][path[going]]
        draws, values = np.zeros((len(path), 0)), data
        if not stage or not len(path):
            draws, values = lattice.draws[stage][0 * path], lattice.values[stage][0 * path]
        elif (places := lattice.observed[stage].places) is not None:
            assert self.process is not None
            # What the user does not see of a draw, such as a chain's state, is the lattice's.
            draws = lattice.draws[stage][lattice.nearest(stage, node[going], data)]
            draws[:, places] = data
            pasts = [histories[own] for own in path.tolist()]
            values = values_after(self.process, pasts, list(draws[:, None]))
        return Branches(path, np.ones(len(path)), np.arange(len(path)), values, data, draws)


def values_after(process: Process, histories: list[History], draws: list[Floats]) -> Floats:
    """The LP's values for each history's draws, end to end."""
    if not histories[0] or len(set(map(len, draws))) > 1:
        return np.concatenate(list(map(process.values, histories, draws)))
    values = values_of_many(process, stacked(histories), np.array(draws))
    return values.reshape(len(draws) * len(draws[0]), values.shape[-1])


def pick(weight: Floats, owner: Ints, rng: np.random.Generator) -> Ints:
    """One place in each run of equal owners, by weight."""
    starts, total = run_starts(owner), np.cumsum(weight)
    before, last = total[starts] - weight[starts], np.append(starts[1:], len(owner)) - 1
    marks = before + rng.random(len(starts)) * (total[last] - before)
    return np.clip(total.searchsorted(marks, side="right"), starts, last)


def extend(histories: list[History], branches: Branches, chosen: Ints) -> None:
    """Adds the chosen draws to their paths' histories."""
    draws = branches.draws[branches.row[chosen]]
    for own, draw in zip(branches.path[chosen].tolist(), draws, strict=True):
        histories[own] = (*histories[own], draw)
