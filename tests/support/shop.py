"""A shop whose best policy is plain, so that its cost on any path is known."""

import numpy as np
import pandas as pd

from nestedsp import Model, Outcomes

GOODS, PRICE = ["tea", "café"], np.array([2.0, 3.0])


def shop(stages=4, demands=((1.0, 2.0), (3.0, 5.0))):
    """Holding stock is dear, so it buys just each stage's demand, at `PRICE` times the stage."""
    model, held = Model(stages, name="shop"), 0.0
    law = Outcomes(pd.DataFrame(demands, columns=GOODS))
    demand = model.random(law, start=[0.0, 0.0], name="demand")
    for stage in model.stages:
        bought = stage.variable("bought", GOODS, upper=1e4, cost=PRICE * (stage.number + 1))
        stock = stage.variable("stock", GOODS, upper=50, cost=10.0)
        stage.constrain(stock == held + bought - demand[stage], "balance")
        held = stock
    return model


def cost(demands):
    """By path, of demands by path, later stage and good."""
    demands = np.asarray(demands)
    return (demands @ PRICE) @ np.arange(2, 2 + demands.shape[1])
