"""Checks the form of what outside protocols, cut strategies, samplers and measures return."""

from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.contract import Direction, Position
from nestedsp.registry.guard import Guard
from nestedsp.registry.guard_lp import GuardedBackend
from nestedsp.registry.identity import Identity
from nestedsp.sampling.contract import Request, Sample
from nestedsp.subproblems.cutting.contract import Children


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


class GuardedSampler(Guard):
    def sample(self, request: Request) -> Sample:
        sample = self._call("sample", request)
        self._expect("sample", sample, "a Sample", isinstance(sample, Sample))
        shape: tuple[int, ...] = getattr(sample.draws, "shape", ())
        valid = len(shape) == 2 and 1 <= shape[0] <= request.count
        self._expect("sample", sample.draws, f"1 to {request.count} draws, a row each", valid)
        draws = self._floats("sample", sample.draws, *shape)
        weights = self._floats("sample", sample.weights, len(draws))
        if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
            cause = f"gave weights from {weights.min():g} up with a sum of {weights.sum():g}"
            raise self.identity.broke_contract("sample", f"{cause}, which are no probabilities")
        return Sample(draws, weights / weights.sum())


class GuardedRisk(Guard):
    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        weights = self._floats("weights", self._call("weights", costs, probabilities), *costs.shape)
        sums = weights.sum(axis=1, keepdims=True)
        if weights.min() < 0 or np.abs(sums - 1).max() > 1e-6:
            cause = f"gave weights from {weights.min():g} up with sums from {sums.min():g}"
            raise self.identity.broke_contract("weights", f"{cause} to {sums.max():g}, not 1")
        if weights[probabilities == 0].any():
            raise self.identity.broke_contract("weights", "gave weight to a child of probability 0")
        return weights / sums

    def penalty(self, weights: Floats, probabilities: Floats) -> Floats:
        if not hasattr(self.inner, "penalty"):
            return np.zeros(len(weights))
        return self._floats("penalty", self._call("penalty", weights, probabilities), len(weights))


_GUARDS: dict[str, type[Guard]] = {
    "backend": GuardedBackend,
    "protocol": GuardedProtocol,
    "cuts": GuardedCuts,
    "sampler": GuardedSampler,
    "risk": GuardedRisk,
}


def guarded(identity: Identity, strategy: Any) -> Guard:
    return _GUARDS[identity.kind.name](identity, strategy)
