"""Small storage problems, and their optima by dynamic programmes that use none of the solver."""

import numpy as np
from scipy import stats

import nestedsp

PRICES, CHANCES = np.array([20.0, 35.0, 42.0, 90.0]), np.array([0.3, 0.35, 0.3, 0.05])
CHAIN = np.array(
    [[0.7, 0.2, 0.1, 0], [0.2, 0.5, 0.25, 0.05], [0.1, 0.3, 0.5, 0.1], [0, 0, 0.6, 0.4]]
)
SIZE, FEE, RENT = 4, 1.5, 0.2
MEAN, PERSISTENCE, SHOCK = 40.0, 0.7, 8.0


def store(stages, prices, opening=1.0, **start):
    """Buys or sells up to a unit a stage, and so is at a whole level in some optimal policy."""
    model = nestedsp.Model(stages, name="store", maximize=True)
    price, held = model.random(prices, name="price", **start), opening
    for stage in model.stages:
        buy = stage.variable("buy", upper=1, cost=-price[stage] - FEE)
        sell = stage.variable("sell", upper=1, cost=price[stage] - FEE)
        level = stage.variable("level", upper=SIZE, cost=-RENT)
        stage.constrain(level == held + buy - sell, "balance")
        held = level
    return model


def independent_store(stages, opening=1.0):
    return store(stages, nestedsp.Outcomes(PRICES, CHANCES), opening, start=PRICES[1])


def markov_store(stages):
    return store(stages, nestedsp.MarkovChain(PRICES, CHAIN, initial=1))


def autoregression(mean, shock, noise=None):
    def step(history, noise):
        return mean + PERSISTENCE * (history[-1] - mean) + shock * noise

    return nestedsp.Recursion(step, noise or stats.norm())


def autoregressive_store(stages):
    return store(stages, autoregression(MEAN, SHOCK), start=MEAN)


def store_values(stages, prices, transition):
    """The optimum by first price and opening level."""
    future, levels = np.zeros((len(prices), SIZE + 1)), np.arange(SIZE + 1)
    move = levels - levels[:, None]
    for _ in range(stages):
        gain = -prices[:, None, None] * move - FEE * abs(move) - RENT * levels + future[:, None]
        value = np.where(abs(move) <= 1, gain, -np.inf).max(axis=2)
        future = transition @ value
    return value


def independent_optimum(stages, opening=1):
    return store_values(stages, PRICES, np.tile(CHANCES, (4, 1)))[1, opening]


def grid(mean, shock, points):
    """An autoregression on an even grid whose middle is its mean."""
    values = mean + shock * np.linspace(-7, 7, points)
    density = stats.norm.pdf(values, mean + PERSISTENCE * (values[:, None] - mean), shock)
    return values, density / density.sum(axis=1, keepdims=True)


def autoregressive_optimum(stages):
    return store_values(stages, *grid(MEAN, SHOCK, 801))[400, 1]


INFLOW, SWING, CAPACITY, DEMAND, OPENING = 50.0, 5.0, 60.0, 60.0, 40.0
PLANTS, FUELS = np.array([8.0, 8.0, 8.0, 100.0]), np.array([10.0, 20.0, 40.0, 80.0])


def reservoir(stages):
    model = nestedsp.Model(stages, name="reservoir")
    inflow = model.random(autoregression(INFLOW, SWING), start=INFLOW, name="inflow")
    stored = OPENING
    for stage in model.stages:
        volume, release = stage.variable("volume", upper=CAPACITY), stage.variable("release")
        thermal = stage.variable("thermal", len(PLANTS), upper=PLANTS, cost=FUELS)
        stage.constrain(volume + release == stored + inflow[stage], "water")
        stage.constrain(release + thermal.sum() >= DEMAND, "demand")
        stored = volume
    return model


def reservoir_optimum(stages):
    """On a grid of a quarter unit, which the plants' sizes and the inflows all lie on."""
    inflows, transition = grid(INFLOW, SWING, 281)
    volumes = np.arange(0, CAPACITY + 0.1, 0.25)
    waters = inflows[0] + 0.25 * np.arange(len(inflows) + len(volumes) - 1)
    release = waters[:, None] - volumes
    ends, totals = np.append(0, PLANTS.cumsum()), np.append(0, (PLANTS * FUELS).cumsum())
    cost = np.where(release >= 0, np.interp(DEMAND - release, ends, totals), np.inf)
    future = np.zeros((len(inflows), len(volumes)))
    for _ in range(stages):
        rows = (cost[n : n + len(volumes)] + future[n] for n in range(len(inflows)))
        value = np.array([row.min(axis=1) for row in rows])
        future = transition @ value
    return value[140, round(4 * OPENING)]
