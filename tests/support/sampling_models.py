"""Small models whose optimum or EVPI is known without solving, and a short way to sample them."""

import numpy as np
from scipy import stats

from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.modelling.builder import Model
from nestedsp.processes.laws import Outcomes
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.run import SamplingRun

PRICE, MEAN, DEVIATION = 3.0, 100.0, 20.0
NORMAL = stats.norm(MEAN, DEVIATION)
BEST_ORDER = NORMAL.ppf(1 - 1 / PRICE)


def sample(problem, context=None, settings=None, **options):
    run = SamplingRun(
        problem, SamplingOptions(**options), settings or Settings(), context or Context()
    )
    try:
        return run.run()
    finally:
        run.close()


def newsvendor(days=1, demand=NORMAL, maximize=False, late=()):
    """Each day's papers are ordered the day before at cost 1, and are worthless after it.

    On the days in `late` they are ordered once the demand is known, so foresight gains nothing.
    """
    sign = -1 if maximize else 1
    model = Model(days + 1, maximize=maximize)
    wanted = model.random(demand)
    for day in range(1, days + 1):
        order = model.stages[day - (day not in late)].variable(f"order{day}", cost=sign)
        sold = model.stages[day].variable(
            "sold", lower=-np.inf, upper=wanted[day], cost=-sign * PRICE
        )
        model.stages[day].constrain(sold <= order)
    return model.problem()


def newsvendor_cost(order=BEST_ORDER):
    """Of one day with normal demand."""
    z = (order - MEAN) / DEVIATION
    unmet = DEVIATION * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    return order - PRICE * (MEAN - unmet)


def gambler(stages=4, returns=None):
    """Holds cash or an asset whose mean gross return is 1.05: the optimum is 1.05 ** moves."""
    model = Model(stages, maximize=True)
    growth = model.random(returns or Outcomes([0.65, 1.15, 1.35]))
    wealth = 1.0
    for stage in model.stages:
        hold = stage.variable("hold", 2)
        stage.constrain(hold.sum() == wealth)
        if stage.number + 1 < stages:
            wealth = hold[0] + growth[stage.number + 1] * hold[1]
    model.stages[-1].add_objective(hold.sum())
    return model.problem()


def assert_probabilities(tree):
    """Every family is a distribution."""
    total = np.bincount(tree.parent[1:], tree.probability[1:], len(tree))
    assert (tree.probability >= 0).all()
    np.testing.assert_allclose(total[tree.child_count > 0], 1, rtol=1e-12)
