"""Entries that are linear in random variables: BLOCKS LINTR, BLOCKS MVNORMAL and DISTRIB."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.formats.smps.stoch.factors import Factors, check_family, continuous_law, discrete_law
from nestedsp.formats.smps.stoch.normal import STANDARD_NORMAL, NormalVector
from nestedsp.processes.distributions import Law


@dataclass(frozen=True, eq=False)
class _Term:
    """An independent variable. It is `values[outcome]`, or `values[0]` times a continuous draw."""

    law: Law
    values: Floats


@dataclass(frozen=True)
class _Variable:
    """A constant plus multiples of terms, which the components of a vector share."""

    constant: float
    terms: dict[_Term, float]


def _single(law: Law, values: Floats | None = None) -> _Variable:
    return _Variable(0.0, {_Term(law, np.ones(1) if values is None else values): 1.0})


def _components(vector: NormalVector) -> list[_Variable]:
    loadings = vector.loadings()
    terms = [_Term(STANDARD_NORMAL, np.ones(1)) for _ in loadings]
    return [
        _Variable(mean, {term: x for term, x in zip(terms, column, strict=True) if x})
        for mean, column in zip(vector.means, loadings.T.tolist(), strict=True)
    ]


class _Block:
    """Entries as constants plus multiples of variables."""

    def __init__(self, factors: Factors, fields: list[str], modifier: str) -> None:
        if len(fields) < 2:
            raise factors.records.misshapen(fields, "BL name period")
        self._factors, self._modifier = factors, modifier
        self._line, self._stage = factors.records.line, factors.places.period(fields[2:])
        self._lines: dict[int, int] = {}
        self._affine: dict[int, tuple[float, float]] = {}
        self._constants: dict[int, float] = {}
        self._columns: dict[_Term, dict[int, float]] = {}

    def add_entry(self, place: int, constant: float) -> None:
        records, places = self._factors.records, self._factors.places
        if place in self._lines:
            cause = f"duplicate value for {places.describe(place)}"
            raise records.error(cause, f"The first is on line {self._lines[place]}.")
        self._lines[place], self._constants[place] = records.line, constant
        self._affine[place] = places.affine(place, self._modifier)

    def add_multiple(self, place: int, variable: _Variable, multiple: float) -> None:
        if place not in self._lines:
            cause = f"{self._factors.places.describe(place)} is not an entry of this block"
            raise self._factors.records.error(cause, "List it under BL, before the first RV line.")
        self._constants[place] += multiple * variable.constant
        for term, weight in variable.terms.items():
            column = self._columns.setdefault(term, {})
            column[place] = column.get(place, 0.0) + multiple * weight

    def close(self) -> None:
        factors = self._factors
        random = {place for column in self._columns.values() for place in column}
        for place, (offset, scale) in self._affine.items():
            constant, line = offset + scale * self._constants[place], self._lines[place]
            if place not in random and factors.places.stage[place] < self._stage:
                factors.restate(place, constant, line)
            else:
                factors.claim(place, self._stage, line, constant)
        for term, column in self._columns.items():
            factors.reserve(len(term.values) * len(column), self._line)
            weights = [self._affine[place][1] * weight for place, weight in column.items()]
            factors.add(
                self._stage, term.law, list(column), np.outer(term.values, weights), self._line
            )


class LinearReader:
    """Reads these sections, and keeps the variables that DISTRIB names."""

    def __init__(self, factors: Factors) -> None:
        self._factors, self._records, self._places = factors, factors.records, factors.places
        self._named: dict[str, _Variable] = {}

    def _blocks(self) -> Iterator[tuple[list[str], Iterator[list[str]]]]:
        """Each BL line, and the lines under it."""
        count = 0

        def number(fields: list[str]) -> int:
            nonlocal count
            count += fields[0].upper() == "BL" and bool(self._places.code(fields))
            if not count:
                raise self._records.error("expected a line that starts with BL")
            return count

        for _, lines in groupby(self._records, key=number):
            yield next(lines), lines  # noqa: B031

    def read_distrib(self, family: str) -> None:
        records = self._records
        if family == "MVNORMAL":
            for _, lines in self._blocks():
                self._read_vector(lines)
        elif family == "DISCRETE":
            for name, outcomes in groupby(self._triples(records), key=lambda fields: fields[0]):
                line, read = records.line, self._factors.probabilities.read
                values, weights = zip(
                    *[(records.number(v), read(p)) for _, v, p in outcomes], strict=True
                )
                table = np.array(values)
                probabilities = self._factors.probabilities.settle(weights, repr(name), line)
                self._name(name, _single(discrete_law(probabilities, table[:, None]), table), line)
        else:
            for name, first, second in self._triples(records):
                self._name(
                    name, _single(continuous_law(records, family, first, second)), records.line
                )

    def _triples(self, lines: Iterable[list[str]]) -> Iterator[list[str]]:
        for fields in lines:
            if len(fields) != 3:
                raise self._records.misshapen(fields, "name value value")
            yield fields

    def _name(self, name: str, variable: _Variable, line: int) -> None:
        if self._named.setdefault(name, variable) is not variable:
            raise self._records.error(f"duplicate distribution {name!r}", line=line)

    def _read_vector(self, lines: Iterator[list[str]]) -> None:
        vector = NormalVector(self._factors)
        for alias, mean, variance in self._triples(x for x in lines if not vector.takes(x)):
            vector.add_component(alias, mean, variance)
        for alias, variable in zip(vector.aliases, _components(vector), strict=True):
            self._name(alias, variable, vector.line)

    def read_normal_blocks(self, modifier: str) -> None:
        for head, lines in self._blocks():
            block, vector = _Block(self._factors, head, modifier), NormalVector(self._factors)
            members = []
            for fields in lines:
                if vector.takes(fields):
                    continue
                places, rest = self._places.split(fields)
                if len(rest) not in (2, 3):
                    raise self._records.misshapen(fields, "name row mean alias variance")
                vector.add_component(rest[1] if len(rest) == 3 else None, rest[0], rest[-1])
                members.append(places)
                for place in places:
                    block.add_entry(place, 0.0)
            for places, variable in zip(members, _components(vector), strict=True):
                for place in places:
                    block.add_multiple(place, variable, 1.0)
            block.close()

    def read_transformed_blocks(self, modifier: str) -> None:
        for head, lines in self._blocks():
            block, variable = _Block(self._factors, head, modifier), None
            seen: set[int] = set()
            for fields in lines:
                code = self._places.code(fields)
                if code in ("HV", "LV"):
                    raise self._records.refusal(f"{code} lines (SD's own form of LINTR)")
                if code == "RV":
                    variable, seen = self._variable(fields), set()
                    continue
                for place, value in self._places.pairs(fields):
                    if math.isinf(value):
                        raise self._records.error("LINTR needs finite values")
                    if variable is None:
                        block.add_entry(place, value)
                    elif place in seen:
                        raise self._records.error(
                            f"duplicate value for {self._places.describe(place)}"
                        )
                    else:
                        seen.add(place)
                        block.add_multiple(place, variable, value)
            block.close()

    def _variable(self, fields: list[str]) -> _Variable:
        """The variable of an RV line."""
        records = self._records
        if len(fields) == 2:
            if fields[1] not in self._named:
                raise records.unknown("DISTRIB variable", fields[1], self._named)
            return self._named[fields[1]]
        if len(fields) > 2 and fields[2].upper() == "DISCRETE":
            hint = "Name it in a DISTRIB DISCRETE section, and write `RV name` here."
            raise records.error("an RV line cannot list a discrete distribution", hint)
        family = check_family(records, fields[2], ["CONSTANT"]) if len(fields) > 2 else ""
        if family == "CONSTANT" and 4 <= len(fields) <= 6:
            return _Variable(records.number(fields[3]), {})
        if len(fields) not in (5, 6):
            raise records.misshapen(fields, "RV name distribution value value")
        return _single(continuous_law(records, family, fields[3], fields[-1]))
