"""What is done about probabilities that do not sum to 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.formats.smps.records import Records

MODES = ("check", "normalise", "as-written")

_ROUNDING = 1e-7
TOLERATED = 0.02 + _ROUNDING


@dataclass(frozen=True)
class Probabilities:
    """Reads probabilities from one file, by one of the `MODES`."""

    records: Records
    mode: str

    def read(self, word: str) -> float:
        value = self.records.number(word)
        if value < 0:
            raise self.records.error(f"the probability {word} is negative")
        if value > 1 + TOLERATED and self.mode != "normalise":
            hint = "If these are weights or percentages, give --probabilities normalise."
            raise self.records.error(f"the probability {word} is above 1", hint)
        return value

    def settle(self, values: Sequence[float], of: str, line: int, listed: bool = False) -> Floats:
        """One distribution's probabilities, ready for use. `listed`: they are a listed tree's."""
        total = math.fsum(values)
        cause = f"the probabilities of {of} sum to {total:.10g}"
        if total == 0:
            raise self.records.error(cause, line=line)
        if abs(total - 1) <= _ROUNDING or self.mode == "normalise":
            return np.array(values) / total
        if self.mode == "as-written":
            if listed:
                hint = "--probabilities as-written is for INDEP and BLOCKS; use check or normalise."
                raise self.records.error(cause, hint, line=line)
            self.records.warn(f"{cause}, and are used as written", "sum", line)
            return np.array(values)
        if abs(total - 1) > TOLERATED:
            hint = (
                "Look for an outcome that is missing, repeated or apart from the others, "
                "or give --probabilities normalise."
            )
            raise self.records.error(f"{cause}, not 1", hint, line=line)
        self.records.warn(f"{cause}, and are normalised", "sum", line)
        return np.array(values) / total
