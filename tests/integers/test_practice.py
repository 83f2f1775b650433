"""Models in real units, with token costs and large penalties.

The reference is the same model with money and amounts in large units, where any MIP solver is safe.
"""

import numpy as np
import pytest

import nestedsp
from nestedsp import Model, Outcomes
from tests.support.integers import extensive_mip
from tests.support.risk import Averse


def plants(unit, strict):
    """Build whole power plants, then run them beside a reservoir. In euros, MW and MWh."""
    rng, model, stored = np.random.default_rng(0), Model(3), 2e5 / 8760
    size, load = np.array([50, 400, 900]), model.random(Outcomes([2e3, 3.5e3, 6e3]), start=0)
    fuel = model.random(Outcomes(rng.uniform(20, 140, (3, 3)) * 8760 / unit), start=np.zeros(3))
    price = size * rng.uniform(6e4, 2e5, 3) / unit
    built = model.stages[0].variable("built", 3, integer=True, upper=12, cost=price)
    model.stages[0].constrain(size @ built <= (3000 if strict else 9000))
    for year in model.stages[1:]:
        power, left = year.variable("power", 3, cost=fuel[year]), year.variable("left")
        hydro = year.variable("hydro", cost=1e-2 / unit)
        lost = year.variable("lost", cost=8760 * 2e4 / unit, upper=0 if strict else np.inf)
        year.constrain(power <= size * built)
        year.constrain(left == stored - hydro + 110)
        year.constrain(power.sum() + hydro + lost >= load[year])
        stored = left
    return model.problem()


def mandates(unit, strict):
    """A fund hires up to three managers, each with a fee and a least mandate. In euros."""
    rng, model, wealth = np.random.default_rng(1), Model(3, maximize=True), 2.5e8 / unit
    spread = np.linspace(0.01, 0.25, 5)
    growth = 1.01 + 0.3 * spread + spread * rng.standard_normal((6, 5))
    growth = model.random(Outcomes(growth), start=np.ones(5))
    hired = model.stages[0].variable("hired", 5, binary=True, cost=-2e5 / unit)
    model.stages[0].constrain(hired.sum() <= 3)
    for year, next_year in zip(model.stages, model.stages[1:], strict=False):
        held = year.variable("held", 5, cost=-1e-6)
        year.constrain(held <= 2e9 / unit * hired)
        year.constrain(held >= 2e7 / unit * hired)
        year.constrain(held.sum() == wealth - 1e7 / unit)
        wealth = (growth[next_year] * held).sum()
    end, owed = model.stages[-1], (3e8 if strict else 2.2e8) / unit
    short = end.variable("short", cost=-4, upper=0 if strict else np.inf)
    end.constrain(end.variable("surplus", cost=1) - short == wealth - owed)
    return model.problem()


UNIT = 1e7


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("model", [plants, mandates])
@pytest.mark.parametrize("risk", [None, "cvar:tail=0.3", "total-cvar:tail=0.3"])
def test_the_optimum(model, method, risk):
    small = model(UNIT, strict=False)
    reference, averse = extensive_mip(small), Averse(small)
    averse.form.integer, best = reference.integer, reference.objective
    if risk:
        is_total = risk.startswith("total")
        value = averse.cvar(*averse.totals(), 0.3) if is_total else averse.nested([(0.3, 1)] * 2)
        _, best = averse.minimum(value)
    result = nestedsp.solve(model(1, strict=False), method=method, risk=risk)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best * UNIT, rel=3e-6))


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("model", [plants, mandates])
def test_without_the_penalty_there_is_no_solution(model, method):
    assert extensive_mip(model(UNIT, strict=True)).status == "infeasible"
    assert nestedsp.solve(model(1, strict=True), method=method).status == "infeasible"
