"""When the compiled simplex is worth using. The answers depend on sizes alone, so runs repeat."""

from nestedsp.lp.simplex.loading import load

MOST_ROWS = 2000
"""From no basis it was level with HiGHS at 1,200 to 2,000 rows, and up to 3x slower beyond."""
_CALL_SIZE = 500
"""The rows and columns that cost the backend as much as a call does."""
_LEAST_SIZE = 250_000
"""This much takes the backend twice as long as `load` takes, which is 50 ms."""


def serves(rows: int) -> bool:
    """Whether it beats the backend on an LP, and can be had. If so, it is now loaded."""
    return rows <= MOST_ROWS and load()


def repays_loading(calls: float, size: float) -> bool:
    """Whether to load it instead of calling the backend so often, for `size` rows and columns."""
    return calls * _CALL_SIZE + size >= _LEAST_SIZE
