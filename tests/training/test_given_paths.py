"""The user's own paths, as arrays, DataFrames and files. The shop's cost on each is known."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nestedsp
from nestedsp import InputError, Model, NestedspWarning, Outcomes
from tests.support import json_samples
from tests.support.command_line import invoke
from tests.support.shop import cost, shop

QUIET = {"threads": 1, "progress": False}
DEMANDS = np.array([[[1.5, 2], [1234.5, 4], [5, 6]], [[7, 8.25], [9, 10], [0, 12]]])
LONG = """\
path,stage,demand[tea],demand[café]
wet,1,1.5,2
wet,2,1234.5,4
wet,3,5,6
dry,1,7,8.25
dry,2,9,10
dry,3,0,12
"""
HEADER, *ROWS = LONG.splitlines()
EUROPEAN = LONG.replace(",", ";").replace(".", ",")
WIDE = "wet,1.5,2,1234.5,4,5,6\ndry,7,8.25,9,10,0,12\n"


def lines(*rows):
    return "\n".join(rows) + "\n"


def columns(*order):
    return lines(*(",".join(row.split(",")[n] for n in order) for row in (HEADER, *ROWS)))


def staged(*marks):
    text = LONG
    for stage, mark in enumerate(marks, start=1):
        text = text.replace(f"wet,{stage},", f"wet,{mark},").replace(
            f"dry,{stage},", f"dry,{mark},"
        )
    return text


@pytest.fixture(scope="module")
def policy():
    return nestedsp.train(shop(), **QUIET).policy


@pytest.fixture
def replay(policy, tmp_path):
    def replay(text, encoding="utf-8"):
        (tmp_path / "paths.csv").write_bytes(text.encode(encoding))
        return policy.simulate(data=tmp_path / "paths.csv", threads=1)

    return replay


def check(simulation, demands=DEMANDS):
    assert simulation.primal("bought")[:, 1:] == pytest.approx(demands)
    assert simulation.totals == pytest.approx(cost(demands))


FILES = {
    "long": LONG,
    "columns in any order": columns(3, 1, 2, 0),
    "no stage column": columns(0, 2, 3),
    "rows in any order": lines(HEADER, *(ROWS[n] for n in (2, 4, 0, 5, 3, 1))),
    "labels alone, in capitals": LONG.replace(HEADER, "Scenario,Period,TEA,CAFÉ"),
    "stages by name": staged("stage1", "stage2", "stage3"),
    "stages by year": staged(2030, 2035, 2040),
    "stages by date": staged("01.11.2030", "01.12.2030", "01.01.2031"),
    "stages by month": staged(203011, 203012, 203101),
    "merged cells": lines(HEADER, *(r[3:] if n % 3 else r for n, r in enumerate(ROWS))),
    "other columns": lines(HEADER + ",note,rain", *(row + ",fine,3" for row in ROWS)),
    "semicolons and decimal commas": EUROPEAN,
    "points between thousands": EUROPEAN.replace("1234", "1.234"),
    "spaces between thousands": EUROPEAN.replace("1234", "1\u202f234"),
    "commas between thousands": LONG.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": lines(*('"' + r.replace(";", '","') + '"' for r in EUROPEAN.split())),
    "tabs": LONG.replace(",", "\t"),
    "bars": LONG.replace(",", " | "),
    "a declared separator": "sep=:\n" + LONG.replace(",", ":"),
    "Windows line ends": LONG.replace("\n", "\r\n"),
    "empty rows": lines("", ",,,", HEADER, "", *ROWS[:3], ",,,", *ROWS[3:], ",,,", ""),
    "empty columns": lines(*(f",{row},," for row in (HEADER, *ROWS))),
    "a title": "Demand in 2030, by good\n\n" + LONG,
    "a title with a number": "Demand,,,\nYear,2030,,\n,,,\n" + LONG,
    "a row of units": lines(HEADER, "-,-,kg,kg", *ROWS),
    "full-width digits": LONG.replace("1.5", "\uff11\uff0e\uff15"),
    "notes": "# from the till\n" + LONG + "# end\n",
    "a repeated header": lines(HEADER, *ROWS[:3], HEADER, *ROWS[3:]),
    "wide": "path,"
    + ",".join(f"demand[{g}]@{t}" for t in "123" for g in ("tea", "café"))
    + "\n"
    + WIDE,
    "wide without a header": WIDE,
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_file_as_people_save_it(replay, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error", NestedspWarning)
        check(replay(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(replay, encoding):
    simulation = replay(EUROPEAN.replace("wet", "été"), encoding)
    check(simulation)
    assert simulation.labels == ("été", "dry")


@pytest.mark.parametrize(
    "text",
    [
        LONG.replace(HEADER, "path,stage,first,second"),
        "path,1,2,3,4,5,6\n" + WIDE,
        ",2030,2031,2032,2033,2034,2035\n" + WIDE,
    ],
)
def test_columns_of_other_names_go_in_order_with_a_warning(replay, text):
    with pytest.warns(NestedspWarning, match=r"taken in order as demand\[tea\]"):
        check(replay(text))


def test_one_path_needs_no_header(replay):
    check(replay("1.5,2\n1234.5,4\n5,6\n"), DEMANDS[:1])


@pytest.mark.parametrize("prefix", ["", "stage"])
def test_the_first_stages_data_are_left_out_with_a_warning(replay, prefix):
    rows = (f"{prefix}{stage},{stage},1" for stage in range(4))
    with pytest.warns(NestedspWarning, match="first stage is left out"):
        check(replay(lines("stage,tea,café", *rows)), np.array([[[1, 1], [2, 1], [3, 1]]]))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "no row of numbers"),
        ("tea,café\n1,2\n#REF!,4\n5,6\n7,8", 3, "'#REF!' is not a number"),
        (HEADER, None, "no row of numbers"),
        (LONG.replace("9,10", "9,ten"), 6, r"'ten' is not a number \(demand\[café\]\)"),
        ("Title\n\n" + LONG.replace("9,10", "9,"), 8, "has no finite value"),
        (LONG.replace("9,10", "NA,10"), 6, r"demand\[tea\] has no finite value"),
        (LONG.replace("9,10", "inf,10"), 6, "has no finite value"),
        (LONG.replace("8.25", "8,25"), 5, "more cells than the header"),
        (EUROPEAN.replace("8,25", "8.25"), 5, "has a point, but other numbers have decimal commas"),
        ('tea,café\n1,2\n"1,234",4\n5,6', 3, "may mark decimals or thousands"),
        (LONG.replace("dry,2", "dry,1"), 6, "path dry has stage 1 twice"),
        (LONG.replace("dry,3", "dry,4"), 7, "path dry skips a stage"),
        (lines(HEADER, *ROWS[:5]), 6, "path dry has 2 rows, but there are data in 3 stages"),
        (staged("stage0", "stage1", "stage2"), 4, "path wet has no row for stage stage3"),
        (columns(1, 2, 3), 5, "has stage 1 twice"),
        (columns(0, 1, 2), None, r"no column for demand\[café\]"),
        (columns(0, 1, 2, 3, 2), None, r"header has 'demand\[tea\]' twice"),
        ("a,b,c\n1,2,3\n", None, "no column is named as the data are, and 3 hold numbers"),
        ('tea,café\n1,"' + "2" * 200_000, 2, "not a table"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_names_file_line_and_cause(replay, tmp_path, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        replay(text)
    assert str(caught.value).startswith(f"{tmp_path / 'paths.csv'}:{line or ''}")


@pytest.mark.parametrize("text", [WIDE + "Total,8.5,10.25,1243.5,14,5,18", LONG + "SUM,,1262,42"])
def test_a_last_row_of_sums_is_no_path(replay, text):
    with pytest.warns(NestedspWarning, match="the last row, '(Total|SUM)', is left out"):
        check(replay(text))


def test_arrays(policy):
    check(policy.simulate(data=DEMANDS))
    check(policy.simulate(data=DEMANDS[0].tolist()), DEMANDS[:1])
    for data, cause in [
        (DEMANDS[:, :2], r"shape \(2, 2, 2\), but must have \(paths, 3, 2\)"),
        (DEMANDS[:0], "must have"),
        (5.0, "must have"),
        ([[1, 2], [3]], "must be numbers"),
        (np.where(DEMANDS == 10, np.inf, DEMANDS), r"path 1 .* demand\[café\] in stage 2"),
    ]:
        with pytest.raises(InputError, match=cause):
            policy.simulate(data=data)


def test_one_datum_a_stage_needs_no_axis_of_its_own():
    model = Model(4)
    need = model.random(Outcomes([1.0, 2.0]), start=0.0)
    for stage in model.stages:
        stage.constrain(stage.variable("x", cost=1) >= need[stage], "need")
    policy, path = nestedsp.train(model, **QUIET).policy, [3, 4, 5]
    for data in (path, [path], np.c_[path], pd.Series(path), pd.DataFrame([path])):
        assert policy.simulate(data=data).totals == pytest.approx([12])


def test_data_frames(policy, tmp_path):
    (tmp_path / "long.csv").write_text(LONG, "utf-8")
    frame = pd.read_csv(tmp_path / "long.csv")
    check(policy.simulate(data=frame))
    check(policy.simulate(data=frame.set_index(["path", "stage"]).iloc[:, ::-1]))
    check(policy.simulate(data=pd.DataFrame(DEMANDS.reshape(2, -1))))
    for saved in (frame, pd.DataFrame(DEMANDS.reshape(2, -1))):
        saved.to_csv(tmp_path / "indexed.csv")
        with warnings.catch_warnings(action="ignore"):
            check(policy.simulate(data=tmp_path / "indexed.csv"))
    frame.iloc[4, 2] = None
    with pytest.raises(InputError, match=r"row 5 of the table: demand\[tea\] has no finite value"):
        policy.simulate(data=frame)


def test_a_files_validation_scenarios_go_by_the_nodes_that_they_name(tmp_path, policy):
    document = json_samples.shop()
    document["subproblems"]["sale"] = json_samples.shop()["subproblems"]["sell"]
    objective = document["subproblems"]["sale"]["subproblem"]["objective"]
    objective["function"] = json_samples.affine(sold=1.25)
    document["nodes"]["sale"] = document["nodes"]["day"] | {"subproblem": "sale"}
    document["nodes"]["morning"]["successors"] = {"day": 0.5, "sale": 0.5}
    morning = {"node": "morning"}
    document["validation_scenarios"] = [
        [morning, {"node": "day", "support": {"demand": 9}}],
        [morning, {"node": "sale", "support": {"demand": 9}}],
        [morning],
    ]
    saved = tmp_path / "shop.h5"
    nestedsp.train(json_samples.read(tmp_path, document), checkpoint=saved, **QUIET)
    profits = [9 * 1.5 - 10, 9 * 1.25 - 10, -10]
    assert nestedsp.simulate(saved, validation=True).totals == pytest.approx(profits)
    found = invoke("simulate", saved, "--validation", "--json").json
    assert (found["paths"], found["mean"]) == (3, pytest.approx(np.mean(profits)))
    with pytest.raises(InputError, match="no validation scenarios"):
        policy.simulate(validation=True)


def test_a_historical_drought_through_the_brazilian_system(tmp_path):
    folder = Path(os.environ.get("NESTEDSP_PROBLEMS", "absent"), "hydro")
    if not folder.is_dir():
        pytest.skip("needs NESTEDSP_PROBLEMS")
    saved, paths, out = (tmp_path / name for name in ("brazil.h5", "years.csv", "out.csv"))
    files = [folder / f"brazil12.{suffix}" for suffix in ("cor.gz", "tim", "sto.gz")]
    brief = ["--iterations", 8, "--validate", 8, "--checkpoint", saved, "-q"]
    assert invoke("train", *files, *brief).status == 0
    regions = {
        name: pd.read_csv(folder / f"brazil-csv/hist_{n}.csv", sep=";", index_col="YEAR").stack()
        for n, name in enumerate(["SE", "S", "NE", "N"])
    }
    inflows = pd.DataFrame(regions).loc[[1953, 1982]].rename_axis(["path", "stage"])
    inflows.to_csv(paths, sep=";", decimal=",", encoding="utf-8-sig")

    ending = invoke("simulate", saved, "--data", paths, "--solution", out, "--json")
    assert (ending.status, ending.json["paths"], ending.json["infeasible_paths"]) == (0, 2, 0)
    table = pd.read_csv(out)
    totals = table[table.kind == "cost"].groupby("path")["value"].sum()
    assert ending.json["mean"] == pytest.approx(totals.mean())
    assert totals[1953] > 2 * totals[1982]
    x = table[(table.kind == "primal") & (table.path == 1953)].set_index("name")["value"]
    for region, name in enumerate(regions):
        for month, inflow in list(enumerate(inflows.loc[1953, name]))[1:]:
            left = sum(x[f"{use}{region}_{month}"] for use in "VSH")
            assert left - x[f"V{region}_{month - 1}"] == pytest.approx(inflow)
