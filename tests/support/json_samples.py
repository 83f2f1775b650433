"""StochOptFormat and MSPFormat documents, and their optima by none of the readers' code."""

import copy
import json
import math
import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import nestedsp


def affine(constant=0.0, products=(), **terms):
    """`products` are (variable, variable, coefficient)."""
    plain = [{"variable": name, "coefficient": value} for name, value in terms.items()]
    if not products:
        return {"type": "ScalarAffineFunction", "terms": plain, "constant": constant}
    keys = ("variable_1", "variable_2", "coefficient")
    parts = {
        "affine_terms": plain,
        "quadratic_terms": [dict(zip(keys, x, strict=True)) for x in products],
    }
    return {"type": "ScalarQuadraticFunction", "constant": constant, **parts}


def constraint(function, kind, **ends):
    function = {"type": "Variable", "name": function} if isinstance(function, str) else function
    return {"function": function, "set": {"type": kind, **ends}}


def subproblem(variables, objective, constraints, states, random=(), sense="min"):
    return {
        "state_variables": {state: {"in": a, "out": b} for state, (a, b) in states.items()},
        "random_variables": list(random),
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in variables],
            "objective": {"sense": sense, "function": objective},
            "constraints": constraints,
        },
    }


def shop():
    """Buys at 1 and sells at 1.5 to a demand of 10 or 14. The best profit is 5."""
    states = {"stock": ("held", "kept")}
    buy = [constraint("kept", "GreaterThan", lower=0)]
    sell = [
        constraint(affine(sold=1, held=-1), "LessThan", upper=0),
        constraint(affine(sold=1, demand=-1), "LessThan", upper=0),
    ]
    days = [{"probability": p, "support": {"demand": d}} for p, d in ((0.4, 10), (0.6, 14))]
    names = ["held", "kept", "sold", "demand"]
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"stock": 0}, "successors": {"morning": 1}},
        "nodes": {
            "day": {"subproblem": "sell", "realizations": days},
            "morning": {"subproblem": "buy", "successors": {"day": 1}},
        },
        "subproblems": {
            "buy": subproblem(names[:2], affine(kept=-1), buy, states, sense="max"),
            "sell": subproblem(names, affine(sold=1.5), sell, states, ["demand"], "max"),
        },
        "validation_scenarios": [[{"node": "morning"}, {"node": "day", "support": {"demand": 9}}]],
    }


def older(document, minor):
    """The same problem in version 0.1 or 0.2."""
    old = copy.deepcopy(document) | {"version": {"major": 0, "minor": minor}}
    root = old["root"]
    root["state_variables"] = {k: {"initial_value": x} for k, x in root["state_variables"].items()}
    if minor == 1:
        root["name"], shared = "0", old.pop("subproblems")
        old["edges"] = [
            {"from": name, "to": target, "probability": p}
            for name, node in [("0", root), *old["nodes"].items()]
            for target, p in node.pop("successors", {}).items()
        ]
        for node in old["nodes"].values():
            node |= copy.deepcopy(shared[node["subproblem"]])
        paths = old.pop("validation_scenarios", [])
        old["test_scenarios"] = [{"probability": 1 / len(paths), "scenario": x} for x in paths]
    return old


def variable(name, stage, obj=0, lb=0, ub="inf", kind="CONTINUOUS"):
    numbers = {
        k: x if isinstance(x, list) else [x] for k, x in {"obj": obj, "lb": lb, "ub": ub}.items()
    }
    return {"name": name, "stage": stage, **numbers, "type": kind}


def row(kind, rhs, *terms):
    lhs = [{"name": name, "stage": stage, "coefficient": x} for name, stage, x in terms]
    return {"name": "", "type": kind, "lhs": lhs, "rhs": rhs}


def msp_shop():
    """`shop` as a problem and a lattice."""
    problem = {
        "version": "MSMLP 1.1",
        "name": "shop",
        "maximize": True,
        "variables": [variable("stock", 0, -1), variable("sold", 1, 1.5, ub="demand")],
        "constraints": [row("LEQ", [0], ("sold", 1, [1]), ("stock", 0, [-1]))],
    }
    lattice = {
        "a": {"stage": 0, "state": {}, "successors": {"low": 0.4, "high": 0.6}},
        "low": {"stage": 1, "state": {"demand": 10}, "successors": {}},
        "high": {"stage": 1, "state": {"demand": 14}, "successors": {}},
    }
    return problem, lattice


def save(folder, *documents):
    """Writes one document as StochOptFormat or two as MSPFormat, and gives the first's path."""
    roles = ["sof"] if len(documents) == 1 else ["problem", "lattice"]
    paths = [folder / f"shop.{role}.json" for role in roles]
    for path, document in zip(paths, documents, strict=True):
        path.write_text(json.dumps(document, indent=1), encoding="utf-8")
    return paths[0]


def read(folder, *documents, **options):
    reader = nestedsp.read_sof if len(documents) == 1 else nestedsp.read_msp
    return reader(save(folder, *documents), **options)


def read_quietly(folder, *documents, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestedsp.NestedspWarning)
        return read(folder, *documents, **options)


def random_sof(seed):
    """Arcs may skip stages and sum to under 1, and a stage's subproblems may be unlike."""
    rng = np.random.default_rng(seed)
    sense = str(rng.choice(["min", "max"]))
    subproblems = {f"s{n}": _random_subproblem(rng, sense) for n in range(rng.integers(1, 4))}
    names = [f"n{number}" for number in range(rng.integers(1, 6))]

    def arcs(targets):
        chosen = rng.permutation(targets)[: rng.integers(1, 4)].tolist()
        mass = rng.dirichlet(np.ones(len(chosen))) * rng.choice([1, 1, 0.9]) if chosen else []
        return dict(zip(chosen, mass, strict=True))

    nodes = {}
    for number, name in enumerate(names):
        realizations = [
            {"probability": p, "support": {"a": int(rng.integers(3)), "b": rng.uniform(0.5, 2)}}
            for p in rng.dirichlet(np.ones(rng.integers(1, 3)))
        ]
        own = {"subproblem": str(rng.choice(list(subproblems))), "realizations": realizations}
        nodes[name] = own | {"successors": arcs(names[number + 1 :])}
    root = {"state_variables": {"x": 1.0, "y": 0.5}, "successors": arcs(names[:2])}
    version = {"major": 1, "minor": 0}
    return {"version": version, "root": root, "nodes": nodes, "subproblems": subproblems}


def _random_subproblem(rng, sense):
    decisions = rng.permutation(["x", "y", "u", "v"])[: rng.integers(2, 5)].tolist()
    every = [*decisions, "x_in", "y_in", "a", "b"]

    def function(names, **fixed):
        terms = {name: rng.normal() for name in names if rng.random() < 0.5}
        products = [
            (*rng.permutation([rng.choice(["a", "b"]), name]).tolist(), rng.normal())
            for name in names
            if rng.random() < 0.15
        ]
        return affine(rng.normal(), products, **terms | fixed)

    constraints = [
        constraint(name, "Interval", lower=-1, upper=rng.uniform(1, 4)) for name in decisions
    ]
    slacks = []
    for number in range(rng.integers(4)):
        kind, ends = [
            ("LessThan", {"upper": 1}),
            ("GreaterThan", {"lower": -1}),
            ("EqualTo", {"value": 0.5}),
            ("Interval", {"lower": -2, "upper": 0.3}),
        ][rng.integers(4)]
        own = {f"over{number}": 1, f"under{number}": -1}
        constraints.append(constraint(function(every, **own), kind, **ends))
        slacks += own
    constraints += [constraint(name, "GreaterThan", lower=0) for name in slacks]
    if rng.random() < 0.3:
        constraints.append(constraint(decisions[0], str(rng.choice(["Integer", "ZeroOne"]))))
    if rng.random() < 0.2:
        constraints.append(constraint("x_in", "LessThan", upper=1.5))
    handed = decisions[1] if rng.random() < 0.6 else str(rng.choice([decisions[0], "y_in", "b"]))
    states = {"x": ("x_in", decisions[0]), "y": ("y_in", handed)}
    objective = function(every, **dict.fromkeys(slacks, 3 if sense == "min" else -3))
    return subproblem([*every, *slacks], objective, constraints, states, ["a", "b"], sense)


def random_msp(seed):
    """Any number may be random, rows reach back to any stage, and there may be several roots."""
    rng = np.random.default_rng(seed)
    stages = int(rng.integers(1, 5))

    def number(depth=0):
        if rng.random() < 0.5 or depth == 2:
            return [str(rng.choice(["p", "q"])) if rng.random() < 0.3 else rng.normal()]
        operands = [number(depth + 1) for _ in range(rng.integers(1, 4))]
        operands = [
            x[0] if not isinstance(x[0], dict) and rng.random() < 0.7 else x for x in operands
        ]
        return [{str(rng.choice(["ADD", "MUL"])): x} for x in operands]

    variables, constraints, lattice = [], [], {}
    ids = [[f"{stage}-{n}" for n in range(rng.integers(1, 4))] for stage in range(stages)] + [[]]
    for stage in range(stages):
        variables += [variable("x", stage, number(), -1, "q"), variable("slack", stage, 4)]
        earlier = [("x", int(t), number()) for t in rng.integers(stage + 1, size=3)]
        kind = str(rng.choice(["LEQ", "GEQ"]))
        constraints.append(
            row(kind, number(), *earlier, ("slack", stage, [-1 if kind == "LEQ" else 1]))
        )
        mass = []
        for name in ids[stage]:
            if ids[stage + 1] and (not len(mass) or rng.random() < 0.5):
                mass = rng.dirichlet(np.ones(len(ids[stage + 1]))) * rng.choice([1, 1, 1, 0.8])
            state = {"p": int(rng.integers(2)), "q": int(rng.integers(1, 3)), "idle": rng.random()}
            successors = dict(zip(ids[stage + 1], mass, strict=True))
            lattice[name] = {"stage": stage, "state": state, "successors": successors}
    problem = {"maximize": False, "variables": variables, "constraints": constraints}
    return problem, {name: lattice[name] for name in rng.permutation(list(lattice)).tolist()}


class _Program:
    """An extensive form, a column and a row at a time."""

    def __init__(self):
        self.cost, self.integer, self.rows, self.constant = [], [], [], 0.0

    def column(self):
        self.cost.append(0.0)
        self.integer.append(False)
        return len(self.cost) - 1

    def optimum(self, sign, relax=True):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for line, (terms, _, _) in zip(matrix, self.rows, strict=True):
            for column, value in terms:
                line[column] += value
        _, lower, upper = zip(*self.rows, strict=True)
        found = milp(
            sign * np.array(self.cost),
            constraints=LinearConstraint(matrix, lower, upper),
            bounds=Bounds(-np.inf, np.inf),
            integrality=None if relax else self.integer,
            options={"mip_rel_gap": 1e-9},
        )
        return sign * found.fun + self.constant if found.status == 0 else None


def sof_optimum(document, relax=True):
    program = _Program()

    def linear(function, columns, support):
        if function["type"] == "Variable":
            return [(columns[function["name"]], 1.0)]
        plain = function.get("terms", function.get("affine_terms"))
        terms = [(columns[term["variable"]], term["coefficient"]) for term in plain]
        for term in function.get("quadratic_terms", []):
            a, b = sorted((term["variable_1"], term["variable_2"]), key=support.__contains__)
            terms.append((columns[a], term["coefficient"] * support[b] * (0.5 if a == b else 1)))
        return terms

    def visit(node, weight, state, support):
        own = document["subproblems"][node["subproblem"]]
        model, states = own["subproblem"], own["state_variables"]
        columns = {x["name"]: program.column() for x in model["variables"]}
        program.rows += [([(columns[name], 1)], x, x) for name, x in support.items()]
        program.rows += [([(columns[x["in"]], 1), (state[k], -1)], 0, 0) for k, x in states.items()]
        program.constant += weight * model["objective"]["function"]["constant"]
        for column, value in linear(model["objective"]["function"], columns, support):
            program.cost[column] += weight * value
        for item in model["constraints"]:
            terms, region = linear(item["function"], columns, support), item["set"]
            if region["type"] in ("Integer", "ZeroOne"):
                program.integer[terms[0][0]] = True
                region = {"lower": 0, "upper": 1} if region["type"] == "ZeroOne" else {}
            shift = item["function"].get("constant", 0)
            lower = region.get("lower", region.get("value", -math.inf))
            upper = region.get("upper", region.get("value", math.inf))
            program.rows.append((terms, lower - shift, upper - shift))
        descend(node, weight, {name: columns[x["out"]] for name, x in states.items()})

    def descend(parent, weight, state):
        for name, p in parent.get("successors", {}).items():
            node = document["nodes"][name]
            for own in node.get("realizations") or [{"probability": 1, "support": {}}]:
                visit(node, weight * p * own["probability"], state, own["support"])

    given = document["root"]["state_variables"]
    opening = {name: program.column() for name in given}
    program.rows += [([(opening[name], 1)], x, x) for name, x in given.items()]
    descend(document["root"], 1.0, opening)
    sense = next(iter(document["subproblems"].values()))["subproblem"]["objective"]["sense"]
    return program.optimum(-1 if sense == "max" else 1, relax)


def msp_optimum(problem, lattice):
    program = _Program()

    def value(given, state):
        if not isinstance(given, list):
            return float(state.get(given, given))
        if not isinstance(given[0], dict):
            return value(given[0], state)
        total = float("MUL" in given[0])
        for step in given:
            [(operation, x)] = step.items()
            total = total + value(x, state) if operation == "ADD" else total * value(x, state)
        return total

    def visit(node, weight, columns):
        stage, state, columns = node["stage"], node["state"], dict(columns)
        for own in (x for x in problem["variables"] if x["stage"] == stage):
            column = columns[own["name"], stage] = program.column()
            program.cost[column] = weight * value(own["obj"], state)
            program.rows.append(([(column, 1)], value(own["lb"], state), value(own["ub"], state)))
        for own in problem["constraints"]:
            if max(term["stage"] for term in own["lhs"]) == stage:
                terms = [
                    (columns[x["name"], x["stage"]], value(x["coefficient"], state))
                    for x in own["lhs"]
                ]
                rhs = value(own["rhs"], state)
                ends = {"EQ": (rhs, rhs), "LEQ": (-math.inf, rhs), "GEQ": (rhs, math.inf)}
                program.rows.append((terms, *ends[own["type"]]))
        for name, p in node["successors"].items():
            visit(lattice[name], weight * p, columns)

    roots = [node for node in lattice.values() if node["stage"] == 0]
    for root in roots:
        visit(root, 1 / len(roots), {})
    return program.optimum(-1 if problem["maximize"] else 1)
