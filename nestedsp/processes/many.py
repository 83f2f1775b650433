"""A process's laws and values after many histories at once.

The optional methods of `Process` make these a few array operations. Without them they are loops.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.process import Distribution, Histories, History, Process


def stacked(histories: Sequence[History]) -> Histories:
    return [np.array(same) for same in zip(*histories, strict=True)]


def values_of_many(process: Process, histories: Histories, draws: Floats) -> Floats:
    """The LP's values, by history and then by draw, as `draws` are."""
    if (together := getattr(process, "values_of_many", None)) is not None:
        values: Floats = together(histories, draws)
        return values
    return np.array(list(map(process.values, zip(*histories, strict=True), draws)))


class Laws:
    """The law of the next draw after each history, as noise and what the history makes of it.

    Where the process names no noise that serves every history, the noise is the draw itself.
    """

    def __init__(self, process: Any, histories: Histories) -> None:
        self._process, self._histories = process, histories
        self.shared = process.noise(len(histories)) if hasattr(process, "noise") else None
        """The noise of them all, if they have the same."""
        self.noise: list[Distribution] = (
            list(map(process.conditional, zip(*histories, strict=True)))
            if self.shared is None
            else [self.shared] * len(histories[0])
        )
        distinct = self.noise if self.shared is None else [self.shared]
        self.sizes = {law.size for law in distinct}
        dimensions = {law.dimension for law in distinct if law.size != 0}
        self.dimension = None if None in dimensions else max(filter(None, dimensions), default=0)
        """The most uniform numbers that one needs; None if one can only simulate."""

    def draws(self, noise: Floats) -> Floats:
        """From a table of noise for each history, or from one table for all."""
        noise = np.broadcast_to(noise, (len(self.noise), *noise.shape[-2:]))
        return noise if self.shared is None else self._process.advance(self._histories, noise)

    def transform(self, uniforms: Floats) -> Floats:
        """From a table of uniform numbers for each history, or from one table for all."""
        *leading, count, dimension = uniforms.shape
        if self.shared is not None:
            noise = self.shared.transform(uniforms.reshape(math.prod(leading) * count, dimension))
            return self.draws(noise.reshape(*leading, count, noise.shape[1]))
        tables = np.broadcast_to(uniforms, (len(self.noise), count, dimension))
        pairs = zip(self.noise, tables, strict=True)
        return np.array([law.transform(own[:, : law.dimension]) for law, own in pairs])
