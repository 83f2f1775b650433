"""What all plots share: colours, axes, lines and legends."""

import math
from collections.abc import Sequence

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.report.text import PLAIN_POWERS, printable

try:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.ticker import MaxNLocator
    from matplotlib.transforms import ScaledTranslation
except ModuleNotFoundError as error:
    message = "plots need matplotlib: install it, or nestedsp's `plot` extra"
    raise ModuleNotFoundError(message, name=error.name) from error

BLUE, ORANGE, GREY, SLATE, INK = "#2166ac", "#d6602d", "#b4bcc6", "#7b8794", "#1f2933"
MOST_MARKED_POINTS = 40


def titled_axes(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set_title(_shortened(title, 48), loc="left", fontweight="bold", parse_math=False)
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GREY, alpha=0.4, lw=0.6)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=PLAIN_POWERS)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def draw_line(ax: Axes, x: Floats, y: Floats, colour: str, label: str) -> None:
    marker = "o" if len(x) <= MOST_MARKED_POINTS else ""
    ax.plot(x, np.where(np.isfinite(y), y, np.nan), color=colour, marker=marker, ms=4, label=label)
    margin = max(0.03 * len(x), 0.5)
    ax.set_xlim(x[0] - margin, x[-1] + margin)


def legend_below(ax: Axes, handles: Sequence[Artist | Container]) -> None:
    # The offset is in inches, so that it clears the axis label at any size of figure.
    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=len(handles),
        frameon=False,
        fontsize="small",
        handlelength=1.3,
        columnspacing=1.1,
    )


def name_stages(ax: Axes, names: Sequence[str]) -> None:
    """Labels the axis with as many of the user's stage names as fit, or with numbers."""
    margin = max(0.03 * len(names), 0.3)
    ax.set_xlim(-margin, len(names) - 1 + margin)
    if any(name != f"stage{number}" for number, name in enumerate(names)):
        labels = [_shortened(name, 16) for name in names]
        characters = 11 * ax.bbox.width / ax.figure.dpi
        step = math.ceil((max(map(len, labels)) + 1) * len(labels) / characters)
        ax.set_xticks(range(0, len(labels), step), labels[::step], parse_math=False)


def _shortened(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else f"{text[: length - 1]}…"
