"""Checks of the numbers that options take. Each gives the value as a plain int or float."""

import math
from numbers import Integral, Real
from typing import Any

from nestedsp.errors import InputError


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def count_or_none(name: str, value: Any, least: int = 1) -> int | None:
    return None if value is None else whole_number(name, value, least)


def nonnegative(name: str, value: Any, finite: bool = True) -> float:
    if not (isinstance(value, Real) and float(value) >= 0) or (finite and math.isinf(value)):
        raise InputError(
            f"{name} must be a {'finite ' * finite}number of at least 0, not {value!r}"
        )
    return float(value)
