"""Families of models with any number of scenarios and of columns that link the stages."""

import numpy as np
import scipy.sparse as sp

from nestedsp import Model, Outcomes


def _sparse(rng: np.random.Generator, rows: int, columns: int, each: int) -> sp.csr_matrix:
    """`each` positive entries in every column."""
    column = np.repeat(np.arange(columns), each)
    entries = rng.uniform(0.5, 2, column.size)
    return sp.csr_matrix((entries, (rng.integers(0, rows, column.size), column)), (rows, columns))


def tools(scenarios: int, links: int) -> Model:
    """Buy tools, then route twice as many jobs, each of which three tools can do."""
    rng, jobs = np.random.default_rng(1), 2 * links
    model = Model(2)
    first, second = model.stages
    demand = model.random(Outcomes(rng.uniform(1, 10, (scenarios, jobs))))[second]
    bought = first.variable("bought", links, cost=rng.uniform(1, 3, links))
    routed = second.variable("routed", 3 * jobs)
    short = second.variable("short", jobs, cost=20)
    second.constrain(_sparse(rng, links, 3 * jobs, 1) @ routed <= bought)
    second.constrain(sp.kron(sp.eye(jobs), np.ones((1, 3))).tocsr() @ routed + short >= demand)
    return model


def parts(scenarios: int, links: int) -> Model:
    """Stock parts within a budget, then assemble products of four parts each to order."""
    rng = np.random.default_rng(2)
    needs, price = _sparse(rng, links, links, 4), rng.uniform(1, 3, links)
    model = Model(2)
    first, second = model.stages
    orders = model.random(Outcomes(rng.gamma(4, 5, (scenarios, links))))[second]
    stock = first.variable("stock", links, cost=price)
    first.constrain(price @ stock <= 180 * links)
    made = second.variable("made", links, cost=-rng.uniform(1.2, 3, links) * (price @ needs))
    second.constrain(needs @ made <= stock)
    second.constrain(made <= orders)
    return model


def network(scenarios: int, links: int) -> Model:
    """Size the arcs of a network, then ship one good between random supplies and demands."""
    rng, towns = np.random.default_rng(3), max(links // 4, 3)
    tail = np.arange(links) % towns
    head = (tail + rng.integers(1, towns, links)) % towns
    ends = sp.eye(towns, format="csc")
    model = Model(2)
    first, second = model.stages
    usual = rng.normal(-2, 10, towns)
    demand = model.random(Outcomes(rng.normal(usual, 5, (scenarios, towns))))[second]
    capacity = first.variable("capacity", links, cost=rng.uniform(1, 4, links))
    flow = second.variable("flow", links, cost=rng.uniform(0.1, 1, links))
    short = second.variable("short", towns, cost=50)
    second.constrain(flow <= capacity)
    second.constrain((ends[:, head] - ends[:, tail]).tocsr() @ flow + short >= demand)
    return model


def blend(scenarios: int, links: int) -> Model:
    """Many activities feed 20 targets, and missing one either way has a price."""
    rng, targets = np.random.default_rng(4), 20
    yields = _sparse(rng, targets, links, 5)
    model = Model(2)
    first, second = model.stages
    usual = yields @ np.full(links, 4.0)
    wanted = model.random(Outcomes(usual * rng.uniform(0.5, 1.5, (scenarios, targets))))[second]
    level = first.variable("level", links, cost=rng.uniform(2, 8, links), upper=10)
    under = second.variable("under", targets, cost=rng.uniform(2, 5, targets))
    over = second.variable("over", targets, cost=0.2)
    second.constrain(yields @ level + under - over == wanted)
    return model


def stores(scenarios: int, links: int) -> Model:
    """Make and store goods on shared machines over four stages, with about so many scenarios."""
    rng, machines = np.random.default_rng(5), max(links // 5, 2)
    hours, usual = _sparse(rng, machines, links, 2), rng.uniform(5, 15, links)
    branches = round(scenarios ** (1 / 3))
    model = Model(4)
    demand = model.random(Outcomes(usual * rng.uniform(0.3, 1.7, (branches, links))))
    held = None
    for stage in model.stages:
        made = stage.variable("made", links, cost=rng.uniform(1, 3, links))
        stage.constrain(hours @ made <= hours @ usual)
        before, held = held, stage.variable("held", links, cost=0.1)
        if before is None:
            stage.constrain(held == made)
        else:
            short = stage.variable("short", links, cost=rng.uniform(8, 12, links))
            stage.constrain(held == before + made + short - demand[stage])
    return model


FAMILIES = {family.__name__: family for family in (tools, parts, network, blend, stores)}
