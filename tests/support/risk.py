"""Risk measures as a plugin would give them, and risk-averse optima by none of the solver's code.

A CVaR is a pair (tail, weight), and a tail of 0 is the worst case.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import rel_entr, softmax

from nestedsp.problem.core import Kind
from tests.support.reference import _node_data, _solve, build


@dataclass
class Entropic:
    aversion: float

    def weights(self, costs, probabilities):
        with np.errstate(divide="ignore"):
            return softmax(self.aversion * costs + np.log(probabilities), axis=1)

    def penalty(self, weights, probabilities):
        return rel_entr(weights, probabilities).sum(axis=1) / self.aversion


@dataclass
class ByWeights:
    """CVaR as an outsider's measure, of which the solver knows only the weights."""

    tail: float
    weight: float

    def weights(self, costs, probabilities):
        found, tail = (1 - self.weight) * probabilities, max(self.tail, 1e-9)
        for row, (cost, chance) in enumerate(zip(costs, probabilities, strict=True)):
            left = tail
            for child in np.argsort(-cost):
                found[row, child] += self.weight * min(left, chance[child]) / tail
                left -= min(left, chance[child])
        return found


def name_of(tail, weight):
    return f"cvar:tail={tail},weight={weight}" if tail else "worst-case"


class Averse:
    """The dense extensive form, minimised. An expression's last element is its constant."""

    def __init__(self, problem):
        core, self.tree = problem.core, (tree := problem.tree())
        self.form = build(core, tree)
        self.first = np.concatenate([[0], np.cumsum(np.diff(core.column_start)[tree.stage])])
        self._spare = iter(range(self.first[-1], self.first[-1] + 2 * len(tree) + 2))
        self.own = np.zeros((len(tree), self.first[-1] + 2 * len(tree) + 3))
        for node, stage in enumerate(tree.stage):
            values = tree.values[stage][tree.outcome[node]]
            data = _node_data(core, core.matrix.toarray(), stage, values)
            self.own[node, slice(*self.first[node : node + 2])] = data[Kind.COST][
                core.columns(stage)
            ]
            self.own[node, -1] = data[Kind.CONSTANT] + (0 if node else core.constant)
        self.own *= self.form.sign
        self._positive = []

    def _variable(self):
        return 1.0 * (np.arange(self.own.shape[1]) == next(self._spare))

    def cvar(self, costs, chances, tail):
        threshold = self._variable()
        if not tail:
            self._positive += [threshold - cost for cost in costs]
            return threshold
        excesses = [self._variable() for _ in costs]
        for cost, excess in zip(costs, excesses, strict=True):
            self._positive += [excess, excess + threshold - cost]
        return threshold + chances @ np.array(excesses) / tail

    def children(self, node):
        return np.flatnonzero((self.tree.parent == node) & (self.tree.probability > 0))

    def nested(self, measures, node=0):
        """The node's value, where `measures[t]` weighs the outcomes of stage t + 1."""
        if not len(children := self.children(node)):
            return self.own[node]
        tail, weight = measures[self.tree.stage[node]]
        costs = np.array([self.nested(measures, child) for child in children])
        chances = self.tree.probability[children]
        averse = weight * self.cvar(costs, chances, tail)
        return self.own[node] + (1 - weight) * chances @ costs + averse

    def totals(self):
        """Each possible scenario's cost, and its probability."""
        tree = self.tree
        leaves = [n for n in range(len(tree)) if n not in tree.parent and tree.weight[n] > 0]
        return np.array([self.own[tree.ancestry(n)].sum(axis=0) for n in leaves]), tree.weight[
            leaves
        ]

    def at_most(self, expression, limit):
        self._positive.append(-expression)
        self._positive[-1][-1] += limit

    def minimum(self, expression, fixed=(), primal=None):
        """The status, and the optimum in the user's sense. Nodes in `fixed` keep `primal`."""
        form, spare = self.form, self.own.shape[1] - 1 - self.first[-1]
        lower = np.pad(form.lower, (0, spare), constant_values=-np.inf)
        upper = np.pad(form.upper, (0, spare), constant_values=np.inf)
        for node in fixed:
            own = slice(*self.first[node : node + 2])
            lower[own] = upper[own] = np.concatenate(primal, axis=None)[own]
        rows = np.array(self._positive).reshape(-1, self.own.shape[1])
        lp = replace(
            form,
            lower=lower,
            upper=upper,
            matrix=np.vstack([np.pad(form.matrix, ((0, 0), (0, spare))), rows[:, :-1]]),
            row_lower=np.append(form.row_lower, -rows[:, -1]),
            row_upper=np.append(form.row_upper, np.full(len(rows), np.inf)),
        )
        if (found := _solve(lp, expression[:-1])).status == 0:
            return "optimal", form.sign * (found.fun + expression[-1])
        return "unbounded" if _solve(lp, 0 * lower.clip(0, 0)).status == 0 else "infeasible", None


def nested_optimum(problem, measures, node=0, primal=None):
    """From `node` on, given its ancestors' decisions."""
    form = Averse(problem)
    return form.minimum(form.nested(measures, node), form.tree.ancestry(node)[:-1], primal)


def total_optimum(problem, tail, weight, limit=None):
    form = Averse(problem)
    costs, chances = form.totals()
    cvar = form.cvar(costs, chances, tail)
    if limit is not None:
        form.at_most(cvar, form.form.sign * limit)
    return form.minimum((1 - weight) * chances @ costs + weight * cvar)
