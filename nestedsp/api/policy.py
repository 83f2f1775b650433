"""The policy that users get, and what its simulation gives."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedsp.api.problems import ProblemLike, as_problem
from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.benders.settings import Settings
from nestedsp.checks import count_or_none, whole_number
from nestedsp.context import Context
from nestedsp.errors import InputError, NestedspError
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.processes.explicit import TreeProcess
from nestedsp.results.simulated import SimulationRecord
from nestedsp.subproblems.cutting.grouping import SingleCut
from nestedsp.training.building import own_lattice
from nestedsp.training.by_name import named, vector
from nestedsp.training.deciding import Decision, decide, future_at
from nestedsp.training.given import given_paths, validation_paths
from nestedsp.training.lattice import EXACT, GIVEN
from nestedsp.training.observed import observed_data
from nestedsp.training.options import TrainingOptions
from nestedsp.training.replay import replay
from nestedsp.training.run import TrainingRun
from nestedsp.training.trained import Trained
from nestedsp.watch import off_thread

if TYPE_CHECKING:
    import pandas

PATHS = 1000
_REPORT_PATHS, _REPORT_MIP_PATHS = 500, 100
"""Enough for a picture of the 5% quantiles. With integers, every decision is a MIP."""
_SMALL_TREE = 20_000
"""Scenarios up to which the policy of a `solve` is trained to that solve's own tolerance."""


class Simulation(SimulationRecord):
    """What a policy did along some paths."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        from nestedsp.report.json import simulation_json

        return simulation_json(self)

    def to_pandas(self, table: str = "variables") -> "pandas.DataFrame":
        """One of the tables variables, constraints, data and costs, by path and stage."""
        from nestedsp.report.simulated import simulation_frame

        return simulation_frame(self, table)

    def __str__(self) -> str:
        from nestedsp.report.simulated import simulation_table

        return simulation_table(self).text()


@dataclass(frozen=True, eq=False)
class StageCuts:
    """A row a cut. Each bounds its group's share of the future by intercept + gradient·state."""

    state_names: tuple[str, ...]
    node: Ints
    group: Ints
    intercept: Floats
    gradient: Floats
    is_feasibility: Bools
    """Such a cut says instead that intercept + gradient·state is at most 0."""


class Policy:
    """A rule for every stage: given the state and the data so far, it solves one LP and decides.

    A stage is a name, or a number from 0.
    """

    def __init__(self, trained: Trained) -> None:
        self._trained, self._core = trained, trained.core

    @property
    def stage_names(self) -> tuple[str, ...]:
        return self._core.stage_names[: len(self._trained.pools)]

    def data_names(self, stage: int | str) -> tuple[str, ...]:
        """What becomes known at the start of a stage."""
        return self._trained.lattice.observed[self._number(stage)].names

    def state_names(self, stage: int | str) -> tuple[str, ...]:
        """The decisions that a stage hands on, its own or earlier ones."""
        return self._trained.state_names(self._number(stage))

    def decide(
        self,
        stage: int | str = 0,
        state: Any = None,
        data: Any = None,
        *,
        past: Sequence[Any] | None = None,
    ) -> Decision:
        """Decide one stage, from the incoming state and the stage's data.

        `state` is the last stage's `Decision`, or what that stage handed on. It and `data` are
        dicts by name, or numbers in order. `past` has the data of the stages between the first
        and this one.
        """
        stage = self._number(stage)
        if isinstance(state, Decision):
            if state.stage != stage - 1:
                raise InputError(f"stage {stage} cannot follow a decision of stage {state.stage}")
            past, state = state.past if past is None else past, state.state
        if past is not None and len(past) != max(stage - 1, 0):
            raise InputError(f"past must have the data of {stage - 1} stages, not of {len(past)}")
        past = () if stage < 2 else past
        if past is not None:
            past = [
                vector(own, self.data_names(t), f"the data of stage {t}")
                for t, own in enumerate(past, start=1)
            ]
        incoming = vector(state, self.state_names(stage - 1) if stage else (), "the state")
        seen = vector(data, self.data_names(stage), "the data")
        if stage:
            self._need_formulas()
        return decide(self._trained, stage, incoming, seen, past)

    def cuts(self, stage: int | str) -> StageCuts:
        """The cuts on the future after a stage: from below when minimising, else from above."""
        cuts = self._trained.pools[self._number(stage)].cuts
        share = np.where(cuts.group < 0, 1.0, cuts.probability * self._trained.horizon.sign)
        planes = cuts.intercept * share, cuts.gradient * share[:, None]
        return StageCuts(self.state_names(stage), cuts.node, cuts.group, *planes, cuts.group < 0)

    def future_value(self, stage: int | str, state: Any, node: int = 0) -> float:
        """What the cuts expect of the later stages, if `stage` hands on this state."""
        return float(self._future(stage, state, node)[0][0])

    def marginal_values(self, stage: int | str, state: Any, node: int = 0) -> dict[str, float]:
        """The derivative of `future_value` by the state. Stored water lowers a cost."""
        return named(self.state_names(stage), self._future(stage, state, node)[1][0])

    def simulate(
        self,
        paths: int | None = None,
        *,
        data: Any = None,
        validation: bool = False,
        model: "ProblemLike | None" = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Simulation:
        """Follow the policy on 1,000 fresh paths, on so many `paths`, or on those in `data`.

        `data` is an array, a DataFrame or the path of a CSV file. `validation` takes the scenarios
        of a StochOptFormat file. `model` gives the process in place of the one trained on; its LP
        must be the same.
        """
        count_or_none("paths", paths)
        count_or_none("threads", threads)
        seed = whole_number("seed", seed, 0)
        if (paths is not None) + (data is not None) + validation > 1:
            raise InputError("give only one of a number of paths, data and validation")
        policy = self if model is None else self.with_model(model)
        trained, given = policy._trained, None
        if validation:
            trained, given = validation_paths(trained)
            labels = [str(number) for number in range(len(given[0]))]
        elif data is not None:
            policy._need_formulas()
            given, labels = given_paths(data, self._core, trained.lattice.observed)
        else:
            policy._need_model(trained.lattice.kind != EXACT, "fresh paths")
            labels = [str(number) for number in range(paths or PATHS)]
        is_own = model is None and given is None and trained.lattice.kind == EXACT
        return _simulation(
            trained, None if is_own else trained.process, given, labels, seed, threads
        )

    def _illustration(self) -> tuple[Simulation, str]:
        """A simulation for the report, and what to say if its paths are not the true process's."""
        trained, caveat = self._trained, ""
        if trained.lattice.kind == GIVEN:
            caveat = "They are the lattice's own, which was fitted to the given paths."
        elif trained.lattice.kind != EXACT and trained.process is None:
            caveat = (
                "They are the lattice's own, since no checkpoint holds the Python model. On the "
                "true process the policy may do worse: try `nestedsp simulate --model F.py`."
            )
        process = None if caveat or trained.lattice.kind == EXACT else trained.process
        count = _REPORT_PATHS if self._core.integer is None else _REPORT_MIP_PATHS
        return _simulation(trained, process, None, list(map(str, range(count))), 0, None), caveat

    def with_model(self, model: ProblemLike) -> "Policy":
        """This policy with the data process of `model`. No checkpoint holds a Python one."""
        from nestedsp.checkpoint.compare import core_differences

        problem, lattice = as_problem(model), self._trained.lattice
        if (total := self._trained.settings.total) is not None:
            problem = total.rewritten(problem)
        for difference in core_differences(self._core, problem.core):
            hint = "Only its data process may differ."
            raise InputError(f"the model is not the policy's: {difference}", hint=hint)
        observed = observed_data(problem)[: len(lattice.observed)]
        for name, old, new in zip(self.stage_names, lattice.observed, observed, strict=True):
            if len(old.names) != len(new.names):
                counts = f"{len(new.names)} data in stage {name}, not {len(old.names)}"
                raise InputError(f"the model is not the policy's: it has {counts}")
        return Policy(replace(self._trained, process=problem.process, seen=observed))

    def __repr__(self) -> str:
        cuts = sum(len(pool.cuts) for pool in self._trained.pools)
        return f"<Policy {self._core.name!r}: stages={len(self.stage_names)}, cuts={cuts}>"

    def _need_model(self, is_needed: bool, what: str) -> None:
        if is_needed and self._trained.process is None:
            hint = "Name it with --model FILE.py (in Python, `policy.with_model(model)`)."
            raise InputError(f"{what} need the Python model, which no checkpoint holds", hint=hint)

    def _need_formulas(self) -> None:
        """Raises unless the model's formulas are at hand, to turn a user's data into an LP."""
        own = self._trained.lattice.observed
        self._need_model(any(data.places is not None for data in own[1:]), "data of your own")
        for old, new in zip(own, self._trained.seen or own, strict=True):
            if old.places is not None and not np.array_equal(old.places, new.places):  # type: ignore[arg-type]
                raise InputError(
                    "data of your own need a model with the kind of process trained on"
                )

    def _future(self, stage: int | str, state: Any, node: int) -> tuple[Floats, Floats]:
        nodes = len(self._trained.pools[self._number(stage)].tried)
        if not 0 <= node < max(nodes, 1):
            raise InputError(f"node must be from 0 to {max(nodes - 1, 0)}, not {node!r}")
        states = vector(state, self.state_names(stage), "the state")[None]
        return future_at(self._trained, self._number(stage), states, node)

    def _number(self, stage: int | str) -> int:
        names = self.stage_names
        if stage in names:
            return names.index(str(stage))
        if isinstance(stage, str) or stage not in range(len(names)):
            raise InputError(f"there is no stage {stage!r}", hint=f"Give 0 to {len(names) - 1}.")
        return int(stage)


def _simulation(
    trained: Trained,
    process: Process | None,
    given: list[Floats] | None,
    labels: list[str],
    seed: int,
    threads: int | None,
) -> Simulation:
    with closing(ThreadExecutor(threads)) as executor:
        how = process, given, labels, seed, Context(executor)
        return Simulation(**vars(off_thread(lambda: replay(trained, *how))))


def policy_of(problem: Problem, settings: Settings) -> Policy:
    """Trains the policy of a solved tree, since a solve has cuts only between its levels."""
    if problem.core.integer is not None:
        raise NestedspError("cuts do not describe the future of integer decisions: use `train`")
    is_small = (problem.scenarios or 0) <= _SMALL_TREE
    options = TrainingOptions(max(settings.tolerance, 0.0 if is_small else 1e-4))
    lattice = own_lattice(problem, options)
    if lattice is None or lattice.kind != EXACT:
        problem = replace(problem, process=TreeProcess(problem.tree()))
    run = TrainingRun(problem, options, replace(settings, cuts=SingleCut()), Context())
    off_thread(run.run)
    assert run.trained is not None
    return Policy(run.trained)
