"""Pictures of a result. Each function draws on `ax`, or on a new figure, and returns its axes."""

import math

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.report import fans, layout
from nestedsp.report.canvas import (
    BLUE,
    GREY,
    INK,
    MOST_MARKED_POINTS,
    ORANGE,
    SLATE,
    draw_line,
    legend_below,
    name_stages,
    titled_axes,
)
from nestedsp.report.policy_plots import draw_training, plot_costs, plot_gap_by_stage, plot_value
from nestedsp.report.text import PLAIN_POWERS
from nestedsp.results.records import NO_TREE, Record, SampleRecord, TrainRecord
from nestedsp.results.solution import Key
from nestedsp.wording import counted

# After `canvas`, which says how to get matplotlib if it is missing.
# isort: split
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, PowerNorm, to_rgba
from matplotlib.container import BarContainer

__all__ = [
    "plot_bounds",
    "plot_costs",
    "plot_fan",
    "plot_gap",
    "plot_gap_by_stage",
    "plot_growth",
    "plot_tree",
    "plot_value",
]

_BANDS = {"all": "#e4edf6", "90%": "#bcd1e7", "50%": "#82a8d0"}
_HEAT = ListedColormap(colormaps["inferno"](np.linspace(0.88, 0.2, 128)))
_MOST_VECTOR_NODES = 1500
"""More are drawn as a bitmap, to keep the page small."""


def plot_bounds(result: Record, ax: Axes | None = None) -> Axes:
    """Both bounds by iteration; or, of training, the cuts' value and the policy's over time."""
    if isinstance(result, TrainRecord):
        return draw_training(result, ax)
    iterations, lower, upper, _ = _bounds(result)
    ax = titled_axes(ax, "Bounds", "iteration", "objective")
    draw_line(ax, iterations, upper, ORANGE, "upper bound")
    draw_line(ax, iterations, lower, BLUE, "lower bound")
    _zoom(ax, np.concatenate([lower, upper]))
    legend_below(ax, list(ax.lines))
    return ax


def plot_gap(result: Record, ax: Axes | None = None) -> Axes:
    """The relative gap after each iteration, on a logarithmic scale that ends at 1e-10."""
    iterations, _, _, gap = _bounds(result)
    ax = titled_axes(ax, "Relative gap", "iteration", "")
    draw_line(ax, iterations, np.maximum(gap, 1e-10), INK, "gap")
    if np.isfinite(gap).any():
        ax.set_yscale("log")
    return ax


def plot_tree(result: Record, ax: Axes | None = None) -> Axes:
    """The scenario tree. A node and its branches are coloured by its local EVPI, if known."""
    tree = result.tree
    if tree is None:
        trained = isinstance(result, TrainRecord)
        raise InputError(NO_TREE if trained else "the run ended before it had a tree")
    evpi = np.zeros(len(tree)) if result.local_evpi is None else result.local_evpi.evpi
    if result.local_evpi is not None:
        evpi = np.where(
            evpi > 1e-9 * np.nan_to_num(np.abs(result.local_evpi.value), posinf=0), evpi, 0
        )
    ax = titled_axes(
        ax, f"{counted(tree.scenarios, 'scenario')}, {counted(len(tree), 'node')}", "stage", ""
    )
    height, room = layout.heights(tree)
    nodes = layout.distinguishable(tree, height, evpi)
    colours = _evpi_colours(ax, evpi) if evpi.any() else np.tile(to_rgba(SLATE), (len(tree), 1))
    raster = len(nodes) > _MOST_VECTOR_NODES
    points = np.column_stack([tree.stage, height])

    ends = nodes[nodes > 0]
    ends = ends[np.argsort(evpi[tree.parent[ends]], kind="stable")]
    branches = np.stack([points[tree.parent[ends]], points[ends]], axis=1)
    widths = np.clip(3.5 * np.sqrt(room[ends]), 0.3, 1.6)
    lines = LineCollection(list(branches), colors=colours[tree.parent[ends]], linewidths=widths)
    lines.set_rasterized(raster)
    ax.add_collection(lines)
    sizes = np.clip(900 * room[nodes], 0.8, 60)
    x, y = points[nodes].T
    ax.scatter(x, y, s=sizes, c=colours[nodes], lw=0, zorder=3, rasterized=raster)

    ax.set(ylim=(1.02, -0.02), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.grid(False)
    name_stages(ax, result.core.stage_names)
    return ax


def plot_growth(result: Record, ax: Axes | None = None) -> Axes:
    """A sampling run: each tree's size and estimate, and the validated interval if there is one."""
    if not isinstance(result, SampleRecord) or not result.history:
        raise InputError("only a sampling run that has solved a tree has a growth to plot")
    steps = np.array([(s.iteration, s.objective, s.scenarios) for s in result.history], dtype=float)
    ax = titled_axes(ax, "Growth of the tree", "iteration", "objective")
    draw_line(ax, steps[:, 0], steps[:, 1], INK, "estimate")
    if result.validation is not None:
        for side, colour in (("upper", ORANGE), ("lower", BLUE)):
            bound = getattr(result.validation, side)
            if math.isfinite(bound.mean):
                ax.axhline(bound.mean, color=colour, lw=1.2, label=f"{side} bound, 95%")
            if math.isfinite(bound.mean + bound.half_width):
                ends = bound.mean - bound.half_width, bound.mean + bound.half_width
                ax.axhspan(*ends, color=colour, alpha=0.16, lw=0)
    bars = _bars_beneath(ax, steps[:, 0], steps[:, 2])
    legend_below(ax, [*ax.lines, bars])
    return ax


def plot_fan(
    result: fans.Source, variable: Key, ax: Axes | None = None, *, dual: bool | None = None
) -> Axes:
    """Quantiles by stage of a variable, or of a constraint's dual over its node's probability.

    `result` may be a simulation. `variable` is a model's variable or its name, a column's name, or
    a pattern with * and ?. If it matches several columns of a stage, their total is shown, and of
    several rows the mean. `dual=True` chooses the constraint where a variable has the same name.
    """
    return draw_fan(result, fans.find_track(result.core, variable, dual), ax)


def draw_fan(result: fans.Source, track: fans.Track, ax: Axes | None = None) -> Axes:
    fan = fans.fan(result, track)
    ax = titled_axes(ax, track.title, "stage", "")
    stages, spread = np.array(fan.stages, dtype=float), fan.spread
    if len(stages) == 1:
        stages, spread = stages + np.array([-0.25, 0.25]), spread.repeat(2, axis=0)
    for depth, (label, tint) in enumerate(_BANDS.items()):
        low, high = spread[:, depth], spread[:, -1 - depth]
        ax.fill_between(stages, low, high, color=tint, lw=0, label=label)
    ax.plot(stages, spread[:, 3], color=BLUE, lw=1.8, label="median")
    marker = "o" if len(stages) <= MOST_MARKED_POINTS else ""
    ax.plot(fan.stages, fan.mean, ls=":", marker=marker, ms=3.5, color=ORANGE, label="mean")
    name_stages(ax, result.core.stage_names)
    legend_below(ax, ax.get_legend_handles_labels()[0])
    return ax


def _zoom(ax: Axes, values: Floats) -> None:
    """The first bounds can be so far out that they would flatten all the rest."""
    known = values[np.isfinite(values)]
    if len(known):
        centre = np.median(known)
        reach = 30 * max(np.quantile(np.abs(known - centre), 0.75), 0.01 * abs(centre))
        if reach > 0 and np.abs(known - centre).max() > reach:
            near = known[np.abs(known - centre) <= reach]
            margin = 0.1 * (np.ptp(near) or reach)
            ax.set_ylim(near.min() - margin, near.max() + margin)


def _bounds(result: Record) -> Floats:
    if not result.bounds:
        hint = "`plot_bounds` shows training." if isinstance(result, TrainRecord) else None
        raise InputError("the run has no iterations of nested Benders to plot", hint=hint)
    return np.array([(b.iteration, b.lower_bound, b.upper_bound, b.gap) for b in result.bounds]).T


def _bars_beneath(ax: Axes, iterations: Floats, scenarios: Floats) -> BarContainer:
    """Make room under what `ax` holds for the trees' sizes, which are written on their bars."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - 0.5 * (high - low), high)
    sizes = ax.twinx()
    bars = sizes.bar(iterations, scenarios, 0.6, color=GREY, label="scenarios")
    every = math.ceil(len(bars) / 15)
    labels = [f"{n:,.0f}" if i % every == 0 else "" for i, n in enumerate(scenarios[::-1])]
    sizes.bar_label(bars, labels[::-1], fontsize="small", padding=1)
    sizes.set_ylim(0, 3.8 * scenarios.max())
    sizes.set_axis_off()
    return bars


def _evpi_colours(ax: Axes, evpi: Floats) -> Floats:
    """Grey for zero. A square-root scale keeps small values apart; infinity lies past its end."""
    finite = np.isfinite(evpi)
    top = evpi[finite].max(initial=0.0) or 1.0
    scale = ScalarMappable(PowerNorm(0.5, 0.0, top), _HEAT.with_extremes(over="black"))
    extend = "neither" if finite.all() else "max"
    label = (
        "local EVPI (grey: zero)" if finite.all() else "local EVPI (grey: zero, black: infinite)"
    )
    bar = ax.figure.colorbar(scale, ax=ax, label=label, extend=extend, aspect=35, pad=0.02)
    bar.outline.set_visible(False)
    bar.ax.ticklabel_format(axis="y", useOffset=False, scilimits=PLAIN_POWERS)
    colours = scale.to_rgba(np.minimum(evpi, 2 * top))
    colours[evpi == 0] = to_rgba(GREY)
    return colours
