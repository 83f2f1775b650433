"""A result as one page that needs no network and runs no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from importlib.resources import files
from importlib.util import find_spec

from nestedsp.errors import NestedspWarning
from nestedsp.files import atomic_write, check_writable
from nestedsp.report import fans
from nestedsp.report.tables import tables
from nestedsp.report.text import Table, number, printable
from nestedsp.results.records import Record, SampleRecord, TrainRecord
from nestedsp.results.solution import Key
from nestedsp.version import __version__
from nestedsp.wording import counted

__all__ = ["write_report"]

_DEFAULT_FANS = 6
_DEFAULT_PRICES = _DEFAULT_STATES = 4
_SHORT_FIRST_STAGE = 10
_NO_PLOTS = "The report has no plots: install matplotlib, or nestedsp's `plot` extra."
_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}: nestedsp report</title>
<style>{style}</style>
</head>
<body>
<header><h1>{name}</h1><span class="status {status}">{status}</span></header>
<main>
{sections}
</main>
<footer>nestedsp {version}</footer>
</body>
</html>
"""


def write_report(
    result: Record, path: str | os.PathLike[str], variables: Sequence[Key] | None = None
) -> None:
    """Write the page. `variables` get quantile fans: by default, those that vary most."""
    check_writable(path)
    names = [variables] if isinstance(variables, str) else variables
    chosen = None if names is None else [fans.find_track(result.core, name) for name in names]
    sections = [_summary(result)]
    if find_spec("matplotlib") is None:
        warnings.warn(_NO_PLOTS, NestedspWarning, stacklevel=2)
        sections.append(_section("Plots", _NO_PLOTS, []))
    elif isinstance(result, TrainRecord):
        sections += [_training(result), *_policy(result, chosen)]
    else:
        sections += [_growth(result), _bounds(result), _tree(result), _fans(result, chosen)]
    page = _PAGE.format(
        name=_text(result.name or "unnamed problem"),
        status=_text(result.status),
        style=files(__package__).joinpath("report.css").read_text("utf-8"),
        sections="\n".join(section for section in sections if section),
        version=__version__,
    )
    with atomic_write(path, "wb") as file:
        file.write(page.encode())


def _summary(result: Record) -> str:
    summary, *others = tables(result)
    cards = "".join(map(_card, [replace(summary, title="Result"), *others]))
    return f"<section>{cards}{_first_stage(result)}</section>"


def _card(table: Table) -> str:
    """Cards take the page's width. Pairs of a name and a value flow in columns, to fill it."""
    kind = {0: " pairs", 2: " pairs short"}.get(len(table.header), "")
    return f'<div class="card{kind}">{table.html()}</div>'


def _first_stage(result: Record) -> str:
    """The summary abridges a long first stage, so here it is in full, folded away."""
    if len(result.first_stage) <= _SHORT_FIRST_STAGE:
        return ""
    rows: list[tuple[str, ...]] = [(name, number(x, 8)) for name, x in result.first_stage.items()]
    card = _card(Table("First stage", rows, ("variable", "value")))
    title = f"All {len(rows):,} first-stage variables"
    return f"<details><summary>{title}</summary>{card}</details>"


def _growth(result: Record) -> str:
    from nestedsp.report.plots import plot_growth

    if not isinstance(result, SampleRecord) or not result.history:
        return ""
    note = "A sampled tree's optimum is an estimate, not a bound. "
    if result.validation is None:
        note += "Run with --validate to see how good it is."
    else:
        note += "The optimum lies between the outer edges of the two bands, each at 95%."
    return _section(
        "Sampling", note, [_image(partial(plot_growth, result), "Growth of the tree", 10, 3.8)]
    )


def _bounds(result: Record) -> str:
    from nestedsp.report.plots import plot_bounds, plot_gap

    if not result.bounds:
        return ""
    pictures = [(plot_bounds, "Both bounds by iteration"), (plot_gap, "The gap by iteration")]
    images = [_image(partial(plot, result), what, 5, 3.2) for plot, what in pictures]
    return _section("Convergence", "", images)


def _tree(result: Record) -> str:
    from nestedsp.report.plots import plot_tree

    if result.tree is None:
        return ""
    note = "Local EVPI is what knowing the rest of the path would be worth at a node."
    if result.local_evpi is None:
        note = "This run has no local EVPI to colour it by. The evpi command computes that."
    height = 3.5 if result.scenarios <= 30 else 6
    image = _image(partial(plot_tree, result), "The scenario tree", 10, height)
    return _section("Scenario tree", note, [image])


def _fans(result: Record, chosen: list[fans.Track] | None) -> str:
    if result.objective is None:
        return _section("Decisions", "The run has no solution to show.", []) if chosen else ""
    note = "Bands hold the central 50%, 90% and all of the probability at each stage."
    if isinstance(result, SampleRecord) and result.stopped_by != "complete":
        note += " They are the sampled tree's, which knows its future wherever it does not branch."
    if chosen is None:
        chosen = fans.telling_tracks(result, _DEFAULT_FANS)
        note += " These variables vary most; --variable chooses others."
    return _fan_section("Decisions", note, result, chosen)


def _fan_section(title: str, note: str, source: fans.Source, tracks: list[fans.Track]) -> str:
    from nestedsp.report.plots import draw_fan

    images = [
        _image(partial(draw_fan, source, f), f"Quantiles of {f.title}", 5, 3.3) for f in tracks
    ]
    return _section(title, note, images) if images else ""


def _training(result: TrainRecord) -> str:
    from nestedsp.report.plots import plot_bounds, plot_gap_by_stage

    if not result.history or result.objective is None:
        return ""
    images = [_image(partial(plot_bounds, result), "The bound and the policy over time", 10, 3.8)]
    if result.gap_by_stage:
        images += [_image(partial(plot_gap_by_stage, result), "The gap by stage", 10, 2.8)]
    note = "Tests of the policy only say when to stop. The final interval does not reuse them."
    return _section("Convergence", note, images)


def _policy(result: TrainRecord, chosen: list[fans.Track] | None) -> list[str]:
    from nestedsp.report.plots import plot_costs, plot_value
    from nestedsp.report.values import telling_states

    if result._policy is None:
        return [_section("Decisions", "The run has no policy to show.", [])] if chosen else []
    policy = result._policy()
    simulation, caveat = policy._illustration()
    source = f"The policy on {counted(simulation.paths, 'fresh path')}. {caveat}"
    costs = _image(partial(plot_costs, simulation), "The distribution of the objective", 10, 3.2)
    note, prices = "Bands hold the central 50%, 90% and all of the simulated paths.", []
    if chosen is None:
        chosen = fans.telling_tracks(simulation, _DEFAULT_FANS)
        prices = fans.telling_tracks(simulation, _DEFAULT_PRICES, dual=True)
        note += " These variables vary most; --variable chooses others."
    values = [
        _image(partial(plot_value, policy, stage, name), f"The value of {name}", 5, 3.3)
        for stage, name in telling_states(policy._trained, _DEFAULT_STATES)
    ]
    held = (
        "What the cuts expect of the later stages, with the other parts of the state at their "
        "means. Away from where they were trained, cuts may be far too optimistic."
    )
    return [
        _section("Simulation", source, [costs]),
        _fan_section("Decisions", note, simulation, chosen),
        _fan_section("Prices", "The duals that vary most, on the same paths.", simulation, prices),
        _section("Value function", held, values) if values else "",
    ]


def _section(title: str, note: str, images: list[str]) -> str:
    paragraph = f"<p>{_text(note)}</p>" if note else ""
    return (
        f'<section><h2>{title}</h2>{paragraph}<div class="plots">{"".join(images)}</div></section>'
    )


def _image(draw: Callable[..., object], description: str, width: float, height: float) -> str:
    """The plot as an image rather than inline, so that nothing in it is part of the page."""
    from matplotlib import style
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "nestedsp", "font.size": 9.5}
    with style.context(["default", settings]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(picture, format="svg", dpi=170, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    size = "wide" if width > 5 else "half"
    return f'<img class="{size}" alt="{_text(description)}" src="{source}">'


def _text(text: str) -> str:
    return escape(printable(text))
