"""Turns what a user gives as a bound, a cost or a coefficient into terms of the right shape."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from nestedsp.modelling.expression import Operand, expression
from nestedsp.modelling.symbols import Symbols
from nestedsp.modelling.terms import Terms
from nestedsp.processes import alignment
from nestedsp.processes.labels import Layout
from nestedsp.processes.mistakes import mistake

Bound: TypeAlias = "Operand | Sequence[Bound] | Mapping[Any, Bound] | None"


def bound(value: Any, absent: float) -> Any:
    """A bound as the user gives it, with `absent` for each None in it."""
    if isinstance(value, Mapping):
        return {key: bound(item, absent) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return bound(value.tolist(), absent)
    if isinstance(value, list | tuple):
        return [bound(item, absent) for item in value]
    return absent if value is None else value


def flat_terms(
    value: object, layout: Layout, symbols: Symbols, what: str, quiet: bool = False
) -> Terms:
    """The terms of `value`, spread over `layout`, which must belong to the model of `symbols`."""
    given = expression(value)
    if given._symbols not in (None, symbols):
        raise mistake(f"{what} uses variables or data of another model")
    lined_up = given._lined_up(layout, quiet)
    try:
        return lined_up._spread(layout)._terms
    except ValueError:
        raise mistake(
            f"{what} has shape {given.shape} where {layout.shape} is needed",
            hint=alignment.mismatch_hint(given._layout, layout),
        ) from None


def data_terms(value: object, layout: Layout, symbols: Symbols, stage: int, what: str) -> Terms:
    """Numbers or random data that are known at `stage`, spread over `layout`."""
    terms = flat_terms(value, layout, symbols, what)
    if terms.has_columns:
        raise mistake(f"{what} uses a variable", hint="State it as a constraint instead.")
    symbols.check_known(terms, stage, what)
    return terms
