"""Following a variable through the stages: which columns it has, and their quantiles."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.problem.core import Core
from nestedsp.problem.names import Catalogue, split_name, without_stage
from nestedsp.results.records import Record
from nestedsp.results.simulated import LEVELS, SimulationRecord
from nestedsp.results.solution import Key
from nestedsp.risk.total import is_bookkeeping
from nestedsp.wording import suggestion

Source: TypeAlias = Record | SimulationRecord


@dataclass(frozen=True)
class Track:
    """The columns that stand for one quantity, by stage. A stage's columns are summed.

    With `dual` they are rows, whose prices at a node are averaged: a sum of prices means nothing.
    """

    name: str
    columns: dict[int, list[str]]
    dual: bool = False

    @property
    def title(self) -> str:
        stages, kind = list(self.columns.values()), "dual of " * self.dual
        if any(len(names) > 1 for names in stages):
            return f"{kind}{self.name} ({'mean' if self.dual else 'total'})"
        first, last = without_stage(stages[0][0]), without_stage(stages[-1][0])
        return kind + (first if first == last else f"{first} to {last}")


@dataclass(frozen=True, eq=False)
class Fan:
    """For each stage: the lowest value, the quantiles at `LEVELS`, the highest, and the mean."""

    stages: list[int]
    spread: Floats
    mean: Floats


def find_track(core: Core, variable: Key, dual: bool | None = None) -> Track:
    """Finds a model's variable, its name, a column's name, or a pattern with * and ?.

    With `dual` it finds a constraint, as it does by default if there is no such variable.
    """
    if not isinstance(variable, str):
        blocks, names = core.variables().across(variable), core.column_names
        own = {b.stage: [names[n] for n in core.column_start[b.stage] + b.places] for b in blocks}
        return Track(split_name(own[blocks[0].stage][0])[0], own)
    pattern = re.compile(re.escape(variable).replace(r"\*", ".*").replace(r"\?", "."))
    kinds = {False: core.variables(), True: core.constraints()}
    kinds = kinds if dual is None else {dual: kinds[dual]}
    for is_dual, catalogue in kinds.items():
        for fits in (
            lambda name: variable in (name, without_stage(name)),
            lambda name: name.startswith(f"{variable}["),
            lambda name: pattern.fullmatch(name) or pattern.fullmatch(without_stage(name)),
        ):
            columns = defaultdict(list)
            for stage, name in _names(catalogue):
                if fits(name):
                    columns[stage].append(name)
            if columns:
                return Track(variable, dict(columns), is_dual)
    known = dict.fromkeys(
        without_stage(name) for catalogue in kinds.values() for name in catalogue.names
    )
    hint = suggestion(variable, known) or "Patterns may use * and ?."
    raise InputError(f"there is no {'constraint' if dual else 'variable'} {variable!r}", hint=hint)


def telling_tracks(result: Source, count: int, dual: bool = False) -> list[Track]:
    """The variables or duals that vary most over scenarios, with those of several stages first."""
    scored = []
    for track in _tracks(result.core, dual):
        if is_bookkeeping(next(iter(track.columns.values()))[0]):
            continue
        deviations = [_deviation(*outcomes) for _, *outcomes in _outcomes(result, track)]
        if any(deviations):
            scored.append((len(track.columns) > 1, sum(deviations), track))
    best = sorted(range(len(scored)), key=lambda index: scored[index][:2], reverse=True)[:count]
    return [scored[index][2] for index in sorted(best)]


def fan(result: Source, track: Track) -> Fan:
    """A track's quantiles at each stage, by probability given that the stage is reached."""
    stages, spread, mean = [], [], []
    for stage, values, weights in _outcomes(result, track):
        quantiles = np.quantile(values, LEVELS, weights=weights, method="inverted_cdf")
        stages.append(stage)
        spread.append([values.min(), *quantiles, values.max()])
        mean.append(values @ weights)
    return Fan(stages, np.array(spread).reshape(-1, len(LEVELS) + 2), np.array(mean))


def _outcomes(result: Source, track: Track) -> Iterator[tuple[int, Floats, Floats]]:
    if isinstance(result, SimulationRecord):
        return _on_paths(result, track)
    return _on_tree(result, track)


def _on_paths(simulation: SimulationRecord, track: Track) -> Iterator[tuple[int, Floats, Floats]]:
    """Each stage's values and weights, on the paths that have neither ended nor failed."""
    core = simulation.core
    for stage, table in enumerate(simulation.duals if track.dual else simulation.decisions):
        if names := track.columns.get(stage):
            own = (
                core.row_names[core.rows(stage)]
                if track.dual
                else core.column_names[core.columns(stage)]
            )
            values = table[:, [own.index(name) for name in names]].sum(axis=1)
            values = values[~np.isnan(values)] / (len(names) if track.dual else 1)
            if len(values):
                yield stage, values, np.full(len(values), 1 / len(values))


def _on_tree(result: Record, track: Track) -> Iterator[tuple[int, Floats, Floats]]:
    solution, tree = result.solution, result.tree
    assert tree is not None
    for stage, names in track.columns.items():
        weights = tree.weight[tree.nodes(stage)]
        if weights.any():
            look_up, reached = solution.dual if track.dual else solution.primal, weights > 0
            values = np.sum([look_up(name)[reached] for name in names], axis=0)
            if track.dual:
                values /= len(names) * weights[reached]
            yield stage, values, weights[reached] / weights.sum()


def _deviation(values: Floats, weights: Floats) -> float:
    mean = values @ weights
    deviation = float(np.sqrt((values - mean) ** 2 @ weights))
    return deviation if deviation > 1e-7 * (1 + abs(mean)) else 0.0


def _tracks(core: Core, dual: bool) -> list[Track]:
    """Every column in one track, which has at most one column a stage."""
    candidates: dict[tuple[str, int], dict[int, list[str]]] = defaultdict(dict)
    for stage, name in _names(core.constraints() if dual else core.variables()):
        for key in _track_keys(name, stage):
            candidates[key].setdefault(stage, [name])
    tracks, taken = [], set[str]()
    for (title, _), columns in sorted(candidates.items(), key=lambda item: -len(item[1])):
        names = {name for same_stage in columns.values() for name in same_stage}
        # Numbers that rise with the stage may be chance, unless they do so at most stages.
        convincing = "?" not in title or len(columns) > max(core.stages // 2, 2)
        if (convincing or names == {title}) and not names & taken:
            tracks.append(Track(title, columns, dual))
            taken |= names
    return tracks


def _track_keys(name: str, stage: int) -> Iterator[tuple[str, int]]:
    """`x@2` belongs with `x@3`; so does `X9A` with `X10A`, if the stage rises with the number."""
    yield without_stage(name), 0
    for digits in re.finditer(r"(?=(\d{1,3}))", name if name == without_stage(name) else ""):
        for text in accumulate(digits[1]):
            before, after = name[: digits.start()], name[digits.start() + len(text) :]
            yield before + "?" + after, int(text) - stage


def _names(catalogue: Catalogue) -> Iterator[tuple[int, str]]:
    stages = np.arange(len(catalogue.start) - 1).repeat(np.diff(catalogue.start))
    return zip(stages.tolist(), catalogue.names, strict=True)
