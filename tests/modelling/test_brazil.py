"""The Brazilian hydro-thermal system, straight from the tables that its users published."""

import os
from pathlib import Path

import pandas as pd
import pytest

import nestedsp

pytestmark = pytest.mark.filterwarnings("error::nestedsp.NestedspWarning")
REGIONS = ["SE", "S", "NE", "N"]


def brazil(folder, months):
    def read(name, **options):
        return pd.read_csv(folder / f"{name}.csv", index_col=0, **options)

    buses = [*REGIONS, "hub"]
    hydro, tiers = read("hydro"), read("deficit")
    lake, turbines = hydro.filter(like="Stored", axis=0), hydro.filter(like="hydro", axis=0)
    lake, turbines = lake.set_axis(REGIONS), turbines.set_axis(REGIONS)
    demand = read("demand").set_axis(REGIONS, axis=1)
    line, toll = (pd.DataFrame(read(n).values, buses, buses) for n in ("exchange", "exchange_cost"))
    plants = pd.concat({region: read(f"thermal_{i}") for i, region in enumerate(REGIONS)})
    lies_in = pd.get_dummies(plants.index.get_level_values(0)).set_axis(plants.index).T
    history = {region: read(f"hist_{i}", sep=";") for i, region in enumerate(REGIONS)}
    history = pd.concat(history, axis=1).dropna().swaplevel(axis=1)
    calendar = history.columns.unique(0)

    model = nestedsp.Model(months, name="brazil", discount=0.9906)
    years = [nestedsp.Outcomes(history[calendar[t % 12]]) for t in range(1, months)]
    known = {"SE": 39717.564, "S": 6632.5141, "NE": 15897.183, "N": 2525.2938}
    inflow = model.random(years, start=known, name="inflow")
    before = lake["INITIAL"]
    for stage in model.stages:
        load = demand.iloc[stage.number % 12]
        stored = stage.variable("stored", REGIONS, upper=lake["UB"])
        spill = stage.variable("spill", REGIONS, cost=0.001)
        water = stage.variable("hydro", REGIONS, upper=turbines["UB"])
        fuel = stage.variable(
            "fuel", plants.index, lower=plants.LB, upper=plants.UB, cost=plants.OBJ
        )
        depth = {region: load[region] * tiers["DEPTH"] for region in REGIONS}
        short = stage.variable("deficit", (REGIONS, tiers.index), upper=depth, cost=tiers["OBJ"])
        flow = stage.variable("flow", (buses, buses), upper=line, cost=toll)
        gain = flow.sum(axis=0) - flow.sum(axis=1)
        stage.constrain(
            water + lies_in @ fuel + short.sum(axis=1) + gain[REGIONS] == load, "demand"
        )
        stage.constrain(gain["hub"] == 0, "hub")
        stage.constrain(stored + spill + water - before == inflow[stage], "water")
        before = stored
    return model


def test_three_months_have_the_published_optimum_and_labelled_results():
    folder = Path(os.environ.get("NESTEDSP_PROBLEMS", "absent"), "hydro", "brazil-csv")
    if not folder.is_dir():
        pytest.skip("needs NESTEDSP_PROBLEMS")
    result = nestedsp.solve(brazil(folder, 3), tol=1e-9, threads=1)
    assert result.objective == pytest.approx(782_309.06, abs=0.01)

    first = result.first_stage
    assert first["flow"].loc["SE", "S"] == first["flow[SE,S]"]
    supply = first["hydro"] + first["fuel"].groupby(level=0).sum() + first["deficit"].sum(axis=1)
    supply += first["flow"].sum(axis=0) - first["flow"].sum(axis=1)
    assert supply[REGIONS].tolist() == pytest.approx([45515, 11692, 10811, 6507])

    stored, nodes = result.table("stored"), result.to_pandas("nodes")
    assert (list(stored), len(stored)) == (REGIONS, 1 + 82 + 82**2)
    assert nodes.loc[1, "inflow[SE]"] == 86488.31  # February 1931
    used = (stored + result.table("spill") + result.table("hydro"))["S"].loc["stage1"]
    assert (used - first["stored"]["S"]).tolist() == pytest.approx(
        nodes["inflow[S]"][1:83].tolist()
    )
    assert list(result.table("water")) == REGIONS
