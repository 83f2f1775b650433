"""What the plots draw, read back from their axes."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import nestedsp
from nestedsp import ExplicitTree, InputError, Model, Outcomes
from nestedsp.examples import hydro, pension
from nestedsp.report import fans, layout, plots

QUIET = {"threads": 1, "progress": False}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def analysed():
    return nestedsp.evpi(hydro.model(4, 3), aggregate="none", **QUIET)


def following(process, stages):
    """A solved model whose variables x[0] and x[1] equal the data and ten times the data."""
    model = Model(stages)
    data = model.random(process)
    for stage in model.stages[1:]:
        stage.variable("x", 2, lower=data[stage] * [1, 10], cost=1)
    model.stages[0].variable("x", 2, cost=1)
    return nestedsp.solve(model, **QUIET)


def test_the_bounds_and_the_gap_are_those_of_the_run(analysed, ax):
    upper, lower = plots.plot_bounds(analysed, ax).lines
    assert len(lower.get_xdata()) == len(analysed.bounds) > 1
    assert (lower.get_ydata()[-1], upper.get_ydata()[-1]) == pytest.approx([analysed.objective] * 2)
    (gap,) = plots.plot_gap(analysed, Figure().add_subplot()).lines
    assert 0 < gap.get_ydata()[-1] <= 1e-6


def test_a_wild_first_bound_does_not_flatten_the_rest(analysed, ax):
    last = analysed.bounds[-1]
    steps = [replace(last, iteration=i, lower_bound=i, upper_bound=20 - i) for i in range(1, 11)]
    steps[0] = replace(steps[0], lower_bound=-1e12, upper_bound=np.inf)
    low, high = plots.plot_bounds(replace(analysed, bounds=tuple(steps)), ax).get_ylim()
    assert -10 < low < 2 < 18 < high < 30


def test_the_tree_has_every_node_and_is_grey_only_where_evpi_is_zero(analysed, ax):
    branches, dots = plots.plot_tree(analysed, ax).collections
    assert (len(dots.get_offsets()), len(branches.get_segments())) == (40, 39)
    colours = dots.get_facecolors()
    grey = (colours == colours[dots.get_offsets()[:, 0] == 3][0]).all(axis=1)
    assert (~grey).sum() == (analysed.local_evpi.evpi > 1e-4).sum() > 0


def test_infinite_and_unknown_evpi_can_be_drawn(analysed, ax):
    evpi = analysed.local_evpi.evpi.copy()
    evpi[:2] = np.inf, np.nan
    plots.plot_tree(replace(analysed, local_evpi=replace(analysed.local_evpi, evpi=evpi)), ax)
    assert ax.collections[1].get_facecolors()[-1].tolist() == [0, 0, 0, 1]


def test_each_scenario_gets_the_same_room_in_an_unbalanced_tree():
    process = ExplicitTree([-1, 0, 0, 0, 1, 1, 3], [1, 0.5, 0.3, 0.2, 0.5, 0.5, 1], range(7))
    centre, room = layout.heights(following(process, 3).tree)
    assert (8 * centre).tolist() == [4, 2, 5, 7, 1, 3, 7]
    assert (4 * room).tolist() == [4, 2, 1, 1, 1, 1, 1]


def test_a_large_tree_is_thinned_but_keeps_its_most_important_node():
    tree = hydro.model(6, 10).problem().tree()
    importance = np.zeros(len(tree))
    importance[54_321] = 1
    kept = layout.distinguishable(tree, layout.heights(tree)[0], importance)
    assert len(kept) < 4000 < 100_000 < len(tree)
    assert kept[-1] == 54_321


def test_a_fan_weights_by_probability_and_leaves_out_impossible_nodes(ax):
    result = following(Outcomes([1, 2, 3, 4, 99], [0.02, 0.6, 0.3, 0.08, 0]), 3)
    fan = fans.fan(result, fans.find_track(result.core, "x[0]"))
    assert fan.spread[1:] == pytest.approx(np.tile([1, 2, 2, 2, 3, 4, 4], (2, 1)))
    median, mean = plots.plot_fan(result, "x", ax).lines
    assert ax.get_title("left") == "x (total)"
    assert median.get_ydata() == pytest.approx([0, 22, 22])
    assert mean.get_ydata() == pytest.approx([0, 11 * 2.44, 11 * 2.44])


def test_a_fan_is_conditional_on_reaching_the_stage():
    result = following(ExplicitTree([-1, 0, 0, 1], [1, 0.1, 0.9, 1], [0, 1, 2, 7]), 3)
    assert fans.fan(result, fans.find_track(result.core, "x[0]")).mean == pytest.approx([0, 1.9, 7])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("volume[lower]@2", {2: ["volume[lower]@2"]}),
        ("depletion", {3: ["depletion[upper]@3", "depletion[lower]@3"]}),
        ("t*[o?l]", {0: ["thermal[oil]"]} | {t: [f"thermal[oil]@{t}"] for t in (1, 2, 3)}),
    ],
)
def test_variables_are_found_by_name_or_pattern(analysed, name, expected):
    assert fans.find_track(analysed.core, name).columns == expected


def test_numbered_smps_columns_are_followed_through_the_stages(pytestconfig):
    result = nestedsp.solve(pytestconfig.rootpath / "examples" / "brewery", **QUIET)
    tracks = {track.title: track.columns for track in fans.telling_tracks(result, 99)}
    assert tracks["SELL2 to SELL4"] == {1: ["SELL2"], 2: ["SELL3"], 3: ["SELL4"]}
    assert "TANKS" not in tracks


def test_growth_shows_each_tree_and_both_validated_bounds(ax):
    result = nestedsp.sample(pension.model(3), max_scenarios=30, validate=10, **QUIET)
    estimate, upper, lower = plots.plot_growth(result, ax).lines
    assert estimate.get_ydata().tolist() == [step.objective for step in result.history]
    assert upper.get_ydata()[0] == result.validation.upper.mean
    assert lower.get_ydata()[0] == result.validation.lower.mean
    bars = ax.figure.axes[1].patches
    assert [bar.get_height() for bar in bars] == [step.scenarios for step in result.history]


def test_a_plot_with_nothing_to_draw_says_so(analysed, ax):
    with pytest.raises(InputError, match="sampling run"):
        plots.plot_growth(analysed, ax)
    with pytest.raises(InputError, match="no iterations"):
        plots.plot_bounds(replace(analysed, bounds=()), ax)
    with pytest.raises(InputError, match=r"Did you mean 'volume\["):
        plots.plot_fan(analysed, "volume[uper]", ax)


def test_a_fan_of_a_dual_shows_the_price_at_each_node(ax):
    model = Model(2)
    model.stages[0].variable("first")
    price = model.random(Outcomes([[10, 20], [30, 60]], [0.75, 0.25]))[1]
    model.stages[1].constrain(model.stages[1].variable("x", 2, cost=price) >= 1, "need")
    model.stages[1].constrain(model.stages[1].variable("y", cost=7) >= 1, "y")
    result = nestedsp.solve(model, threads=1)
    fan = fans.fan(result, fans.find_track(result.core, "need[1]"))
    assert (*fan.spread[0, [0, 3, -1]], *fan.mean) == pytest.approx((20, 20, 60, 30))
    assert plots.plot_fan(result, "need", ax).get_title("left") == "dual of need (mean)"
    assert ax.lines[-1].get_ydata() == pytest.approx([22.5])
    assert plots.plot_fan(result, "y", ax).lines[-1].get_ydata() == pytest.approx([1])
    assert plots.plot_fan(result, "y", ax, dual=True).lines[-1].get_ydata() == pytest.approx([7])
    with pytest.raises(InputError, match="no constraint 'x'"):
        plots.plot_fan(result, "x", ax, dual=True)


def test_a_fan_takes_a_models_variable_as_it_does_the_name():
    model = nestedsp.Model(3)
    demand = model.random(nestedsp.Outcomes([1, 3]), start=2)
    for stage in model.stages:
        made = stage.variable("made", ["a", "b"], lower=demand[stage] * [1, 10], cost=1)
    result = nestedsp.solve(model)
    for variable, title, mean in ((made, "made (total)", 22), (made["b"], "made[b]", 20)):
        track = fans.find_track(result.core, variable)
        assert track.title == title
        assert fans.fan(result, track).mean == pytest.approx([mean] * 3)
