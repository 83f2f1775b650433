"""Makes `table @ expression` work."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

from nestedsp.modelling.expression import Expression, expression


def take_pandas_products() -> None:
    """Make `table @ expression` work, if the program uses pandas.

    pandas leaves its other operators to `__pandas_priority__`, but `@` calls `dot`, which has no
    hook: it takes `np.asarray` of its argument, and so would pair the columns up by position.
    So `dot` is wrapped. Only what it does with an expression changes.
    """

    def deferring(dot: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        @wraps(dot)
        def wrapped(self: Any, other: Any) -> Any:
            return expression(self) @ other if isinstance(other, Expression) else dot(self, other)

        return wrapped

    pandas = sys.modules.get("pandas")
    for table in {pandas.Series, pandas.DataFrame} - _DEFERRING if pandas else ():
        table.dot = deferring(table.dot)
        _DEFERRING.add(table)


_DEFERRING: set[type] = set()
