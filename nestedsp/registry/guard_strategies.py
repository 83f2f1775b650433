"""Checks the form of what outside protocols, cut strategies and samplers return."""

from typing import Any

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.benders.contract import Children, Direction, Position
from nestedsp.registry.guard import Guard
from nestedsp.registry.guard_lp import GuardedBackend
from nestedsp.registry.identity import Identity


class GuardedProtocol(Guard):
    def direction(self, position: Position) -> Direction:
        direction = self._call("direction", position)
        self._expect("direction", direction, "a Direction", isinstance(direction, Direction))
        return direction


class GuardedCuts(Guard):
    def group(self, children: Children) -> Ints:
        shape = (len(children.probabilities),)
        labels = self._array("group", self._call("group", children), shape, whole=True)
        return labels.astype(np.int64, copy=False)


_GUARDS: dict[str, type[Guard]] = {
    "backend": GuardedBackend,
    "protocol": GuardedProtocol,
    "cuts": GuardedCuts,
    "sampler": Guard,
}


def guarded(identity: Identity, strategy: Any) -> Guard:
    return _GUARDS[identity.kind.name](identity, strategy)
