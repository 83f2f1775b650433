"""Seeded models as planners write them: real units, token costs, large penalties, discounting."""

import numpy as np

from nestedsp import Model, Outcomes

INF = float("inf")


def _spread(rng, low, high):
    return float(10 ** rng.uniform(np.log10(low), np.log10(high)))


def _data(model, rng, typical, width, branches):
    """A value for each stage, of which only the first few branch in a long model."""
    stages = len(model.stages)
    levels = typical * (1 + width * np.sort(rng.uniform(-1, 1, branches)))
    if branches == 1:
        return list(typical * (1 + width * rng.uniform(-1, 1, stages)))
    data = model.random(Outcomes(levels, rng.dirichlet(np.full(branches, 3.0))), start=typical)
    return [data[stage] for stage in model.stages]


def hydro(rng, stages, branches, discount):
    """A cascade with thermal plants; it either meets a load at least cost or sells for profit."""
    selling = rng.random() < 0.4
    model, sign = Model(stages, maximize=selling), -1 if selling else 1
    size, token, penalty = _spread(rng, 1, 300), _spread(rng, 1e-4, 1e-2), _spread(rng, 1e5, 1e7)
    inflow = _data(model, rng, 400 * size, 0.8, branches)
    fuel, load = _spread(rng, 20, 7e4), rng.uniform(300, 900) * size
    before = [1200 * size] * int(rng.integers(1, 4))
    for t, stage in enumerate(model.stages):
        worth, arriving, power = sign * discount**t, inflow[t], 0
        for k, held in enumerate(before):
            volume = stage.variable(f"volume{k}", lower=200 * size, upper=3100 * size)
            flow = stage.variable(f"flow{k}", upper=900 * size)
            spill = stage.variable(f"spill{k}", cost=worth * token)
            stage.constrain(volume == held + 2.628 * (arriving - flow - spill))
            before[k], arriving, power = volume, flow + spill, power + 0.83 / len(before) * flow
        thermal = stage.variable("thermal", upper=400 * size, cost=worth * fuel)
        unserved = stage.variable("unserved", cost=worth * penalty)
        sold = stage.variable("sold", cost=-worth * 0.7 * fuel) if selling else 0
        stage.constrain(power + thermal + unserved == load + sold)
    return model


def inventory(rng, stages, branches, discount):
    """Products with a free net stock, token holding costs, and capacity or overtime."""
    selling = rng.random() < 0.4
    model, sign = Model(stages, maximize=selling), -1 if selling else 1
    size, token, penalty = _spread(rng, 10, 1e6), _spread(rng, 1e-4, 1e-2), _spread(rng, 1e4, 1e7)
    demand = _data(model, rng, size, 0.7, branches)
    prices = [_spread(rng, 0.5, 500) for _ in range(rng.integers(1, 4))]
    before, capacity = [size] * len(prices), size * len(prices) * rng.uniform(0.8, 1.5)
    overtime = rng.random() < 0.5
    for t, stage in enumerate(model.stages):
        worth, made = sign * discount**t, 0
        for k, price in enumerate(prices):
            make = stage.variable(f"make{k}", cost=worth * price)
            net = stage.variable(f"net{k}", lower=-INF)
            held = stage.variable(f"held{k}", cost=worth * token)
            late = stage.variable(f"late{k}", cost=worth * penalty)
            spot = stage.variable(f"spot{k}", cost=-worth * 1.2 * price) if selling else 0
            stage.constrain(net == before[k] - demand[t] - spot)
            stage.constrain(net == held - late)
            if selling:
                stage.constrain(spot <= 0.2 * size)
            before[k], made = net + make, made + make
        extra = stage.variable("overtime", cost=worth * 40) if overtime else 0
        stage.constrain(made <= capacity + extra)
    return model


def pension(rng, stages, branches, discount):
    """A fund that trades at a fee, pays benefits and dividends, and dreads a shortfall."""
    model = Model(stages, maximize=True)
    size, token, penalty = _spread(rng, 1e2, 1e9), _spread(rng, 1e-4, 1e-2), _spread(rng, 1e2, 1e7)
    growth = _data(model, rng, 1.04, 0.2, branches)
    benefits, floor = size * rng.uniform(0.01, 0.06), size * rng.uniform(0.6, 1.0)
    shares, cash = 0.5 * size, 0.5 * size
    for t, stage in enumerate(model.stages):
        worth, last = discount**t, t == stages - 1
        buy, sell = (stage.variable(name, cost=-worth * token) for name in ("buy", "sell"))
        paid = stage.variable("dividend", cost=0.9 * worth)
        short = stage.variable("shortfall", cost=-worth * penalty)
        rescue = stage.variable("contribution", cost=-worth * 3 * penalty)
        wealth = stage.variable("wealth", lower=-INF, cost=worth * last)
        new_shares, new_cash = stage.variable("shares"), stage.variable("cash")
        stage.constrain(new_shares == growth[t] * shares + buy - sell)
        spent = 1.002 * buy - 0.998 * sell + benefits + paid - rescue
        stage.constrain(new_cash == 1.01 * cash - spent)
        stage.constrain(wealth == new_shares + new_cash)
        stage.constrain(wealth + short >= floor)
        shares, cash = new_shares, new_cash
    return model


def practitioner_problem(seed):
    """Of each four seeds for a kind of model, the last gives a long discounted chain."""
    rng = np.random.default_rng(seed)
    kind = (hydro, inventory, pension)[seed % 3]
    if seed // 3 % 4 == 3:
        shape = int(rng.choice([40, 80, 130])), 1, rng.choice([0.5, 0.5, 0.8])
    else:
        shape = int(rng.integers(3, 7)), int(rng.integers(2, 4)), rng.choice([1, 0.95, 0.5, 0.05])
    return kind(rng, *shape).problem()
