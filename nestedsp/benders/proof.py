"""Confirms how the loop ended, where the problem's numbers could hide under an LP's tolerance."""

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.loop import Loop
from nestedsp.benders.recovery.duals import merged_duals
from nestedsp.benders.recovery.primal import first_stage, node_values, recover_solution
from nestedsp.benders.verdict import Verdict
from nestedsp.benders.whole import MOST_ENTRIES, solve_refined, solve_whole, whole_size
from nestedsp.errors import SolverError
from nestedsp.execution.blas import one_blas_thread
from nestedsp.lp.certificate import Certifier, priced
from nestedsp.problem.merged import merged_form, with_ancestors
from nestedsp.problem.recheck import breach, within_bounds
from nestedsp.problem.stages import stage_data
from nestedsp.processes.conditioning import extremes
from nestedsp.results.summary import STALLED

_FAR = 1e8
_FAR_ROUNDING = 1e-14
_ROUNDING = 1e-9
"""A proof may fall short by this relative gap, through rounding in its own sums."""
_RECHECKED = 200_000
"""Up to this size a doubtful solve rechecks every node at once, and not only when asked for it."""


class Proof:
    """Leaves its findings in the loop's bounds and verdict."""

    def __init__(self, loop: Loop, whole: State | None = None) -> None:
        self._loop = loop
        self.whole = whole
        """The extensive form's `primal` and `duals`, if it had to take over."""
        self._settled = False
        self._proved = np.inf

    @one_blas_thread()
    def settle(self) -> None:
        """Confirms the bounds or the verdict. Where that fails, the extensive form takes over."""
        loop = self._loop
        status = loop.verdict and loop.verdict.status
        closed = loop.bounds.gap <= loop.setup.settings.tolerance
        if self._settled or not (closed or status):
            return
        if status in ("infeasible", "unbounded"):
            if status == "unbounded" and _may_ignore_nodes(loop):
                self._confirm_unbounded()
            elif loop.setup.doubtful:
                self.take_whole()
        elif not closed:
            if not self.take_whole() and loop.verdict == ("stalled", STALLED):
                named = extremes(loop.setup.core, loop.setup.tree)
                loop.verdict = Verdict("stalled", f"{STALLED}. {named}")
        elif self.whole is None:
            try:
                doubt = self._doubt()
            except SolverError as error:
                doubt = f"the bounds met, but are only estimates: {str(error).rstrip('.')}"
            if doubt is not None and not self.take_whole():
                named = extremes(loop.setup.core, loop.setup.tree)
                loop.verdict = Verdict("unproved", f"{doubt}. {named}")
            elif doubt is None and status == "unproved":
                loop.verdict = None
        self._settled = True
        self.cap_bound()

    def cap_bound(self) -> None:
        """Takes back what further passes have added to a bound that needed a proof."""
        self._loop.bounds.lower = min(self._loop.bounds.lower, self._proved)

    def take_whole(self) -> bool:
        """The last resort. Returns whether it found and proved an optimum."""
        loop = self._loop
        if (found := solve_whole(loop)) is not None:
            loop.bounds, self.whole = found
            loop.verdict, self._settled, self._proved = Verdict("stalled", STALLED), True, np.inf
        return found is not None

    def _confirm_unbounded(self) -> None:
        """A subtree without a bound does no harm where the risk measure gives it no weight."""
        loop = self._loop
        if whole_size(loop) > MOST_ENTRIES:
            cause = "some subtree is unbounded, and so is the problem unless the measure ignores it"
            loop.verdict = Verdict("stalled", cause)
        else:
            self.take_whole()

    def _doubt(self) -> str | None:
        """Why bounds that have met do not prove an optimum."""
        loop, setup, bounds = self._loop, self._loop.setup, self._loop.bounds
        assert bounds.best is not None
        dispatcher, slack = loop.passes.dispatcher, bounds.slack(setup.settings.tolerance)
        # At a trial far enough out, rounding could outweigh the gap.
        doubtful = setup.doubtful or dispatcher.farthest > max(_FAR, slack / _FAR_ROUNDING)
        side, sign = ("upper", -1.0) if setup.core.maximize else ("lower", 1.0)
        primal = [first_stage(setup, bounds.best)[None]]
        if doubtful and whole_size(loop) <= _RECHECKED:
            primal = recover_solution(setup, loop.passes, bounds.best, loop.context).primal
            # A penalty can turn a breach far under any tolerance into a visible gain.
            clipped = within_bounds(setup.core, setup.tree, primal)
            value = node_values(setup.core, setup.tree, clipped, setup.settings.risk)[0]
            if sign * value / bounds.unit > bounds.upper + slack / 2 + bounds.slack(_ROUNDING):
                return f"the bounds met, but the decisions, kept to their bounds, give {value:.10g}"
        if broken := breach(setup.core, setup.tree, primal):
            return f"the bounds met, but {broken}"
        if not doubtful:
            return None
        enough = min(bounds.lower, bounds.upper - 0.999 * slack)
        wanted = enough - bounds.slack(_ROUNDING)
        bound, suspect = _prove(loop, wanted)
        if bound >= wanted:
            self._proved = max(bound, enough)
            return None
        trust = suspect or f"prove only {sign * bound * bounds.unit:.10g}"
        return (
            f"the bounds met, but the {side} bound is an estimate, good only to the LP solver's "
            f"tolerance. The duals {trust}"
        )


def _may_ignore_nodes(loop: Loop) -> bool:
    risk, stages = loop.setup.settings.risk, range(1, loop.setup.core.stages)
    return risk is not None and not all(risk.least_weights(t, np.array([0.5]))[0] for t in stages)


def _prove(loop: Loop, wanted: float) -> tuple[float, str | None]:
    """A scaled bound from the duals behind the cuts or, if that is short of `wanted`, from solving
    the merged form, first only where the duals are at fault. With it, if it is infinite, what the
    duals leave open."""
    if loop.setup.settings.risk:
        return -np.inf, "under a risk measure need the extensive form, which gave no proof"
    scaled, stages = loop.setup.scaled, stage_data(loop.setup.scaled.core)
    merged = merged_duals(scaled, loop.passes, loop.context)
    lp, constant, duals = merged_form(stages, scaled.tree, merged)
    certifier = Certifier(lp, loop.bounds.upper - constant)
    bound = certifier.bound(duals, wanted - constant) + constant
    spare = (min(loop.bounds.lower, loop.bounds.upper) - wanted) / 4
    if bound < wanted:
        suspects = with_ancestors(stages, scaled.tree, merged, certifier.suspects(duals, spare))
        for part, rest in (certifier.relaxed(duals, *suspects), (lp, 0.0)):
            # The extensive form is to be preferred at about the same size: it also gives decisions.
            size = len(part.cost) + len(part.matrix.values)
            if bound < wanted and 0 < size <= min(whole_size(loop) // 2, MOST_ENTRIES):
                found = solve_refined(loop, part, lambda cost: spare)
                bound = bound if found is None else max(bound, found.bound + rest + constant)
    if bound > -np.inf:
        return bound, None
    reduced = priced(lp, duals)[1]
    reduced *= np.isinf(np.where(reduced > 0, certifier.lower, certifier.upper))
    core = scaled.core
    starts = zip(core.column_start, core.column_start[1:], merged, strict=False)
    column = np.concatenate([np.tile(np.arange(*ends), len(stage.node)) for *ends, stage in starts])
    gain = np.bincount(column, np.abs(reduced), len(core.cost)) * scaled.objective / scaled.column
    return bound, (
        f"leave it open by up to {gain.max():.2g} for each unit of "
        f"{core.column_names[gain.argmax()]}, and by no more for any other variable without a bound"
    )
