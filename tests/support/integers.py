"""Random problems with integer columns, and their extensive MIP by none of the solver's code."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from nestedsp import Model, Outcomes
from nestedsp.problem.core import Kind
from tests.support.random_problems import random_problem
from tests.support.reference import build

KINDS = ("root", "binary", "any")


def integer_problem(seed, kind, **shape):
    """Integers in the first stage; anywhere, with binary states; or anywhere."""
    rng = np.random.default_rng(seed)
    shape = {"stages": int(rng.integers(2, 5)), "solvable": rng.random() < 0.5} | shape
    problem = random_problem(seed, **shape)
    core = problem.core
    stage = np.repeat(np.arange(core.stages), np.diff(core.column_start))
    integer = rng.random(len(stage)) < 0.5
    integer[0] = True
    integer &= (stage == 0) | (kind != "root")
    # A search among whole numbers without bounds need never end.
    lower = np.where(integer, np.maximum(core.lower, -4.5), core.lower)
    upper = np.where(integer, np.minimum(core.upper, 30), core.upper)
    if kind == "binary":
        rows = np.repeat(np.arange(core.stages), np.diff(core.row_start))
        state = ((core.matrix.toarray() != 0) & (rows[:, None] > stage)).any(axis=0)
        for now, entries in enumerate(core.entries):
            columns = entries.column[entries.kind == Kind.MATRIX]
            state[columns[stage[columns] < now]] = True
        integer, lower[state], upper[state] = integer | state, 0, 1
        for entries, table in zip(core.entries, problem.tree().values, strict=True):
            table[:, (entries.kind == Kind.UPPER) & state[entries.column]] = 1
    return replace(problem, core=replace(core, integer=integer, lower=lower, upper=upper))


def extensive_mip(problem):
    """Built and solved: see `status`, `objective` and `primal`. `integer` marks its columns."""
    core, tree = problem.core, problem.tree()
    form = build(core, tree)
    form.integer = np.concatenate([core.integer[core.columns(stage)] for stage in tree.stage])
    lower = np.where(form.integer, np.ceil(form.lower), form.lower)
    upper = np.where(form.integer, np.floor(form.upper), form.upper)
    rows = [LinearConstraint(form.matrix, form.row_lower, form.row_upper)] * bool(len(form.matrix))

    def solve(cost, presolve=False):
        options = {"mip_rel_gap": 0, "presolve": presolve}
        bounds = Bounds(lower, upper)
        return milp(
            cost, constraints=rows, bounds=bounds, integrality=form.integer, options=options
        )

    if (lower > upper).any() or solve(0 * form.cost).status:
        form.status = "infeasible"
    elif (found := solve(form.sign * form.cost)).status:
        form.status = "unbounded"
    else:
        # Without presolve, the HiGHS in scipy 1.15 can stop at a poor solution.
        other = solve(form.sign * form.cost, presolve=True)
        if not other.status and other.fun < found.fun - 1e-4 * (1 + abs(found.fun)):
            found = other
        form.status, form.objective = "optimal", form.sign * found.fun + form.constant
        form.primal = found.x
    return form


def depots(sites=5, customers=8, outcomes=6, whole_orders=False, room=None, seed=0):
    """Open depots, then serve customers from them, with a token cost and a large penalty."""
    rng, model = np.random.default_rng(seed), Model(2, name="depots")
    now, later = model.stages
    demand = model.random(Outcomes(rng.uniform(2e3, 9e3, (outcomes, customers))))[later]
    is_open = now.variable("open", sites, binary=True, cost=rng.uniform(2e5, 5e5, sites))
    share = later.variable("share", (sites, customers), upper=1, integer=whole_orders)
    lost = later.variable("lost", customers, cost=1e7)
    later.add_objective((share * demand * rng.uniform(5, 40, (sites, customers))).sum())
    later.add_objective(1e-3 * share.sum())
    later.constrain(share.sum(axis=0) + lost == 1, "served")
    room = room or rng.uniform(1.3e4, 2e4, sites) * customers / sites
    later.constrain((share * demand).sum(axis=1) <= room * is_open, "room")
    return model.problem()


def commitment(stages=3, units=3, outcomes=3, seed=0):
    """Switch generators on and off, in MW and euros. Only their status is handed on."""
    rng, model = np.random.default_rng(seed), Model(stages, name="commitment")
    size, fuel = rng.uniform(100, 500, units), rng.uniform(20, 90, units)
    load = model.random(Outcomes(size.sum() * rng.uniform(0.2, 0.9, outcomes)), start=size[0])
    was_on = 0
    for stage in model.stages:
        on = stage.variable("on", units, binary=True, cost=6 * size)
        start = stage.variable("start", units, cost=40 * size)
        power = stage.variable("power", units, cost=fuel)
        unserved, spilt = stage.variable("unserved", cost=1e5), stage.variable("spilt", cost=1e-3)
        stage.constrain(start >= on - was_on)
        stage.constrain(power <= size * on)
        stage.constrain(power >= 0.4 * size * on)
        stage.constrain(power.sum() + unserved - spilt == load[stage], "load")
        was_on = on
    return model.problem()


def projects(outcomes=20, count=4, seed=0):
    """Choose projects now and later under one budget. Only the later gains are random."""
    rng, model = np.random.default_rng(seed), Model(2, name="projects", maximize=True)
    now, later = model.stages
    gain = model.random(Outcomes(rng.uniform(1, 100, (outcomes, 4))))[later]
    first = now.variable("first", count, binary=True, cost=rng.uniform(1, 100, count))
    second = later.variable("second", 4, binary=True, cost=gain)
    early, late = rng.integers(1, 100, count), rng.integers(1, 100, 4)
    later.constrain(early @ first + late @ second <= (early.sum() + late.sum()) // 2)
    return model.problem()


def lots(stages=3, outcomes=3, most=1e6, seed=0):
    """Pay for each production run, of at most `most`, and sell for profit. Stock is handed on."""
    rng, model = np.random.default_rng(seed), Model(stages, name="lots", maximize=True)
    demand, stock = model.random(Outcomes(rng.uniform(20, 180, outcomes)), start=50), 0
    for stage in model.stages:
        run = stage.variable("run", binary=True, cost=-700)
        made, sold = stage.variable("made", cost=-3), stage.variable("sold", cost=19)
        left = stage.variable("stock", cost=-2)
        stage.constrain(made <= most * run)
        stage.constrain(sold <= demand[stage])
        stage.constrain(left == stock + made - sold)
        stock = left
    return model.problem()
