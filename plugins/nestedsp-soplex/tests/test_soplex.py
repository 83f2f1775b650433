import numpy as np
import pytest
from nestedsp_soplex import SoplexBackend

import nestedsp
from nestedsp.examples import hydro
from nestedsp.plugin import LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.testing import check_backend


@pytest.mark.parametrize("spec", ["soplex", "soplex:pricing=steep,scale=true"])
def test_keeps_the_contract(spec):
    assert check_backend(spec) is None


def test_agrees_with_highs_on_the_extensive_form():
    model = hydro.model(stages=4, branching=3)
    expected = nestedsp.solve(model, method="extensive", progress=False)
    result = nestedsp.solve(model, backend="soplex", aggregate="none", progress=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=2e-6)


def test_every_infeasible_lp_gets_a_ray_of_the_right_sign():
    # a·x >= 1 and b·x >= 1, but (a + b)·x <= 1. The only proof is (1, 1, -1).
    rng = np.random.default_rng(0)
    for _ in range(200):
        a, b = rng.uniform(-2, 2, (2, 4))
        matrix = SparseRows(4 * np.arange(4), np.tile(np.arange(4), 3), np.hstack([a, b, a + b]))
        lower, upper = rng.choice([-np.inf, -50], 4), np.full(4, np.inf)
        ends = np.array([1, 1, -np.inf]), np.array([np.inf, np.inf, 1])
        lower[:2] = -np.inf
        solver = SoplexBackend().create()
        solver.load(LinearProgram(rng.normal(size=4), lower, upper, *ends, matrix))
        assert solver.solve(LpSettings()) is LpStatus.INFEASIBLE
        ray = solver.dual_ray()
        assert ray / abs(ray[0]) == pytest.approx([1, 1, -1])


def test_refuses_an_unknown_pricing_rule():
    with pytest.raises(ValueError, match="pricing must be one of default, full"):
        SoplexBackend(pricing="best")
