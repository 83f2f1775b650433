"""Asset-liability management of a closed pension fund, one stage a year.

The fund holds cash, bonds and equity, pays pensions that follow inflation, and trades at a cost.
It maximises its final assets, less penalties for being underfunded and for calling on its sponsor.
Returns and inflation are correlated with each other and with their own past.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedsp import Model, Recursion
from nestedsp.examples._noise import normal_noise

ASSETS = ["cash", "bonds", "equity"]
OPENING = np.array([15.0, 45.0, 40.0])
TRADING_COST = np.array([0.004, 0.008])
LIABILITY = 95.0
PENSIONS = 4.0
SPONSOR_PENALTY = 3.0
FUNDING_LEVELS = np.array([1.0, 0.92, 0.84])
SHORTFALL_PENALTY = np.array([0.15, 0.35, 0.7])
"""A year's penalty for each unit that the assets lie under each funding level."""

# Yearly logarithmic rates of inflation, bonds and equity: a first-order autoregression.
MEAN = np.array([0.02, 0.048, 0.062])
PERSISTENCE = np.array([0.6, 0.25, 0.2])
VOLATILITY = np.array([0.01, 0.06, 0.17])
CORRELATION = np.array([[1.0, -0.3, -0.1], [-0.3, 1.0, 0.2], [-0.1, 0.2, 1.0]])
SHOCKS = np.linalg.cholesky(CORRELATION).T * VOLATILITY
REAL_CASH_RATE = 0.015


def next_rates(history: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    return MEAN + PERSISTENCE * (history[-1] - MEAN) + noise @ SHOCKS


def model(stages: int = 10, branching: int | None = None) -> Model:
    """With continuous returns, or with `branching` outcomes at each node."""
    fund = Model(stages, name="pension", maximize=True)
    rates = fund.random(Recursion(next_rates, normal_noise(3, branching)), start=MEAN)
    held: Any = OPENING
    log_prices: Any = 0.0
    for stage in fund.stages:
        hold = stage.variable("hold", ASSETS)
        buy, sell = stage.variable("buy", ASSETS[1:]), stage.variable("sell", ASSETS[1:])
        sponsor = stage.variable("sponsor", cost=-SPONSOR_PENALTY)
        trades = sell @ (1 - TRADING_COST) - buy @ (1 + TRADING_COST)
        if stage.number == 0:
            change = [trades + sponsor, *(buy - sell)]
            stage.constrain(hold - change == held, "balance")
        else:
            log_prices = rates[stage][0] + log_prices
            prices = np.exp(log_prices)
            growth = np.exp(rates[stage] + [REAL_CASH_RATE, 0, 0])
            change = [trades + sponsor - PENSIONS * prices, *(buy - sell)]
            stage.constrain(hold - change == growth * held, "balance")
            short = stage.variable("shortfall", len(FUNDING_LEVELS), cost=-SHORTFALL_PENALTY)
            stage.constrain(hold.sum() + short >= FUNDING_LEVELS * LIABILITY * prices, "funding")
        held = hold
    fund.stages[-1].add_objective(hold.sum())
    return fund


def small() -> Model:
    """Finite, with 625 scenarios, so that `solve` and `evpi` take it."""
    return model(stages=5, branching=5)
