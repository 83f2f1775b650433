"""Pictures of training, of a policy and of its simulation. `plots` exports them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedsp.errors import InputError
from nestedsp.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    legend_below,
    name_stages,
    titled_axes,
)
from nestedsp.report.text import PLAIN_POWERS, printable
from nestedsp.report.values import value_curve
from nestedsp.results.records import Record, TrainRecord
from nestedsp.results.simulated import SimulationRecord
from nestedsp.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 40


def draw_training(result: TrainRecord, ax: "Axes | None" = None) -> "Axes":
    if not result.history:
        raise InputError("the run has no iterations to plot")
    seconds, bound = np.array([(row.seconds, row.bound) for row in result.history]).T
    ax = _numeric_x(titled_axes(ax, "Training", "seconds", "objective"))
    label = "cuts (proved bound)" if result.is_bound else "cuts (estimate)"
    marker = "o" if len(bound) == 1 else ""
    finite = np.where(np.isfinite(bound), bound, np.nan)
    handles: list[Any] = [*ax.plot(seconds, finite, color=BLUE, marker=marker, label=label)]
    tests = [(seconds[n - 1], mean.mean, mean.half_width) for n, mean in result.tests]
    x, y, widths = np.reshape([test for test in tests if math.isfinite(test[1])], (-1, 3)).T
    if len(x):
        label = "policy's mean, 95%" if widths.any() else "policy's mean"
        style: dict[str, Any] = {"fmt": "o", "ms": 4, "capsize": 2, "lw": 1, "color": ORANGE}
        handles.append(ax.errorbar(x, y, widths, label=label, **style))
    ends = np.array(result.interval)
    if result.validation is not None and np.isfinite(ends).all():
        label = "final interval for the optimum"
        handles.append(ax.axhspan(*ends, color=GREY, alpha=0.45, lw=0.8, label=label, zorder=0))
    # The first tenth of the time has values so far out that they would flatten all the rest.
    shown = np.concatenate([bound[seconds >= seconds[-1] / 10], y - widths, y + widths, ends])
    shown = shown[np.isfinite(shown)]
    if len(shown) and (margin := 0.25 * np.ptp(shown)) > 1e-4 * np.abs(shown).max():
        ax.set_ylim(shown.min() - margin, shown.max() + margin)
    ax.set_xlim(left=0)
    legend_below(ax, handles)
    return ax


def plot_gap_by_stage(result: Record, ax: "Axes | None" = None) -> "Axes":
    """Estimates of what foresight with a penalty gains on a trained policy in each stage."""
    if not isinstance(result, TrainRecord) or not result.gap_by_stage:
        raise InputError("only training on a sampled or fitted lattice has a gap by stage")
    ax = titled_axes(ax, "Gap by stage (estimates)", "stage", "gain from penalised foresight")
    ax.bar(range(len(result.gap_by_stage)), result.gap_by_stage, 0.6, color=BLUE)
    name_stages(ax, result.stage_names)
    return ax


def plot_costs(simulation: SimulationRecord, ax: "Axes | None" = None) -> "Axes":
    """A histogram of the paths' totals. The title counts the infeasible paths, which have none."""
    if not isinstance(simulation, SimulationRecord):
        raise InputError("this plot is of a simulation", hint="`policy.simulate()` gives one.")
    totals, failed = simulation.totals[simulation.failed_at < 0], simulation.infeasible_paths
    title = counted(simulation.paths, "path") + f", of which {failed:,} infeasible" * bool(failed)
    ax = _numeric_x(titled_axes(ax, title, "total objective", "paths"))
    if len(totals):
        # Totals that differ only by rounding belong in one bin.
        margin = 1e-6 * np.abs(totals).max() or 0.5
        ends = totals.min() - margin, totals.max() + margin
        ax.hist(totals, _BINS, range=ends, color="#82a8d0")
        ax.axvline(totals.mean(), color=ORANGE, label="mean of the feasible" if failed else "mean")
        low, high = np.quantile(totals, (0.05, 0.95), method="inverted_cdf")
        ax.axvline(low, color=INK, ls=":", lw=1, label="5% and 95% quantiles")
        ax.axvline(high, color=INK, ls=":", lw=1)
        legend_below(ax, ax.lines[-3:-1])
    return ax


def plot_value(
    policy: Any,
    stage: int | str,
    variable: str,
    ax: "Axes | None" = None,
    *,
    state: Any = None,
    node: int | None = None,
) -> "Axes":
    """The cuts' value of the future after `stage`, and its slope, as one part of the state varies.

    The other parts are those of `state`, by default their means in training. `node` is of the
    lattice, by default the one that training visited most.
    """
    curve = value_curve(policy._trained, policy._number(stage), variable, state, node)
    ax = _numeric_x(titled_axes(ax, curve.title, "", "future objective"))
    ax.set_xlabel(printable(curve.name), parse_math=False)
    tried = ax.axvspan(*curve.tried, color=GREY, alpha=0.3, lw=0.8, label="range of training")
    value = ax.plot(curve.amount, curve.value, color=BLUE, lw=1.8, label="value of the cuts")
    right = ax.twinx()
    slope = right.plot(curve.amount, curve.slope, color=ORANGE, lw=1.2, label="marginal value")
    right.spines[["top", "left", "bottom"]].set_visible(False)
    right.ticklabel_format(axis="y", useOffset=False, scilimits=PLAIN_POWERS)
    right.tick_params(axis="y", colors=ORANGE)
    legend_below(ax, [*value, *slope, tried])
    return ax


def _numeric_x(ax: "Axes") -> "Axes":
    ax.locator_params(axis="x", integer=False, nbins=5, steps=[1, 2, 5, 10], min_n_ticks=2)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 6))
    return ax
