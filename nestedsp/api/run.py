"""One call of a command: its listeners, executor, signals and checkpoint, around its job."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from nestedsp import registry
from nestedsp.api.job import Afterwards, Job, Stopwatch
from nestedsp.api.options import RunOptions
from nestedsp.api.plan import Plan
from nestedsp.api.results import Result
from nestedsp.api.signals import Signals
from nestedsp.api.solving import SolveJob
from nestedsp.context import Context, StoppedError
from nestedsp.errors import ClusterError, InputError, NestedspWarning
from nestedsp.events import Event, Message
from nestedsp.execution.cluster import open_executor
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.wording import counted

if TYPE_CHECKING:
    from nestedsp.api.recorder import Recorder
    from nestedsp.api.resuming import Changes


class Run:
    """A context manager. Until it is left, a result's further LPs use the run's executor."""

    def __init__(self, options: RunOptions, client: Any = None) -> None:
        self._options = options
        self._client = client
        self._resources = ExitStack()
        self._signals = Signals()
        self._afterwards = Afterwards(options.get("threads"))
        self._listeners: list[Callable[[Event], None]] = []
        self._recorder: Recorder | None = None

    def __enter__(self) -> Self:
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
        watch = Stopwatch({})
        with watch.timing("read"):
            problem = read()
        plan.check_fits(problem)
        with watch.timing("solve"):
            tree = None if plan.command == "sample" else problem.tree()
        if self._recorder is not None:
            self._recorder.describe(problem, plan)
        return self._execute(plan, problem, tree, watch, None)

    def resume(
        self, path: Any, changes: "Changes", read_model: Callable[[], Problem] | None
    ) -> Result:
        """Go on from a checkpoint, or give its result if there is nothing to do."""
        from nestedsp.api.resuming import Resumption

        resumption = Resumption(path, changes, None if read_model is None else read_model())
        target = self._options.get("checkpoint") or path
        if resumption.has_nothing_to_do() and target is path:
            return resumption.saved.result(self._afterwards)
        every = self._options.get("checkpoint_every")
        recorder = self._record(target, resumption.saved.every if every is None else every)
        recorder.claim_for(resumption.saved, self._overwrite)
        plan, problem, tree = resumption.work()
        recorder.carry_on(resumption.saved, plan)
        watch = Stopwatch(resumption.saved.seconds)
        return self._execute(plan, problem, tree, watch, resumption.saved.restore)

    @property
    def _overwrite(self) -> bool:
        return self._options.get("overwrite", False)

    def _record(self, path: Any, every: float | None) -> "Recorder":
        from nestedsp.api.recorder import Recorder

        self._recorder = Recorder(path, every, self._emit, self._resources)
        return self._recorder

    def _execute(
        self,
        plan: Plan,
        problem: Problem,
        tree: Tree | None,
        watch: Stopwatch,
        restore: Callable[[Job], None] | None,
    ) -> Result:
        recorder = self._recorder
        with ExitStack() as running:
            self._listen(running, _opening(plan, problem, resumed=restore is not None))
            running.enter_context(self._signals.caught(recorder.request if recorder else None))
            context = self._open_context()
            with watch.timing("solve"):
                job = _make_job(plan, problem, tree, context, watch, self._afterwards)
            running.enter_context(closing(job))
            if restore is not None:
                restore(job)
            self._afterwards.open = Context(context.executor, interrupt=context.interrupt)
            result = job.run() if recorder is None else self._run_recorded(job, recorder, context)
        self._afterwards.open = Context(context.executor)
        return result

    def _run_recorded(self, job: Job, recorder: "Recorder", context: Context) -> Result:
        recorder.begin(job)
        try:
            result = job.run()
        except ClusterError:
            recorder.end(job.interim(), finished=False)
            raise
        timed_out = time.monotonic() >= context.deadline and result.status in ("limit", "sampled")
        recorder.end(result, finished=result.status != "interrupted" and not timed_out)
        return result

    def _open_context(self) -> Context:
        options = self._options
        context = Context(emit=self._emit, interrupt=self._signals.interrupt)
        context = context.within(options.get("time_limit"))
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
            # The job will stop at its first check too, and say what it has.
            return context
        self._resources.callback(executor.close)
        return replace(context, executor=executor)

    def _listen(self, running: ExitStack, opening: str) -> None:
        self._listeners = registry.listeners()
        running.callback(self._listeners.clear)
        if (listener := self._options.get("on_event")) is not None:
            self._listeners.append(listener)
        if self._options.get("progress"):
            from nestedsp.report.progress import ProgressLog, open_screen

            log = running.enter_context(closing(ProgressLog(open_screen())))
            log(Message(opening))
            self._listeners.append(log)
        else:
            self._listeners.append(_warn)

    def _emit(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)


def _opening(plan: Plan, problem: Problem, resumed: bool) -> str:
    verb = "Resuming" if resumed else "Sampling" if plan.command == "sample" else "Solving"
    count = problem.scenarios
    size = "continuous data" if count is None else counted(count, "scenario")
    stages = counted(problem.core.stages, "stage")
    return f"{verb} {problem.core.name or 'the problem'}: {stages}, {size}"


def _warn(event: Event) -> None:
    if isinstance(event, Message) and event.warning:
        warnings.warn(event.text, NestedspWarning, stacklevel=2)


def _make_job(
    plan: Plan,
    problem: Problem,
    tree: Tree | None,
    context: Context,
    watch: Stopwatch,
    afterwards: Afterwards,
) -> Job:
    if tree is None:
        from nestedsp.api.sampled import SampleJob

        return SampleJob(problem, plan, context, watch, afterwards)
    if plan.command == "evpi":
        from nestedsp.api.analysing import EvpiJob

        return EvpiJob(problem.core, tree, plan, context, watch, afterwards)
    return SolveJob(problem.core, tree, plan, context, watch, afterwards)
