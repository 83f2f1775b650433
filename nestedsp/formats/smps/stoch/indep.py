"""INDEP sections: one distribution for each entry."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nestedsp.formats.smps.stoch.factors import Factors, continuous_law
from nestedsp.formats.smps.stoch.places import Places


class _Line(NamedTuple):
    places: list[int]
    stage: int
    first: str
    second: str


def read_indep(factors: Factors, family: str, modifier: str) -> None:
    if family == "DISCRETE":
        for _, outcomes in groupby(_lines(factors.places), key=lambda line: line.places):
            _read_discrete(factors, outcomes, modifier)
        return
    records = factors.records
    for places, stage, first, second in _lines(factors.places):
        law = continuous_law(records, family, first, second)
        scales = []
        for place in places:
            offset, scale = factors.places.affine(place, modifier)
            factors.claim(place, stage, records.line, offset)
            scales.append(scale)
        factors.add(stage, law, places, np.array([scales]), records.line)


def _lines(places: Places) -> Iterator[_Line]:
    for fields in places.records:
        found, rest = places.split(fields)
        if len(rest) < 2:
            raise places.records.misshapen(fields, "name row value [period] value")
        if found:
            stage = places.period(rest[1:-1]) if len(rest) > 2 else places.stage[found[0]]
            yield _Line(found, stage, rest[0], rest[-1])


def _read_discrete(factors: Factors, outcomes: Iterator[_Line], modifier: str) -> None:
    records, places, start = factors.records, factors.places, factors.records.line
    head, rows, weights = None, [], []
    for line in outcomes:
        head = head or line
        if line.stage != head.stage:
            raise records.error(
                f"the period differs from that of the first outcome, on line {start}"
            )
        rows.append(
            [places.modified(p, places.value(p, line.first), modifier) for p in line.places]
        )
        weights.append(factors.probabilities.read(line.second))
    if head is not None:
        probabilities = factors.probabilities.settle(
            weights, places.describe(head.places[0]), start
        )
        lines = dict.fromkeys(head.places, start)
        factors.add_outcomes(head.stage, probabilities, lines, np.array(rows), start)
