"""What both kinds of model share: their data, and putting random values into a core."""

import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import SupportsIndex

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
from nestedsp.modelling.expression import Expression
from nestedsp.modelling.joint import JointProcess
from nestedsp.modelling.pandas_products import take_pandas_products
from nestedsp.modelling.symbols import Drawn, Symbols
from nestedsp.modelling.terms import Terms, concatenate
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.processes.data import DataProcess, make_source
from nestedsp.processes.labels import Layout, check_name
from nestedsp.processes.mistakes import RANDOM_START, mistake
from nestedsp.processes.sources import Source
from nestedsp.processes.tables import Numbers

_NO_START = f"{RANDOM_START} If they are already known, give them as `start=value`."


class Series:
    """The data of one process. `series[stage]` is what becomes known at the start of that stage."""

    def __init__(self, by_stage: Sequence[Expression | None], random_start: bool) -> None:
        self._random_start = random_start
        self._by_stage = by_stage

    def __getitem__(self, stage: SupportsIndex) -> Expression:
        last = len(self._by_stage) - 1
        if not hasattr(stage, "__index__") or not 0 <= operator.index(stage) <= last:
            raise mistake(
                f"data are indexed by a stage, or its number from 0 to {last}: not {stage!r}"
            )
        data = self._by_stage[operator.index(stage)]
        if data is None:
            number = operator.index(stage)
            hint = None if number or self._random_start else _NO_START
            raise mistake(f"this process has no data at stage {number}", hint)
        return data

    def __iter__(self) -> Iterator[Expression]:
        return (self[stage] for stage in range(len(self._by_stage)))


@dataclass(frozen=True, eq=False)
class Setting:
    """Places of one kind in a core, and the array of data that they are to hold."""

    kind: Kind
    stage: Ints
    row: Ints
    column: Ints
    terms: Terms


class RandomModel(ABC):
    """A model to which data processes can be added."""

    def __init__(self, stages: int, random_start: bool = False) -> None:
        self._stage_count = stages
        self._symbols = Symbols(random_start)
        self._sources: list[Source] = []

    def random(
        self, process: DataProcess, start: "Numbers | None" = None, *, name: str | None = None
    ) -> Series:
        """Add a data process, independent of the model's others. `start` is its data at stage 0.

        `process` is a law for every later stage (`Outcomes` or a scipy.stats distribution), a list
        with a law or None for each, a `MarkovChain`, an `ExplicitTree`, a `Recursion`, or a
        simulator `(history, rng, n) -> draws`. With a random start, stage 0 is drawn too, and the
        `start` of a recursion or a simulator is what came before it. Results call the data `name`.
        """
        take_pandas_products()
        symbols, stages = self._symbols, self._stage_count
        if name is None:
            unused = (f"random{number}" for number in itertools.count(len(self._sources)))
            name = next(each for each in unused if each not in symbols.data_axes)
        check_name(name)
        if name in symbols.data_axes:
            raise mistake(f"the model has data named {name!r} already")
        source, layouts = make_source(process, start, stages, symbols.random_start)
        self._sources.append(source)
        layouts[: symbols.random_start] = [None] * symbols.random_start
        symbols.data_axes[name] = [None if own is None else own.described() for own in layouts]
        data = [
            None if own is None else self._data(source, stage, own.adopted())
            for stage, own in enumerate(layouts[symbols.random_start :])
        ]
        return Series(data, symbols.random_start)

    @abstractmethod
    def problem(self) -> Problem:
        """The problem as it stands now. Later changes to the model do not affect it."""

    def _data(self, source: Source, stage: int, layout: Layout) -> Expression:
        if stage == 0 and not self._symbols.random_start:
            return Expression(Terms.numbers(source.start[: math.prod(layout.shape)]), layout, None)
        terms = self._symbols.add_features(Drawn(stage, layout.shape, len(self._sources) - 1))
        return Expression(terms, layout, self._symbols)

    def _problem(self, core: Core, settings: Sequence[Setting]) -> Problem:
        """`core` with these settings. Its random places get the values of one typical path."""
        sizes = [len(setting.stage) for setting in settings]
        terms = concatenate([(s.terms, size) for s, size in zip(settings, sizes, strict=True)])
        kind = np.repeat(np.array([s.kind for s in settings], dtype=np.int64), sizes)
        stage, row, column = (
            np.concatenate([np.zeros(0, dtype=np.int64), *(getattr(s, name) for s in settings)])
            for name in ("stage", "row", "column")
        )
        # A later stage's constant is paid only where a branch reaches it, so it counts as random.
        random = np.union1d(terms.random_elements(), np.flatnonzero(kind == Kind.CONSTANT))
        chosen = [random[stage[random] == t] for t in range(core.stages)]
        core = replace(core, entries=tuple(Entries(kind[c], row[c], column[c]) for c in chosen))
        process = JointProcess(core, self._sources, self._symbols, [terms.take(c) for c in chosen])
        values = terms.fixed_part(len(kind))
        for places, typical in zip(chosen, _typical_path(process, core.stages), strict=False):
            values[places] = typical
        return Problem(_with_values(core, Entries(kind, row, column), values), process)


def _typical_path(process: Process, stages: int) -> Iterator[Floats]:
    """Each stage's values on one path. This also shows a faulty simulator before any solving."""
    history: list[Floats] = []
    rng = np.random.default_rng(0)
    for _ in range(stages):
        law = process.conditional(history)
        if law.size == 0:
            return
        if law.dimension is None:
            draws = law.simulate(rng, 2)
        else:
            draws = law.transform(np.full((2, law.dimension), 0.5))
        yield process.values(history, draws)[0]
        history.append(draws[0])


def _with_values(core: Core, places: Entries, values: Floats) -> Core:
    def patched(vector: Floats, index: Ints, kind: Kind) -> Floats:
        result = vector.copy()
        result[index[places.kind == kind]] = values[places.kind == kind]
        return result

    chosen = places.kind == Kind.MATRIX
    cells = places.row[chosen], places.column[chosen]
    mask = csr_array((np.ones(chosen.sum()), cells), shape=core.matrix.shape)
    kept = core.matrix - core.matrix.multiply(mask)
    return replace(
        core,
        cost=patched(core.cost, places.column, Kind.COST),
        lower=patched(core.lower, places.column, Kind.LOWER),
        upper=patched(core.upper, places.column, Kind.UPPER),
        rhs=patched(core.rhs, places.row, Kind.RHS),
        range=patched(core.range, places.row, Kind.RANGE),
        matrix=csr_array(kept + csr_array((values[chosen], cells), shape=core.matrix.shape)),
    )
