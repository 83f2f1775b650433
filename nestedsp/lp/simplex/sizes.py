"""When the compiled simplex is worth using. The answers depend on sizes alone, so runs repeat."""

_MOST_COLD_ROWS = 2000
"""From no basis it was level with HiGHS at 1,200 to 2,000 rows, and up to 3x slower beyond."""
_MOST_WARM_ROWS = 10_000
"""With few pivots it was still 13x quicker at 6,200 rows. It lost at 16,000 and 19,000."""
_LOADING_MICROSECONDS = 50_000


def gains(rows: int, warm: bool = False) -> bool:
    """Whether it beats the backend. `warm` says that the backend finds the first basis."""
    return rows <= (_MOST_WARM_ROWS if warm else _MOST_COLD_ROWS)


def repays_loading(rows: int, columns: int, solves: int) -> bool:
    """Whether the backend would spend twice as long on these LPs as `load` takes."""
    return solves * (150 + 0.4 * (rows + columns)) > 2 * _LOADING_MICROSECONDS
