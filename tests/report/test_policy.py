"""The plots, tables and page of a trained policy."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import nestedsp
from nestedsp import InputError, Model, NestedspError, Outcomes
from nestedsp.examples import hydro
from nestedsp.report import fans, plots
from nestedsp.report.html import write_report
from tests.report.test_page import Page
from tests.support.command_line import BREWERY, invoke
from tests.support.shop import cost, shop

QUIET = {"threads": 1, "progress": False}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def trained():
    return nestedsp.train(shop(), **QUIET)


@pytest.fixture(scope="module")
def continuous(tmp_path_factory):
    path = tmp_path_factory.mktemp("continuous") / "hydro.h5"
    options = {"outcomes": 6, "iterations": 6, "validate": 16, "checkpoint": path}
    return nestedsp.train(hydro.model(4, None), **options, **QUIET), path


def test_training_shows_the_cuts_the_tests_and_the_interval_over_time(continuous, ax):
    result = continuous[0]
    line = plots.plot_bounds(result, ax).lines[0]
    assert line.get_xydata().tolist() == [[row.seconds, row.bound] for row in result.history]
    assert line.get_label() == "cuts (estimate)"
    band = ax.patches[0].get_bbox()
    assert (band.y0, band.y1) == pytest.approx(result.interval)


def test_history_has_the_tests_beside_the_bound(trained, ax):
    history = trained.to_pandas("history")
    assert history["bound"].tolist() == [row.bound for row in trained.history]
    assert history["policy"].dropna().to_dict() == {n: test.mean for n, test in trained.tests}
    assert history["policy"].dropna().iloc[-1] == pytest.approx(cost([[[2, 3.5]] * 3])[0])
    points = plots.plot_bounds(trained, ax).containers[0].lines[0]
    assert list(points.get_ydata()) == history["policy"].dropna().tolist()
    assert ax.lines[0].get_label() == "cuts (proved bound)"


def test_the_gap_by_stage_has_a_bar_a_stage(continuous, trained, ax):
    bars = plots.plot_gap_by_stage(continuous[0], ax).patches
    assert tuple(bar.get_height() for bar in bars) == continuous[0].gap_by_stage
    with pytest.raises(InputError, match="sampled or fitted lattice"):
        plots.plot_gap_by_stage(trained, ax)


def test_fans_and_costs_leave_out_a_path_once_it_has_failed(trained, ax):
    demands = np.arange(1.0, 31).reshape(5, 3, 2)
    demands[0, 1, 0] = 1e6
    simulation = trained.policy.simulate(data=demands)
    fan = fans.fan(simulation, fans.find_track(simulation.core, "bought[tea]"))
    assert fan.mean == pytest.approx([0, 13, 18, 20])
    assert fan.spread[1] == pytest.approx([1, 1, 7, 13, 19, 25, 25])
    prices = plots.plot_fan(simulation, "balance", Figure().add_subplot()).lines[0].get_ydata()
    assert np.abs(prices[1:]) == pytest.approx([5, 7.5, 10])

    plots.plot_costs(simulation, ax)
    assert ax.get_title("left") == "5 paths, of which 1 infeasible"
    assert sum(bar.get_height() for bar in ax.patches) == 4
    assert ax.lines[0].get_xdata()[0] == pytest.approx(cost(demands[1:]).mean())


@pytest.mark.parametrize(("demand", "counted"), [(1e6, 0), (0.0, 2), (7.0, 2)])
def test_costs_that_are_all_alike_or_all_infinite(trained, ax, demand, counted):
    plots.plot_costs(trained.policy.simulate(data=np.full((2, 3, 2), demand)), ax)
    assert sum(bar.get_height() for bar in ax.patches) == counted


def test_the_value_function_is_the_policys(continuous, ax):
    policy, state = continuous[0].policy, {"volume": [0.0, 30.0]}
    plots.plot_value(policy, 1, "volume[upper]", ax, state=state)
    (amounts, values), slopes = ax.lines[0].get_data(), ax.figure.axes[1].lines[0].get_ydata()
    assert (amounts[0], amounts[-1]) == (0, hydro.CAPACITY[0])
    for x, value, slope in list(zip(amounts, values, slopes, strict=True))[::40]:
        assert value == pytest.approx(policy.future_value(1, [x, 30]))
        assert slope == pytest.approx(policy.marginal_values(1, [x, 30])["volume[upper]@1"])
    with pytest.raises(InputError, match=r"hands on volume\[upper\]@1"):
        plots.plot_value(policy, 1, "spill", ax)
    with pytest.raises(InputError, match="node 3 has no cuts"):
        plots.plot_value(policy, 1, "volume[upper]", ax, node=3)


def test_the_value_function_has_a_hole_where_the_future_is_infeasible(ax):
    model = Model(2)
    now, later = model.stages
    built = now.variable("built", upper=10, cost=1)
    used = later.variable("used", cost=2)
    later.constrain(used >= model.random(Outcomes([2.0, 4.0]))[later], "need")
    later.constrain(used <= built, "room")
    plots.plot_value(nestedsp.train(model, **QUIET).policy, 0, "built", ax)
    amounts, values = ax.lines[0].get_data()
    assert np.isnan(values[amounts < 3.99]).all()
    assert values[amounts > 4] == pytest.approx(6)


def test_numbered_names_are_followed_past_the_ninth_stage():
    model = Model(12)
    for stage in model.stages:
        stage.variable("x", upper=1)
    core = model.problem().core
    names = tuple(f"V3_{stage}" for stage in range(12))
    (track,) = fans._tracks(replace(core, column_names=names), False)
    assert track.title == "V3_0 to V3_11"


def test_only_the_page_of_a_checkpoint_falls_back_on_the_lattice(continuous, tmp_path):
    result, saved = continuous
    write_report(result, tmp_path / "live.html", ["thermal", "demand"])
    assert invoke("report", saved, "-o", tmp_path / "saved.html").status == 0
    live, page = Page(tmp_path / "live.html"), Page(tmp_path / "saved.html")
    assert "lattice's own" not in live.text
    assert "lattice's own, since no checkpoint holds the Python model" in page.text
    shared = {"The bound and the policy over time", "The gap by stage"}
    shared |= {"The distribution of the objective", "The value of volume[upper]@1"}
    assert shared | {"Quantiles of thermal (total)"} <= live.images.keys()
    assert shared | {"Quantiles of volume[upper]"} <= page.images.keys()
    assert any(name.startswith("Quantiles of dual of water") for name in page.images)


def test_the_page_of_an_infeasible_problem_has_no_plots(tmp_path):
    result = nestedsp.train(shop(demands=[[1.0, 2.0], [1e6, 5.0]]), **QUIET)
    write_report(result, tmp_path / "page.html", ["stock"])
    page = Page(tmp_path / "page.html")
    assert (result.status, page.images) == ("infeasible", {})
    assert "no policy to show" in page.text


@pytest.mark.parametrize(
    "ask",
    [
        lambda result: result.solution,
        lambda result: result.table("stock"),
        lambda result: result.to_pandas(),
        lambda result: result.to_pandas("nodes"),
        lambda result: result.to_pandas("reduced_costs"),
        lambda result: plots.plot_tree(result),
        lambda result: plots.plot_fan(result, "stock"),
    ],
)
def test_what_needs_a_tree_points_to_simulate(trained, ask):
    with pytest.raises(NestedspError, match="nestedsp simulate"):
        ask(trained)


@pytest.mark.parametrize("flag", ["--solution", "--nodes", "--write-smps"])
def test_resume_refuses_the_files_of_a_tree_before_it_trains(tmp_path, flag):
    saved = tmp_path / "run.h5"
    invoke("train", BREWERY, "--iterations", 1, "--checkpoint", saved, "-q")
    before = saved.read_bytes()
    ending = invoke("resume", saved, "--iterations", 5, flag, tmp_path / "out")
    assert (ending.status, saved.read_bytes()) == (2, before)
    assert "nestedsp simulate" in ending.err
