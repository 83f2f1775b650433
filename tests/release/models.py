"""The Python models of the released checkpoints. A changed model would be refused."""

import numpy as np
from scipy.optimize import linprog

from nestedsp import Model, Outcomes, Recursion

PRICES = [2.0, 3.0, 2.5, 4.0, 6.0, 5.0]
DEMANDS, CHANCES = [4.0, 7.0, 12.0], [0.3, 0.5, 0.2]
SUPPLY, HOLDING, OPENING = 7.0, 0.3, 12.0


def store(stages=5, memory=0.0):
    """Buy ahead of demand. Supply is short and demand must be met, so low stocks are infeasible.

    With `memory`, part of each demand carries over to the next, which only code can describe.
    """
    model = Model(stages, name="store")
    law = Outcomes(DEMANDS, CHANCES)
    if memory:
        law = Recursion(lambda history, noise: noise + memory * (history[-1] - 7), law)
    demand = model.random(law, start=7.0)
    before = OPENING
    for stage, price in zip(model.stages, PRICES, strict=False):
        bought = stage.variable("bought", cost=price, upper=SUPPLY if stage.number else 40)
        stock = stage.variable("stock", cost=HOLDING)
        stage.constrain(stock == before + bought - demand[stage], "balance")
        before = stock
    return model


def optimum(stages=5, memory=0.0):
    """Of `store`, from an extensive form that shares no code with nestedsp."""
    nodes = [(-1, 0, 1.0, 7.0)]
    for number, (_, stage, weight, demand) in enumerate(nodes):
        if stage + 1 < stages:
            for noise, chance in zip(DEMANDS, CHANCES, strict=True):
                nodes.append((number, stage + 1, weight * chance, noise + memory * (demand - 7)))
    matrix, rhs, cost, bounds = np.zeros((len(nodes), 2 * len(nodes))), [], [], []
    for number, (parent, stage, weight, demand) in enumerate(nodes):
        matrix[number, 2 * number : 2 * number + 2] = -1, 1
        if stage:
            matrix[number, 2 * parent + 1] = -1
        rhs.append((0 if stage else OPENING) - demand)
        cost += [weight * PRICES[stage], weight * HOLDING]
        bounds += [(0, SUPPLY if stage else 40), (0, None)]
    return linprog(cost, A_eq=matrix, b_eq=rhs, bounds=bounds).fun


def wait_and_see(stages=5):
    """Of `store` without memory: the mean of each path's own optimum."""
    balance = np.hstack([-np.eye(stages), np.eye(stages) - np.eye(stages, k=-1)])
    cost = PRICES[:stages] + [HOLDING] * stages
    bounds = [(0, 40)] + [(0, SUPPLY)] * (stages - 1) + [(0, None)] * stages
    total = 0.0
    for path in map(list, np.ndindex(*[len(DEMANDS)] * (stages - 1))):
        rhs = [OPENING - 7, *-np.array(DEMANDS)[path]]
        weight = np.prod(np.array(CHANCES)[path])
        total += weight * linprog(cost, A_eq=balance, b_eq=rhs, bounds=bounds).fun
    return total
