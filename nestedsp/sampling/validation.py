"""Out-of-sample bounds on the optimum, each with a 95% interval.

The mean optimum of unbiased trees is optimistic, and the mean result of any policy without
foresight is pessimistic. Costs here are those of a minimisation.
"""

from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.events import Progress
from nestedsp.execution.contract import Shared, Task
from nestedsp.lp.simplex import repays_loading
from nestedsp.problem.problem import Problem
from nestedsp.problem.scaling import scaled_units
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree
from nestedsp.results.intervals import Interval, Validation
from nestedsp.sampling.bounds import Bound, BoundTrees, bound_tree
from nestedsp.sampling.evaluation import Evaluation, bundles, group_sizes, try_groups
from nestedsp.sampling.options import SamplingOptions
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
        self._settings = settings
        loose = replace(
            settings, max_iterations=None, tolerance=max(settings.tolerance, _TREE_TOLERANCE)
        )
        self._trees = BoundTrees(problem, loose, first_stage, options.seed, tree_scenarios(options))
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
        trees, due = self._trees, np.flatnonzero(np.isnan(self._bounds)).tolist()
        begun = self._solver is not None or self._saved_solver is not None
        self._run_tasks(due[begun:] if trees.fit_in_tasks and not trees.are_whole else [])
        while len(left := np.flatnonzero(np.isnan(self._bounds))):
            self._context.check()
            self._solve_tree(int(left[0]))
            self._report()

    def try_paths(self) -> Floats:
        """Each group's mean cost."""
        self._run_tasks([])
        return self._means

    def _run_tasks(self, numbers: list[int]) -> None:
        """Follows the paths that are left, and solves the trees of these numbers."""
        context, core, options = self._context, self._problem.core, self._options
        undone = np.isnan(self._means)
        every = (groups[undone[groups]] for groups in bundles(self._sizes, core, options.lookahead))
        if not (due := [groups for groups in every if len(groups)]) and not numbers:
            return
        context.check()
        root, values = StageData(core, 0), self._tree.values[0][self._tree.outcome[:1]]
        first_cost = root.cost(values)[0] @ self._first_stage + root.constant(values)[0]
        evaluation, trees = Shared(self._evaluation()), Shared(self._trees)
        paths = [Task(try_groups, (groups, self._sizes[groups]), (evaluation,)) for groups in due]
        solves = [Task(bound_tree, number, (trees,)) for number in numbers]
        # By turns, since threads share the interpreter, which paths need most and trees least.
        tasks: list[Task[Any]] = list(filter(None, chain(*zip_longest(paths, solves))))
        try:
            for index, found in context.map(tasks):
                if tasks[index].function is bound_tree:
                    self._keep_bound(tasks[index].argument, found)
                else:
                    for group, costs in zip(tasks[index].argument[0], found, strict=True):
                        self._infeasible[group] = infeasible = np.count_nonzero(costs == np.inf)
                        self._means[group] = np.inf if infeasible else first_cost + costs.mean()
                self._report(paths=tasks[index].function is try_groups)
        finally:
            context.executor.release(evaluation, trees)

    def _evaluation(self) -> Evaluation:
        core, options = self._problem.core, self._options
        return Evaluation(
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

    def _solve_tree(self, number: int) -> None:
        """Solves it here, with the executor's help and with safe points."""
        if self._solver is None:
            solver = self._trees.solver(number, self._context.quiet(), self._saved_solver)
            self._solver, self._saved_solver = solver, None
        self._keep_bound(number, self._trees.bound(self._solver))
        self.close()

    def _keep_bound(self, number: int, found: Bound) -> None:
        self._bounds[number : None if self._trees.are_whole else number + 1], doubt = found
        # The same one whichever tree ends first.
        self._doubt = min(filter(None, (self._doubt, doubt)), default=None)

    def _report(self, paths: bool = False) -> None:
        """Tells of the paths until they are done, and then of the trees. A safe point."""
        context, followed = self._context, int(self._sizes[~np.isnan(self._means)].sum())
        if paths:
            context.emit(Progress("validation paths", followed, self._options.validate))
        if followed == self._options.validate and (solved := int(sum(~np.isnan(self._bounds)))):
            context.emit(Progress("validation trees", solved, len(self._bounds)))
        context.safe_point()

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
            "tree_scenarios": self._trees.scenarios,
            "tree_bounds": self._bounds.copy(),
            "tree_doubt": self._doubt,
            "solver": self._saved_solver if self._solver is None else self._solver.snapshot(),
        }

    def restore(self, state: State) -> None:
        """Takes over whichever side the options have left as it was."""
        if np.array_equal(state["group_sizes"], self._sizes):
            self._means[:] = state["group_means"]
            self._infeasible[:] = state["group_infeasible"]
        same_size = state["tree_scenarios"] == self._trees.scenarios
        if same_size and len(state["tree_bounds"]) == len(self._bounds):
            self._bounds[:] = state["tree_bounds"]
            self._saved_solver, self._doubt = state["solver"], state.get("tree_doubt")

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
