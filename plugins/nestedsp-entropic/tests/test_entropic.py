import numpy as np
import pytest
from nestedsp_entropic import Entropic

import nestedsp
from nestedsp.testing import check_risk


@pytest.mark.parametrize("aversion", [1e-7, 0.01, 50])
def test_keeps_the_contract(aversion):
    assert check_risk(f"entropic:aversion={aversion}") is None


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_nesting_gives_the_measure_of_the_total(method):
    losses, chances = np.array([0.0, 10.0, 40.0]), np.array([0.5, 0.4, 0.1])
    model = nestedsp.Model(4)
    loss = model.random(nestedsp.Outcomes(losses, chances), start=0)
    for stage in model.stages:
        stage.constrain(stage.variable("paid", cost=1) >= loss[stage])
    result = nestedsp.solve(model, method=method, risk="entropic:aversion=0.05")
    assert result.objective == pytest.approx(np.log((chances @ np.exp(0.05 * losses)) ** 3) / 0.05)
    assert result.expected_value == pytest.approx(24)


def test_refuses_a_love_of_risk():
    with pytest.raises(ValueError, match="aversion"):
        Entropic(-1)
