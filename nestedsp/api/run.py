"""What surrounds any command: its listeners, executor, signals and checkpoint."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from nestedsp import registry
from nestedsp.api.commands import command_named
from nestedsp.api.commands.contract import Afterwards, Command, Stopwatch, Surroundings, unstarted
from nestedsp.api.options import RunOptions
from nestedsp.api.plan import Plan
from nestedsp.api.results import Result, with_policy
from nestedsp.api.signals import Signals
from nestedsp.context import Context, StoppedError
from nestedsp.errors import ClusterError, InputError, NestedspWarning
from nestedsp.events import Event, Message
from nestedsp.execution.cluster import open_executor
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess
from nestedsp.watch import AbandonedError, Watch
from nestedsp.wording import counted

if TYPE_CHECKING:
    from nestedsp.api.resume import Changes, Resumption
    from nestedsp.checkpoint.recorder import Recorder

R = TypeVar("R")

_CONNECTING = "waiting for the cluster"
_VERBS = {"sample": "Sampling", "train": "Training"}


class Run:
    """A context manager. Until it is left, a result's further LPs use the run's executor."""

    def __init__(self, options: RunOptions, client: Any = None) -> None:
        self._options = options
        self._client = client
        self._resources = ExitStack()
        self._signals = Signals()
        self._afterwards = Afterwards(options.get("threads"))
        self._listeners: list[Callable[[Event], None]] = []
        self._has_outside_listeners = False
        self._recorder: Recorder | None = None
        context = Context(emit=self._emit, interrupt=self._signals.interrupt)
        self._context = context.within(options.get("time_limit"))
        self._watch = Watch(self._context.check)

    def __enter__(self) -> Self:
        if self._client is not None:
            from nestedsp.execution.connect import freed_thread

            self._resources.enter_context(freed_thread())
        return self

    def __exit__(self, *failure: object) -> None:
        self._afterwards.open = None
        self._resources.close()
        self._signals.pass_on()

    def start(self, plan: Plan, read: Callable[[], Problem]) -> Result:
        """A new run. The checkpoint is claimed first, since reading may take long."""
        if (path := self._options.get("checkpoint")) is not None:
            self._record(path, self._options.get("checkpoint_every")).claim_new(self._overwrite)
        elif self._options.get("checkpoint_every") is not None:
            raise InputError("checkpoint_every needs a checkpoint", hint="Add --checkpoint F.h5.")
        clock, core, tree = Stopwatch({}), None, None
        with self._listening():
            try:
                with clock.timing("read"):
                    problem = self._read("reading the problem", read)
                core = problem.core
                plan.check_fits(problem)
                problem = self._watch.prepare("adding CVaR", partial(plan.risk.applied, problem))
                core = problem.core
                given = problem
                if plan.lists_tree:
                    with clock.timing("solve"):
                        tree = self._watch.prepare("listing the tree", problem.tree)
                    problem = replace(problem, process=TreeProcess(tree))
                if self._recorder is not None:
                    describe = partial(self._recorder.describe, problem, plan)
                    self._watch.prepare("describing the problem", describe)
                result = self._execute(plan, problem, clock, None)
                return with_policy(result, lambda: plan.settings, given)
            except AbandonedError as stop:
                return unstarted(plan.command, core, tree, stop, clock)

    def resume(
        self,
        path: Any,
        changes: "Changes",
        read_model: Callable[[], Problem] | None,
        needs_tree: bool = False,
    ) -> Result:
        """Go on from a checkpoint, or give its result if there is nothing to do."""
        from nestedsp.api.resume import Resumption

        with self._listening():
            try:
                model = None if read_model is None else self._read("reading the model", read_model)
                reading = partial(Resumption, path, changes, model, needs_tree)
                return self._go_on(path, self._read("reading the checkpoint", reading))
            except AbandonedError as stop:
                return unstarted("resume", None, None, stop, Stopwatch({}))

    def _go_on(self, path: Any, resumption: "Resumption") -> Result:
        from nestedsp.api.resume import saved_result

        saved, target = resumption.saved, self._options.get("checkpoint") or path
        if resumption.has_nothing_to_do() and target is path:
            return saved_result(saved, self._afterwards)
        every = self._options.get("checkpoint_every")
        recorder = self._record(target, saved.every if every is None else every)
        recorder.claim_for(saved, self._overwrite)
        plan, problem = resumption.work()
        recorder.carry_on(saved, plan)
        try:
            result = self._execute(plan, problem, Stopwatch(saved.seconds), resumption.restore)
            return with_policy(result, lambda: plan.settings)
        except AbandonedError as stop:
            return replace(
                saved_result(saved, self._afterwards), status=stop.status, message=stop.message
            )

    def write(self, result: Result, files: Callable[[], None]) -> None:
        """Calls `files`, or raises `AbandonedError` on a stop."""
        if result.status in ("limit", "interrupted") and self._recorder is None:
            # The stop was for the solve, of which these files are now the only record.
            self._watch = Watch()
        with self._listening():
            self._watch.call("writing the output files", files)

    def _read(self, phase: str, read: Callable[[], R]) -> R:
        # A model file has standard output redirected, and may be abandoned like that.
        with redirect_stdout(sys.stdout):
            return self._watch.prepare(phase, read)

    @property
    def _overwrite(self) -> bool:
        return self._options.get("overwrite", False)

    def _record(self, path: Any, every: float | None) -> "Recorder":
        from nestedsp.checkpoint.recorder import Recorder

        self._recorder = Recorder(path, every, self._emit, self._resources, self._watch)
        return self._recorder

    def _execute(
        self,
        plan: Plan,
        problem: Problem,
        clock: Stopwatch,
        restore: Callable[[Command], None] | None,
    ) -> Result:
        """Makes the command and runs it. A stop before it is made raises `AbandonedError`."""
        recorder, watch = self._recorder, self._watch
        if self._options.get("progress"):
            self._listeners[-1](Message(_opening(plan, problem, resumed=restore is not None)))
        with self._signals.caught(recorder.request if recorder else None):
            with watch.shielded(_CONNECTING):
                context = watch.call(_CONNECTING, self._open_context)
            make = partial(
                command_named(plan.command),
                problem,
                plan,
                Surroundings(context, clock, self._afterwards),
            )
            with clock.timing("solve"):
                command = watch.prepare("laying out the subproblems", make)
            with closing(command):
                if restore is not None:
                    watch.prepare("restoring the run", partial(restore, command))
                self._afterwards.open = Context(context.executor)
                return self._run(command)

    def _run(self, command: Command) -> Result:
        recorder, intact = self._recorder, True
        if recorder is not None:
            recorder.begin(command)
        try:
            result = self._watch.call("solving", command.run, hasty=True)
        except AbandonedError as stop:
            # The executor may still be busy with what was abandoned.
            self._afterwards.open, intact = None, stop.intact
            result = replace(command.interim(), status=stop.status, message=stop.message)
        except ClusterError:
            if recorder is not None:
                recorder.end(command.interim(), finished=False)
            raise
        if recorder is not None and intact:
            late = time.monotonic() >= self._context.deadline
            timed_out = late and result.status in ("limit", "sampled")
            timed_out |= getattr(result, "stopped_by", None) == "time"
            recorder.end(result, finished=result.status != "interrupted" and not timed_out)
        elif recorder is not None:
            text = "stopped in the middle of a step, so the checkpoint stays as it was last saved"
            self._emit(Message(text, warning=True))
        return result

    def _open_context(self) -> Context:
        options, context = self._options, self._context
        if self._recorder is not None:
            context = replace(context, on_safe_point=self._recorder.safe_point)
        try:
            executor = open_executor(
                threads=options.get("threads"),
                workers=options.get("workers"),
                scheduler=options.get("scheduler"),
                scheduler_file=options.get("scheduler_file"),
                client=self._client,
                worker_timeout=options.get("worker_timeout"),
                emit=self._emit,
                check=context.check,
            )
        except StoppedError:
            # The command will stop at its first check too, and say what it has.
            return context
        self._resources.callback(executor.close)
        return replace(context, executor=executor)

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """The last listener is the log, if there is one."""
        self._listeners = registry.listeners()
        if (listener := self._options.get("on_event")) is not None:
            self._listeners.append(listener)
        self._has_outside_listeners = bool(self._listeners)
        with ExitStack() as listening:
            listening.callback(self._listeners.clear)
            if self._options.get("progress"):
                from nestedsp.report.progress import ProgressLog, open_screen

                log = listening.enter_context(closing(ProgressLog(open_screen())))
                self._watch.heartbeat = log.heartbeat
                self._listeners.append(log)
            else:
                self._listeners.append(_warn)
            yield

    def _emit(self, event: Event) -> None:
        # Others' listeners may stop the run or read its checkpoint, so it waits for them.
        self._watch.relay(partial(self._tell, event), wait=self._has_outside_listeners)

    def _tell(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)


def _opening(plan: Plan, problem: Problem, resumed: bool) -> str:
    verb = "Resuming" if resumed else _VERBS.get(plan.command, "Solving")
    count = problem.scenarios
    size = "continuous data" if count is None else counted(count, "scenario")
    stages = counted(problem.core.stages, "stage")
    return f"{verb} {problem.core.name or 'the problem'}: {stages}, {size}"


def _warn(event: Event) -> None:
    if isinstance(event, Message) and event.warning:
        warnings.warn(event.text, NestedspWarning, stacklevel=2)
