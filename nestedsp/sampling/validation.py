"""Out-of-sample bounds on the optimum, each with a 95% interval.

The mean optimum of unbiased trees is optimistic, and the mean result of any policy without
foresight is pessimistic. Costs here are those of a minimisation.
"""

import math
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Progress
from nestedsp.execution.contract import Shared, Task
from nestedsp.lp.simplex import repays_loading
from nestedsp.problem.problem import Problem
from nestedsp.problem.scaling import scaled_units
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree
from nestedsp.results.intervals import Interval, Validation
from nestedsp.sampling.balanced import balanced_tree
from nestedsp.sampling.evaluation import Evaluation, bundles, group_sizes, try_groups
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.samplers import LatinHypercube
from nestedsp.sampling.streams import Use, derive
from nestedsp.sampling.tails import wants_means

_LEAST_TREE = 200
_TREE_TOLERANCE = 1e-5
"""A tree's proved bound is valid at any gap, and this one is lost in the sampling error."""


def tree_scenarios(options: SamplingOptions) -> int:
    """The size of each tree. By default it keeps their effort in step with that on the paths."""
    wanted = max(options.validate // 8, _LEAST_TREE)
    return options.validation_scenarios or min(wanted, options.max_scenarios or wanted)


def validation_from(state: State, maximize: bool) -> Validation | None:
    """What a `Validator`'s snapshot shows; None until it is finished."""
    bounds, means, sizes = state["tree_bounds"], state["group_means"], state["group_sizes"]
    if np.isnan(bounds).any() or np.isnan(means).any():
        return None
    lower, upper = Interval.of(bounds, np.ones(len(bounds))), Interval.of(means, sizes)
    if maximize:
        lower, upper = -upper, -lower
    infeasible = int(state["group_infeasible"].sum())
    return Validation(
        lower, upper, int(sizes.sum()), infeasible, len(bounds), state["tree_scenarios"]
    )


class Validator:
    """Judges `first_stage`, the first decision of the solution of `tree`."""

    def __init__(
        self,
        problem: Problem,
        tree: Tree,
        first_stage: Floats,
        options: SamplingOptions,
        settings: Settings,
        context: Context,
    ) -> None:
        self._problem = problem
        self._tree = tree
        self._first_stage = first_stage
        self._options = options
        self._settings = replace(
            settings, max_iterations=None, tolerance=max(settings.tolerance, _TREE_TOLERANCE)
        )
        self._context = context
        self._sizes = group_sizes(options.validate, problem.core.stages)
        self._means = np.full(len(self._sizes), np.nan)
        self._infeasible = np.zeros(len(self._sizes), dtype=np.int64)
        self._bounds = np.full(options.validation_trees, np.nan)
        self._solver: TreeSolver | None = None
        self._saved_solver: State | None = None
        self._doubt: str | None = None

    def run(self) -> None:
        """Finds both sides. It raises `StoppedError` on a stop, and may then be called again."""
        self.try_paths()
        for index in np.flatnonzero(np.isnan(self._bounds)).tolist():
            self._context.check()
            self._solve_tree(index)
            self._context.emit(Progress("validation trees", index + 1, len(self._bounds)))
            self._context.safe_point()

    def try_paths(self) -> Floats:
        """Each group's mean cost."""
        context, core, options = self._context, self._problem.core, self._options
        undone = np.isnan(self._means)
        every = (groups[undone[groups]] for groups in bundles(self._sizes, core, options.lookahead))
        if not (due := [groups for groups in every if len(groups)]):
            return self._means
        context.check()
        root, values = StageData(core, 0), self._tree.values[0][self._tree.outcome[:1]]
        first_cost = root.cost(values)[0] @ self._first_stage + root.constant(values)[0]
        evaluation = Evaluation(
            self._problem,
            scaled_units(core, self._tree),
            self._settings.backend,
            self._first_stage,
            options.seed,
            options.lookahead,
            wants_means(core, options.tails),
            "batching" not in self._settings.without
            and repays_loading(options.validate * (core.stages - 1), 0),
        )
        shared = Shared(evaluation)
        tasks = [Task(try_groups, (groups, self._sizes[groups]), (shared,)) for groups in due]
        done = int(self._sizes[~undone].sum())
        try:
            for index, found in context.map(tasks):
                for group, costs in zip(due[index], found, strict=True):
                    self._infeasible[group] = infeasible = np.count_nonzero(costs == np.inf)
                    self._means[group] = np.inf if infeasible else first_cost + costs.mean()
                done += sum(map(len, found))
                context.emit(Progress("validation paths", done, options.validate))
                context.safe_point()
        finally:
            context.executor.release(shared)
        return self._means

    def _solve_tree(self, index: int) -> None:
        core = self._problem.core
        if self._solver is None:
            key = derive(self._options.seed, Use.BOUND_TREE, index)
            size = tree_scenarios(self._options)
            # Not the user's sampler, which may be biased and so void the bound.
            sampled = balanced_tree(self._problem, LatinHypercube(), size, key)
            solver = TreeSolver(core, sampled.tree, self._settings, self._context.quiet())
            if self._saved_solver is None:
                solver.start_from(self._first_stage)
            else:
                solver.restore(self._saved_solver)
            self._solver, self._saved_solver = solver, None
        summary = self._solver.run()
        if summary.status == "interrupted":
            raise StoppedError(summary.status)
        if summary.status == "limit":
            self._context.check()
            self._doubt = f"a validation tree's bound is not proved: {summary.message}"
        proved = -summary.upper_bound if core.maximize else summary.lower_bound
        bound = {"infeasible": math.inf, "unbounded": -math.inf}.get(summary.status, proved)
        listed = self._problem.scenarios
        whole = listed is not None and listed <= tree_scenarios(self._options)
        self._bounds[index : None if whole else index + 1] = bound
        self.close()

    def snapshot(self) -> State:
        """NaN marks what is not yet done.

        `group_sizes`, `group_means` and `group_infeasible` describe the groups of paths.
        `tree_bounds` has the proved bound of each tree of at most `tree_scenarios` scenarios,
        and `solver` is the state of the solve of the first unfinished one, or None.
        `tree_doubt` says why some tree ended with neither an optimum nor a verdict, or is None.
        """
        return {
            "group_sizes": self._sizes,
            "group_means": self._means.copy(),
            "group_infeasible": self._infeasible.copy(),
            "tree_scenarios": tree_scenarios(self._options),
            "tree_bounds": self._bounds.copy(),
            "tree_doubt": self._doubt,
            "solver": self._saved_solver if self._solver is None else self._solver.snapshot(),
        }

    def restore(self, state: State) -> None:
        """Takes over whichever side the options have left as it was."""
        if np.array_equal(state["group_sizes"], self._sizes):
            self._means[:] = state["group_means"]
            self._infeasible[:] = state["group_infeasible"]
        same_size = state["tree_scenarios"] == tree_scenarios(self._options)
        if same_size and len(state["tree_bounds"]) == len(self._bounds):
            self._bounds[:] = state["tree_bounds"]
            self._saved_solver, self._doubt = state["solver"], state.get("tree_doubt")

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
