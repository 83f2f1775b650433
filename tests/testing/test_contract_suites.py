import random
import threading

import numpy as np
import pytest

from nestedsp import registry, testing
from nestedsp.lp.highs import HighsBackend, HighsSolver
from nestedsp.plugin import BasisStatus, Direction, LpStatus, MipAnswer, Sample

SUITES = {
    "backend": testing.check_backend,
    "protocol": testing.check_protocol,
    "cuts": testing.check_cuts,
    "sampler": testing.check_sampler,
    "risk": testing.check_risk,
}
BUILT_INS = [(row.kind, row.name) for row in registry.listing() if row.origin == "nestedsp"]


@pytest.mark.parametrize(("kind", "name"), BUILT_INS)
def test_built_ins_pass(kind, name):
    assert SUITES[kind](name) is None


class Backend:
    def __init__(self, solver):
        self.create = solver


class FlippedDuals(HighsSolver):
    def duals(self):
        return -super().duals()


class FlippedRay(HighsSolver):
    def dual_ray(self):
        ray = super().dual_ray()
        return None if ray is None else -ray


class DeafToBases(HighsSolver):
    def set_basis(self, basis):
        pass


class NeverAtUpper(HighsSolver):
    def basis(self):
        return (super().basis() == BasisStatus.BASIC).astype(np.int8)


class DeafToColumnBounds(HighsSolver):
    def set_column_bounds(self, columns, lower, upper):
        pass


class CallsUnboundedInfeasible(HighsSolver):
    def solve(self, settings):
        status = super().solve(settings)
        return LpStatus.INFEASIBLE if status is LpStatus.UNBOUNDED else status


class IgnoresIntegers(HighsBackend):
    def solve_mip(self, lp, integer, settings):
        return super().solve_mip(lp, np.arange(len(integer)) == 0, settings)


class BoundsTooHigh(HighsBackend):
    def solve_mip(self, lp, integer, settings):
        found = super().solve_mip(lp, integer, settings)
        return MipAnswer(found.status, found.primal, found.bound + 0.01)


class ForgetsTheBound(HighsBackend):
    def solve_mip(self, lp, integer, settings):
        return MipAnswer(LpStatus.OPTIMAL, lp.lower)


class AnswersInWords:
    def direction(self, position):
        return "forward"


class DividesByTheGap:
    def direction(self, position):
        return Direction.BACK if position.cut_gain / position.gap > 0.1 else Direction.FORWARD


class RemembersInSecret:
    calls = 0

    def direction(self, position):
        self.calls += 1
        return Direction.BACK if self.calls % 7 == 0 else Direction.FORWARD


class HoldsALock:
    def __init__(self):
        self.lock = threading.Lock()

    def direction(self, position):
        return Direction.FORWARD


class OneLabelShort:
    def group(self, children):
        return np.arange(len(children.values) - 1)


class SortsInPlace:
    def group(self, children):
        children.values.sort()
        return np.arange(len(children.values)) // 2


class NeedsAState:
    def group(self, children):
        return children.gradients.argmax(axis=1)


class RandomGroups:
    def group(self, children):
        return np.array([random.randrange(4) for _ in children.values])


def equally(draws):
    return Sample(draws, np.full(len(draws), 1 / len(draws)))


class OwnRandomness:
    def sample(self, request):
        return equally(request.distribution.simulate(np.random.default_rng(), request.count))


class AveragesOutcomes:
    def sample(self, request):
        first, second = (request.distribution.simulate(request.rng, request.count) for _ in "ab")
        return equally((first + second) / 2)


class NeedsUniforms:
    def sample(self, request):
        uniforms = request.rng.random((request.count, request.distribution.dimension))
        return equally(request.distribution.transform(uniforms))


class Pessimist:
    def sample(self, request):
        draws = request.distribution.simulate(request.rng, 2 * request.count)
        return equally(draws[np.argsort(draws[:, 0])[: request.count]])


@pytest.mark.parametrize(
    ("kind", "strategy", "complaint"),
    [
        ("backend", Backend(FlippedDuals), "duals.. prove a bound .* check their signs"),
        ("backend", Backend(FlippedRay), "dual_ray.. does not prove infeasibility"),
        ("backend", Backend(DeafToBases), "set_basis.. of an optimal basis still took pivots"),
        ("backend", Backend(NeverAtUpper), "not at the end that basis.. names"),
        ("backend", Backend(DeafToColumnBounds), "Changed ends and bounds take effect"),
        ("backend", Backend(CallsUnboundedInfeasible), "gave INFEASIBLE, not UNBOUNDED"),
        ("backend", IgnoresIntegers(), "an integer is not whole"),
        ("backend", BoundsTooHigh(), "the bound is above the optimum"),
        ("backend", ForgetsTheBound(), "returned -inf, not a finite bound"),
        ("protocol", AnswersInWords(), "returned 'forward', not a Direction"),
        ("protocol", DividesByTheGap(), "ZeroDivisionError"),
        ("protocol", RemembersInSecret(), "remembers something"),
        ("protocol", HoldsALock(), "It can be pickled"),
        ("protocol", OneLabelShort(), "is no sequencing protocol"),
        ("cuts", OneLabelShort(), "not 1 integers"),
        ("cuts", SortsInPlace(), "changed `values`"),
        ("cuts", NeedsAState(), "argmax of an empty sequence"),
        ("cuts", RandomGroups(), "it is random"),
        ("sampler", OwnRandomness(), "it is random"),
        ("sampler", AveragesOutcomes(), "not a possible outcome"),
        ("sampler", NeedsUniforms(), "TypeError"),
        ("sampler", Pessimist(), "deviations off"),
    ],
)
def test_a_wrong_plugin_fails_for_the_right_reason(kind, strategy, complaint):
    with pytest.raises(AssertionError, match=complaint):
        SUITES[kind](strategy)
