"""How long it takes to build a model from scalars, beside PuLP, and how that grows with its size.

python benchmarks/building.py [VARIABLES_A_STAGE ...]

Each of 24 stages has plants that make and store. Both tools get the same LP, one variable and one
constraint at a time. nestedsp's time includes `model.problem()`, which assembles the matrix.
"""

import gc
import math
import sys
import time
from collections.abc import Callable

import numpy as np
import pulp

import nestedsp

STAGES = 24
DEMAND = 3.0


def with_scalars(plants: int) -> nestedsp.Problem:
    model = nestedsp.Model(STAGES)
    before = [0.0] * plants
    for stage in model.stages:
        costs = [1.0 + (i + stage.number) % 7 for i in range(plants)]
        made = [stage.variable(f"made{i}", upper=10, cost=costs[i]) for i in range(plants)]
        kept = [stage.variable(f"kept{i}", upper=20, cost=0.1) for i in range(plants)]
        for i in range(plants):
            stage.constrain(kept[i] == 0.9 * before[i] + made[i] - DEMAND, f"stock{i}")
        stage.constrain(sum(made) <= 5 * plants, "capacity")
        before = kept
    return model.problem()


def with_vectors(plants: int) -> nestedsp.Problem:
    model = nestedsp.Model(STAGES)
    before = np.zeros(plants)
    for stage in model.stages:
        costs = 1.0 + (np.arange(plants) + stage.number) % 7
        made = stage.variable("made", plants, upper=10, cost=costs)
        kept = stage.variable("kept", plants, upper=20, cost=0.1)
        stage.constrain(kept == 0.9 * before + made - DEMAND, "stock")
        stage.constrain(made.sum() <= 5 * plants, "capacity")
        before = kept
    return model.problem()


def with_pulp(plants: int) -> pulp.LpProblem:
    model, objective = pulp.LpProblem("plants"), []
    variable = getattr(model, "add_variable", pulp.LpVariable)
    before = [0.0] * plants
    for stage in range(STAGES):
        costs = [1.0 + (i + stage) % 7 for i in range(plants)]
        made = [variable(f"made{i}_{stage}", 0, 10) for i in range(plants)]
        kept = [variable(f"kept{i}_{stage}", 0, 20) for i in range(plants)]
        for i in range(plants):
            model += kept[i] == 0.9 * before[i] + made[i] - DEMAND, f"stock{i}_{stage}"
        model += pulp.lpSum(made) <= 5 * plants, f"capacity_{stage}"
        objective += [*zip(made, costs, strict=True), *((each, 0.1) for each in kept)]
        before = kept
    model.setObjective(pulp.LpAffineExpression(objective))
    return model


def seconds(build: Callable[[int], object], plants: int) -> float:
    gc.collect()
    start = time.process_time()
    build(plants)
    return time.process_time() - start


def check_the_same_lp(plants: int = 10) -> None:
    theirs = with_pulp(plants)
    theirs.solve(pulp.HiGHS(msg=False))
    for build in (with_scalars, with_vectors):
        optimum = nestedsp.solve(build(plants), threads=1).objective
        assert math.isclose(optimum, theirs.objective.value(), rel_tol=1e-6)


def main() -> None:
    check_the_same_lp()
    print("| Variables a stage | PuLP | Scalars | Scalars / PuLP | Vectors |")
    print("|---|---|---|---|---|")
    for size in map(int, sys.argv[1:] or (2000, 20000)):
        builds = with_pulp, with_scalars, with_vectors
        repeats = 3 if size <= 5000 else 1
        rounds = [[seconds(build, size // 2) for build in builds] for _ in range(repeats)]
        theirs, scalars, vectors = np.min(rounds, axis=0)
        cells = f"{theirs:.2f} s | {scalars:.2f} s | {scalars / theirs:.2f} | {vectors:.2f} s"
        print(f"| {size:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
