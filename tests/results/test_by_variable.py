"""Results by variable, tidy tables and reduced costs."""

import datetime
import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nestedsp
from nestedsp import InputError, MarkovChain, Model, Outcomes, Recursion
from nestedsp.checkpoint.compare import core_differences
from tests.release.interface import BREWERY
from tests.support.reference import extensive

CROPS = ["wheat", "corn", "beets"]
YIELDS = pd.DataFrame(np.outer([0.8, 1, 1.2], [2.5, 3, 20]), columns=CROPS)


def farmer():
    """Birge and Louveaux's, who publish the decisions that the tests expect."""
    model = Model(["plant", "harvest"], maximize=True)
    plant, harvest = model.stages
    crop = model.random(Outcomes(YIELDS), name="yield")[harvest]
    acres = plant.variable("acres", CROPS, cost=[-150, -230, -260])
    price = [[170, 0], [150, 0], [36, 10]]
    quota = [[np.inf, 0], [np.inf, 0], [6000, np.inf]]
    sold = harvest.variable("sold", (CROPS, [1, 2]), upper=quota, cost=price)
    bought = harvest.variable("bought", 3, upper=[np.inf, np.inf, 0], cost=[-238, -210, 0])
    plant.constrain(acres.sum() <= 500, "land")
    harvest.constrain(crop * acres + bought - sold.sum(axis=1) >= [200, 240, 0], "feed")
    return model, acres, sold


@pytest.fixture(scope="module")
def solved():
    model, acres, sold = farmer()
    return nestedsp.solve(model, threads=1), acres, sold


def test_the_first_stage_by_name_and_by_variable(solved):
    result, acres, sold = solved
    first, published = result.first_stage, {"wheat": 170, "corn": 80, "beets": 250}
    assert dict(first["acres"]) == dict(first[acres]) == pytest.approx(published)
    assert first[acres["corn"]] == first["acres[corn]"] == pytest.approx(80)
    assert list(first[acres[["beets", "corn"]]].index) == ["beets", "corn"]
    assert list(json.loads(json.dumps(first))) == [f"acres[{crop}]" for crop in CROPS]
    assert ("acres" in first, "sold" in first, first.get(sold)) == (True, False, None)
    with pytest.raises(KeyError, match="Did you mean 'acres'"):
        first["acre"]
    with pytest.raises(InputError, match="not other expressions"):
        result.solution.primal(acres.sum())


def test_later_stages_by_name_and_by_variable(solved):
    result, _, sold = solved
    solution = result.solution
    for key in (sold, "sold", "sold@1"):
        table = solution.primal(key)
        assert dict(table["wheat", 1]) == pytest.approx({1: 140, 2: 225, 3: 310})
    assert solution.primal("bought") == pytest.approx(np.array([[0, 48, 0], [0, 0, 0], [0, 0, 0]]))
    assert solution.primal("sold[beets,1]").tolist() == pytest.approx([4000, 5000, 6000])
    assert solution.node(3).primal["sold"].loc["corn", 1] == pytest.approx(48)
    assert solution.stage_of(sold) == 1


def test_constraints_have_labels_and_answer_to_their_positions(solved):
    solution = solved[0].solution
    assert solution.constraints[1:] == tuple(f"feed[{crop}]@1" for crop in CROPS)
    assert solution.dual("feed")["wheat"].tolist() == pytest.approx([-170 / 3] * 3)
    assert solution.dual("feed[1]@1").tolist() == solution.dual("feed[corn]@1").tolist()
    assert solution.node(1).dual["feed[1]@1"] == pytest.approx(-210 / 3)


def test_a_released_checkpoint_fits_the_model_whose_rows_now_have_labels():
    core = farmer()[0].problem().core
    released = replace(core, row_names=("land", "feed[0]@1", "feed[1]@1", "feed[2]@1"), row_axes={})
    assert core_differences(released, core) == []
    assert core_differences(replace(released, row_names=("soil", *released.row_names[1:])), core)


def test_tidy_tables(solved):
    result = solved[0]
    table = result.to_pandas().set_index(["node", "name"])
    row = table.loc[3, "sold[corn,1]@1"]
    assert row[["stage", "variable", "label", "label2"]].tolist() == ["harvest", "sold", "corn", 1]
    assert row[["value", "yield[corn]"]].tolist() == pytest.approx([48, 3.6])
    assert table.loc[(0, "acres[corn]"), ["label2", "yield[corn]"]].isna().all()
    rows = result.to_pandas("constraints")
    assert rows["constraint"].unique().tolist() == ["land", "feed"]
    assert rows["label"][1:4].tolist() == CROPS
    assert result.to_pandas("nodes")["yield[beets]"][1:].tolist() == pytest.approx([16, 20, 24])
    reduced = result.to_pandas("reduced_costs").query("node == 1 and name == 'bought[0]@1'")
    assert reduced["reduced_cost"].item() == pytest.approx((170 - 238) / 3)


def test_data_that_would_swamp_a_table_are_left_out(solved, monkeypatch):
    monkeypatch.setattr("nestedsp.report.frames._MOST_DATA_CELLS", 20)
    with pytest.warns(nestedsp.NestedspWarning, match="3 columns of random data are left out"):
        assert "yield[corn]" not in solved[0].to_pandas()
    assert "yield[corn]" in solved[0].to_pandas("nodes")


def test_a_file_shows_the_random_numbers_of_its_lps():
    result = nestedsp.solve(BREWERY, threads=1)
    core, tree = result.core, result.tree
    row = core.row_names[core.entries[1].row[core.entries[1].kind == 0][0]]
    values = tree.values[1][tree.outcome[tree.nodes(1)]][:, core.entries[1].kind == 0][:, 0]
    assert result.to_pandas("nodes")[row].dropna().tolist() == values.tolist()


def store(maximize=False):
    """Random costs, coefficients and bounds, and rows that reach two stages back."""
    sign, days = -1 if maximize else 1, [datetime.date(2030, 1, day) for day in (1, 2)]
    model = Model(3, discount=0.9, maximize=maximize)
    price = model.random(MarkovChain([3, 7], [[0.6, 0.4], [0.3, 0.7]]), name="price")
    need = model.random(Recursion(lambda past, e: past[-1] + e, Outcomes([1, 2])), 4, name="value")
    bought = []
    for stage in model.stages:
        bought.append(
            stage.variable("buy", days, upper=need[stage], cost=sign * price[stage] * [1, 2])
        )
        short = stage.variable("short", cost=sign * 50)
        kept = sum(each.sum() for each in bought[:-1]) / price[stage]
        stage.constrain(bought[-1].sum() + kept + short >= 1.5 * need[stage], "need")
    return model, bought, days


def test_a_variable_across_stages():
    model, bought, days = store()
    result = nestedsp.solve(model, threads=1)
    table = result.table("buy")
    assert (table.index.names, list(table), len(table)) == (["stage", "node"], days, 21)
    assert table.loc["stage2"].equals(result.solution.primal(bought[2]))
    assert result.table(bought[1]).equals(table)
    assert result.table("buy[2030-01-02]").iloc[:, 0].tolist() == table[days[1]].tolist()
    assert result.table("need").loc["stage1", "need"].tolist() == [*result.solution.dual("need@1")]
    assert result.table("short", of="reduced_cost").min().item() > 0
    assert result.solution.node(7).primal["short"] == result.solution.primal("short@2")[2]
    nodes = result.to_pandas("nodes")
    assert nodes[["price", "value (data)"]][:5].values.tolist() == [
        [3, 4],
        [3, 5],
        [3, 6],
        [7, 5],
        [7, 6],
    ]
    assert model.problem().process.draw_names(1) == ("price", "price.state", "value", "value.noise")
    with pytest.raises(InputError, match="no variable 'by'"):
        result.table("by")


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("maximize", [False, True])
def test_reduced_costs_are_the_extensive_forms(method, maximize):
    model = store(maximize)[0]
    solution, form = (
        nestedsp.solve(model, method=method, threads=1).solution,
        extensive(model.problem()),
    )
    duals, reduced, primal = (
        np.array([x for n in range(21) for x in getattr(solution.node(n), what).values()])
        for what in ("dual", "reduced_cost", "primal")
    )
    assert reduced == pytest.approx(form.cost - duals @ form.matrix, abs=1e-9)
    inside = (primal > form.lower + 1e-7) & (primal < form.upper - 1e-7)
    assert inside.any()
    assert reduced[inside] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("command", [nestedsp.solve, nestedsp.sample])
def test_labels_and_data_survive_a_checkpoint_and_pickling(command, tmp_path):
    model, _, days = store()
    result = command(model, threads=1, checkpoint=tmp_path / "run.h5")
    for copy in (nestedsp.load_result(tmp_path / "run.h5"), pickle.loads(pickle.dumps(result))):
        assert list(copy.first_stage["buy"].index) == list(copy.solution.primal("buy@1")) == days
        pd.testing.assert_frame_equal(copy.to_pandas(), result.to_pandas())


def test_a_policy_speaks_of_the_same_labels():
    result = nestedsp.train(farmer()[0], threads=1)
    assert result.first_stage["acres"]["beets"] == pytest.approx(250, rel=0.05)
    assert result.policy.data_names(1) == tuple(f"yield[{crop}]" for crop in CROPS)
    sold = result.policy.simulate(paths=2).to_pandas().query("variable == 'sold'")
    assert sold["label"].tolist() == [crop for crop in CROPS for _ in (1, 2)] * 2
    assert sold["label2"].tolist() == [1, 2] * 6


def test_a_sampled_tree_shows_the_data_that_were_drawn():
    from scipy import stats

    model = Model(4)
    model.stages[0].variable("first")
    demand = model.random(stats.uniform(1, 9), name="demand")
    for stage in model.stages[1:]:
        stage.variable("met", lower=2 * demand[stage], cost=1)
    table = nestedsp.sample(model, max_scenarios=12, threads=1).to_pandas().dropna(subset="demand")
    assert len(table) > 1
    assert table["value"].tolist() == pytest.approx((2 * table["demand"]).tolist())


def test_under_risk_only_a_plain_lp_has_reduced_costs():
    model = farmer()[0]
    total = nestedsp.solve(model, risk="total-cvar:tail=0.5,weight=0.5", threads=1)
    assert total.solution.reduced_cost("acres").to_numpy() == pytest.approx(0, abs=1e-6)
    assert total.to_pandas("nodes")["yield[beets]"][1:].tolist() == pytest.approx([16, 20, 24])
    nested = nestedsp.solve(model, risk="cvar:tail=0.5,weight=0.5", threads=1)
    with pytest.raises(nestedsp.NestedspError, match="nested risk measure"):
        nested.solution.reduced_cost("acres")
