"""Laws of a single draw: listed outcomes, and independent laws side by side."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from numbers import Real

import numpy as np

from nestedsp.arrays import Floats, Shape, distinct_rows
from nestedsp.problem.process import Distribution
from nestedsp.processes.alignment import conformed, ordered
from nestedsp.processes.distributions import inside
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.processes.labels import Axes, Layout
from nestedsp.processes.mistakes import mistake
from nestedsp.processes.tables import Numbers, read_numbers

_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution of flat draws, and the shape in which the user sees one."""

    distribution: Distribution
    shape: Shape
    axes: Axes = ()
    """The labels of a draw, if it has any."""

    @property
    def layout(self) -> Layout:
        return Layout(self.shape, self.axes) if self.axes else Layout.plain(self.shape)

    @property
    def width(self) -> int:
        return math.prod(self.shape)


class Outcomes:
    """A finite law: one number or array for each outcome, equally likely unless stated.

    A table has a row for each outcome, and a dict an item.
    """

    def __init__(self, values: Numbers, probabilities: "Numbers | None" = None) -> None:
        table, layout = read_numbers(values, "the outcomes")
        if table.ndim == 0 or table.size == 0:
            raise mistake("Outcomes needs a list of at least one outcome")
        count = len(table)
        if probabilities is None:
            _check_not_probabilities(values, table)
            probabilities = np.full(count, 1 / count)
        mass, _ = conformed(*read_numbers(probabilities, "the probabilities"), layout[:1])
        if mass.shape != (count,):
            raise mistake(
                f"there are {count} outcomes but the probabilities have shape {mass.shape}"
            )
        rows = table.reshape(count, -1)
        first, label = distinct_rows(rows)
        self._rows, self._layout = rows[first], layout[1:]
        self._mass = np.bincount(label, normalised(mass, "the probabilities")).astype(float)

    def _law(self, like: Layout) -> Law:
        """The law, with its labels in the order of `like` if they are the same."""
        positions, layout = ordered(self._layout, like, quiet=True)
        rows = self._rows if positions is None else self._rows[:, positions.ravel()]
        return Law(FiniteDistribution(rows, self._mass), layout.shape, layout.axes)


def _check_not_probabilities(values: object, table: Floats) -> None:
    """Refuses `{value: probability}`, which would be read as `{name: value}`."""
    numeric = isinstance(values, Mapping) and all(isinstance(key, Real) for key in values)
    if numeric and table.ndim == 1 and table.min() >= 0 and abs(table.sum() - 1) < _SUM_TOLERANCE:
        raise mistake(
            "a dict of outcomes maps names to values, but this seems to hold probabilities",
            hint="Write `Outcomes(list(d), list(d.values()))`, or else give the probabilities too.",
        )


def normalised(probabilities: Floats, what: str) -> Floats:
    """Probabilities that sum to 1 but for rounding, with that rounding removed."""
    if (probabilities < 0).any():
        raise mistake(f"{what} include a negative number, {probabilities.min():g}")
    total = probabilities.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise mistake(f"{what} sum to {total:.9g}, not to 1")
    return probabilities / total


def certain(draw: Floats) -> FiniteDistribution:
    return FiniteDistribution(draw.reshape(1, draw.size), np.ones(1))


class Product:
    """Independent distributions, whose draws lie side by side."""

    def __init__(self, parts: Sequence[Distribution], widths: Sequence[int]) -> None:
        self._parts = parts
        self._columns = _slices(widths)
        sizes = [part.size for part in parts]
        finite = [size for size in sizes if size is not None]
        self.size = math.prod(finite) if len(finite) == len(parts) or 0 in finite else None
        # A part with one outcome takes no uniform number.
        dimensions = [0 if part.size == 1 else part.dimension for part in parts]
        known = [dimension for dimension in dimensions if dimension is not None]
        self._uniforms = _slices(known)
        self.dimension = max(sum(known), 1) if len(known) == len(parts) else None

    def outcomes(self) -> tuple[Floats, Floats]:
        if self.size == 0:
            return np.zeros((0, self._columns[-1].stop)), np.zeros(0)
        draws, mass = np.zeros((1, 0)), np.ones(1)
        for part in self._parts:
            own, probabilities = part.outcomes()
            draws = np.hstack([draws.repeat(len(own), axis=0), np.tile(own, (len(draws), 1))])
            mass = np.outer(mass, probabilities).ravel()
        return draws, mass

    def probability(self, draws: Floats) -> Floats:
        mass = np.ones(len(draws))
        for part, columns in zip(self._parts, self._columns, strict=True):
            mass *= part.probability(draws[:, columns])
        return mass

    def transform(self, uniforms: Floats) -> Floats:
        draws = [
            part.outcomes()[0].repeat(len(uniforms), axis=0)
            if part.size == 1
            else part.transform(uniforms[:, own])
            for part, own in zip(self._parts, self._uniforms, strict=True)
        ]
        return np.concatenate(draws, axis=1)

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return np.concatenate([part.simulate(rng, count) for part in self._parts], axis=1)


def product(parts: Sequence[Distribution], widths: Sequence[int]) -> Distribution:
    if not parts:
        return certain(np.zeros(0))
    return parts[0] if len(parts) == 1 else Product(parts, widths)


class Endless:
    """What all distributions without a finite list of outcomes have in common."""

    size = None

    def outcomes(self) -> tuple[Floats, Floats]:
        raise TypeError("this distribution has no finite list of outcomes")

    def probability(self, draws: Floats) -> Floats:
        raise TypeError("this distribution has no finite list of outcomes")


@dataclass(frozen=True, eq=False)
class Simulated(Endless):
    """A distribution that can only be drawn from."""

    draw: Callable[[np.random.Generator, int], Floats]
    dimension = None

    def transform(self, uniforms: Floats) -> Floats:
        raise TypeError("this distribution has no inverse")

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draw(rng, count)


@dataclass(frozen=True, eq=False)
class Inverted(Endless):
    """A distribution given by its inverse."""

    inverse: Callable[[Floats], Floats]
    dimension: int

    def transform(self, uniforms: Floats) -> Floats:
        return self.inverse(inside(uniforms))

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.transform(rng.random((count, self.dimension)))


def _slices(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
