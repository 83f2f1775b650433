"""A box round the states that the root hands down."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.reliable import HAIR
from nestedsp.subproblems.template import Template


class Box:
    """The bounds that it puts on a template's `columns`. `low` and `high` have a row an exit."""

    def __init__(self, template: Template, low: Floats, high: Floats) -> None:
        self.columns, first = np.unique(template.exit_columns, return_index=True)
        self._own = template.lp.lower[self.columns], template.lp.upper[self.columns]
        self.lower, self.upper = (np.clip(side.flat[first], *self._own) for side in (low, high))

    def binds(self, x: Floats) -> bool:
        x, (lower, upper) = x[self.columns], self._own
        at_low = (x <= self.lower + HAIR) & (self.lower > lower)
        return bool((at_low | ((x >= self.upper - HAIR) & (self.upper < upper))).any())
