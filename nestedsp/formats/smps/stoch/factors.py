"""Collects the independent random variables of INDEP, BLOCKS and DISTRIB sections."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import TooLargeError
from nestedsp.formats.limits import Limits, raise_hint
from nestedsp.formats.smps.fields import INFINITY
from nestedsp.formats.smps.records import Records
from nestedsp.formats.smps.stoch.places import Places
from nestedsp.formats.smps.stoch.probabilities import Probabilities
from nestedsp.problem.core import Entries
from nestedsp.processes.distributions import FAMILIES, Continuous, Discrete, Law
from nestedsp.processes.independent import Factor, IndependentProcess
from nestedsp.wording import suggestion

_FAMILIES = {family.upper(): family for family in FAMILIES} | {"LOGNORMAL": "lognorm"}


def discrete_law(probabilities: Floats, table: Floats) -> Discrete:
    """The law of a table's rows, which are ranked by their sums."""
    sums = np.clip(table, -INFINITY, INFINITY).sum(axis=1)
    return Discrete(probabilities, np.argsort(sums, kind="stable"))


def check_family(records: Records, word: str, others: Sequence[str]) -> str:
    """The word in capitals, if it names a continuous family or one of `others`."""
    known = [*others, *_FAMILIES]
    if word.upper() not in known:
        hint = suggestion(word.upper(), known) or f"Known here: {', '.join(known)}."
        raise records.refusal(f"user routines, such as the distribution {word!r},", hint)
    return word.upper()


def continuous_law(records: Records, family: str, first: str, second: str) -> Continuous:
    law = Continuous(_FAMILIES[family], records.number(first), records.number(second))
    if fault := law.fault():
        raise records.error(f"bad {family} distribution: {fault}")
    return law


class Factors:
    """The factors read so far. Each place belongs to one INDEP entry or one block."""

    def __init__(self, places: Places, probabilities: Probabilities, limits: Limits) -> None:
        self.places, self.records, self.probabilities = places, places.records, probabilities
        self._limits = limits
        self._factors: list[Factor] = []
        self._offsets: dict[int, float] = {}
        self._lines: dict[int, int] = {}
        self._certain: dict[int, float] = {}
        self._values = 0

    def claim(self, place: int, stage: int, line: int, offset: float = 0.0) -> None:
        """Makes the place random from `stage` on: `offset` plus the factors that name it."""
        places = self.places
        if place in self._lines:
            cause = f"duplicate distribution for {places.describe(place)}"
            hint = f"The first starts on line {self._lines[place]}. Keep its outcomes together."
            raise self.records.error(cause, hint, line=line)
        if stage > places.stage[place]:
            raise self.records.error(
                f"{places.describe(place)} is needed in period {places.period_of(place)!r}, "
                f"but revealed only in {places.core.stage_names[stage]!r}",
                "Name the entry's own period or an earlier one, or give it one value throughout.",
                line=line,
            )
        self._lines[place], self._offsets[place] = line, offset

    def restate(self, place: int, value: float, line: int) -> None:
        """Takes a value that every outcome repeats as known in the entry's own period."""
        if self._certain.get(place) == value:
            return
        stage, table = self.places.stage[place], np.array([[value]])
        self.claim(place, stage, line)
        self.places.note_restated(place, value, line)
        self._certain[place] = value
        self.add(stage, discrete_law(np.ones(1), table), [place], table, line)

    def add_outcomes(
        self, stage: int, probabilities: Floats, lines: dict[int, int], table: Floats, line: int
    ) -> None:
        """Adds a table with a row for each outcome, and a column for each place in `lines`."""
        random: dict[int, int] = {}
        for column, (place, own_line) in enumerate(lines.items()):
            too_late = stage > self.places.stage[place] or (stage == 0 and len(table) > 1)
            if too_late and (table[:, column] == table[0, column]).all():
                self.restate(place, float(table[0, column]), own_line)
            else:
                self.claim(place, stage, own_line)
                random[place] = column
        if len(random) < len(lines):
            table = table[:, list(random.values())]
        if random or not lines:
            self.add(stage, discrete_law(probabilities, table), list(random), table, line)

    def reserve(self, count: int, line: int) -> None:
        """Checks that this many more values may be stored."""
        self._values += count
        if self._values > self._limits.values:
            cause = f"more random values than the limit of {self._limits.values:,}"
            raise self.records.error(cause, raise_hint("values"), line=line, kind=TooLargeError)

    def add(self, stage: int, law: Law, places: Sequence[int], effect: Floats, line: int) -> None:
        if stage == 0 and not (isinstance(law, Discrete) and len(law.probabilities) == 1):
            raise self.records.error(
                f"the first period, {self.places.core.stage_names[0]!r}, cannot be random",
                "Check the periods here and in the time file, or put an empty period first.",
                line=line,
            )
        self._factors.append(Factor(stage, law, np.array(places, dtype=np.int64), effect))

    def finish(self) -> tuple[list[Entries], IndependentProcess]:
        places, members = self.places, self.places.by_stage()
        position = np.argsort(np.concatenate(members))
        offset, sign = places.conversion()
        written = np.array([self._offsets.get(p, base) for p, base in enumerate(places.base)])
        base = offset + sign * written
        factors = tuple(
            replace(
                factor,
                entries=position[factor.entries],
                effect=factor.effect * sign[factor.entries],
            )
            for factor in self._factors
        )
        process = IndependentProcess(tuple(base[m] for m in members), factors, self._limits.values)
        return [places.entries(stage) for stage in members], process
