"""A model's register of its columns, and of the random features that its coefficients use."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass

from nestedsp.arrays import Shape
from nestedsp.modelling.terms import NO_COLUMN, ONE, Terms
from nestedsp.problem.names import Axis
from nestedsp.processes.mistakes import Place, mistake


@dataclass(frozen=True, eq=False)
class Drawn:
    """Features that a source draws."""

    stage: int
    shape: Shape
    source: int


@dataclass(frozen=True, eq=False)
class Derived:
    """Features that a function computes from earlier ones."""

    stage: int
    shape: Shape
    function: Callable[..., object]
    arguments: tuple[tuple[Terms, Shape], ...]
    place: Place


class Symbols:
    """Columns and features are numbered in the order of their making."""

    def __init__(self, random_start: bool = False) -> None:
        self.random_start = random_start
        """Whether the problem has a root with no variables before the model's stage 0."""
        self.column_names: list[str] = []
        self.column_stages = array("q")
        self.blocks: list[Drawn | Derived] = []
        self.block_start = [ONE + 1]
        self.data_axes: dict[str, list[tuple[Axis, ...] | None]] = {}
        """By the name of each source, in order: the axes of its data at each stage of the core."""

    def add_columns(self, names: list[str], stage: int) -> Terms:
        terms = Terms.columns(len(self.column_names), len(names))
        self.column_names += names
        self.column_stages.fromlist([stage] * len(names))
        return terms

    def add_column(self, name: str, stage: int) -> int:
        self.column_names.append(name)
        self.column_stages.append(stage)
        return len(self.column_names) - 1

    def add_features(self, block: Drawn | Derived) -> Terms:
        first, count = self.block_start[-1], math.prod(block.shape)
        self.blocks.append(block)
        self.block_start.append(first + count)
        return Terms.features(first, count)

    def blocks_of(self, terms: Terms) -> set[int]:
        features = set(terms.feature.tolist()) - {ONE}
        return {bisect_right(self.block_start, feature) - 1 for feature in features}

    def data_stage(self, terms: Terms) -> int:
        """The stage at which all of these terms' data are known."""
        return max((self.blocks[block].stage for block in self.blocks_of(terms)), default=0)

    def stage(self, terms: Terms) -> int:
        """The stage at which all of these terms' data are known, and their columns decided."""
        columns = set(terms.column.tolist()) - {NO_COLUMN}
        return max([self.data_stage(terms), *map(self.column_stages.__getitem__, columns)])

    def check_known(self, terms: Terms, stage: int, what: str) -> None:
        """Refuse terms that look ahead of `stage`."""
        for column in terms.column[terms.column != NO_COLUMN].tolist():
            if self.column_stages[column] > stage:
                raise mistake(
                    f"{what} of stage {stage} uses the variable {self.column_names[column]!r}, "
                    f"which is not decided until stage {self.column_stages[column]}",
                    hint="A stage may use the variables of its own and of earlier stages.",
                )
        known = self.data_stage(terms)
        if known > stage:
            raise mistake(
                f"{what} of stage {stage} uses data that are not known until stage {known}",
                hint="A stage may use the data of its own and of earlier stages.",
            )
