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
AMPLE_FUNDING = 1.2
SURPLUS_DISCOUNT = 0.6
"""Final assets beyond ample funding are worth less by this share."""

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
    prices = 1.0
    for stage in fund.stages:
        hold = stage.variable("hold", ASSETS)
        buy, sell = stage.variable("buy", ASSETS[1:]), stage.variable("sell", ASSETS[1:])
        cash_flow = sell @ (1 - TRADING_COST) - buy @ (1 + TRADING_COST)
        if stage.number > 0:
            held = held * np.exp(rates[stage] + np.array([REAL_CASH_RATE, 0, 0]))
            log_prices = log_prices + rates[stage][0]
            prices = np.exp(log_prices)
            # The sponsor may pay the year's pensions but no more: it lends nothing to invest.
            sponsor = stage.variable("sponsor", upper=PENSIONS * prices, cost=-SPONSOR_PENALTY)
            cash_flow += sponsor - PENSIONS * prices
            short = stage.variable("shortfall", len(FUNDING_LEVELS), cost=-SHORTFALL_PENALTY)
            stage.constrain(hold.sum() + short >= FUNDING_LEVELS * LIABILITY * prices, "funding")
        change = [cash_flow, *(buy - sell)]
        stage.constrain(hold - change == held, "balance")
        held = hold
    surplus = stage.variable("surplus", cost=-SURPLUS_DISCOUNT)
    stage.constrain(hold.sum() - surplus <= AMPLE_FUNDING * LIABILITY * prices, "ample")
    stage.add_objective(hold.sum())
    return fund


def small() -> Model:
    """Finite, with 625 scenarios, so that `solve` and `evpi` take it."""
    return model(stages=5, branching=5)
