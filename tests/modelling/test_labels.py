"""Labelled data must land where their labels say, whatever their order and their container."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestedsp
from nestedsp import ExplicitTree, MarkovChain, Model, NestedspWarning, Outcomes, Recursion, derive
from tests.support.modelling import refused
from tests.support.reference import extensive

pytestmark = pytest.mark.filterwarnings("error::nestedsp.NestedspWarning")

CROPS, YEARS = ["wheat", "corn", "beets"], [2030, 2040]
RNG = np.random.default_rng(0)
S = pd.Series(RNG.uniform(1, 2, 3), ["corn", "beets", "wheat"])
F = pd.DataFrame(RNG.uniform(1, 2, (3, 2)), ["beets", "wheat", "corn"], YEARS[::-1])
X = pd.Series(RNG.normal(size=3), CROPS)
Y = pd.Series(RNG.normal(size=3), CROPS[::-1])
M = pd.DataFrame(RNG.normal(size=(3, 2)), CROPS, YEARS)


def rows(formula):
    """The value of each row of `formula == 0` by its name, at the point X, Y, M."""
    stage = (model := Model(1)).stages[0]
    variables = {"x": stage.variable("x", CROPS), "y": stage.variable("y", Y.index)}
    variables["m"] = stage.variable("m", (CROPS, YEARS))
    stage.constrain(eval(formula, globals() | variables) == 0, "c")
    core = model.problem().core
    values = core.matrix @ np.concatenate([X, Y, M.to_numpy().ravel()]) - core.rhs
    return dict(zip(core.row_names, values, strict=True))


def named(table):
    if np.ndim(table) == 0:
        return {"c": table}
    if isinstance(table, pd.DataFrame):
        return {f"c[{row},{column}]": x for (row, column), x in table.stack().items()}
    return {f"c[{label}]": x for label, x in pd.Series(table).items()}


@pytest.mark.parametrize(
    ("formula", "by_pandas"),
    [
        ("x - y", X - Y),
        ("S * x + y / S - S", S * X + Y / S - S),
        ("dict(S) - x * dict(S)", S - X * S),
        ("np.maximum(S, 1.5) * y", np.maximum(S, 1.5) * Y),
        ("F * m - F", F * M - F),
        ("m * F.T + m * F.to_dict() + m * dict(F.stack()) + m * F.stack()", 4 * M * F),
        ("m * S + x", M.mul(S, axis=0).add(X, axis=0)),
        ("F * x", F.mul(X, axis=0)),
        ("m * F.loc['corn']", M * F.loc["corn"]),
        ("m * F.rename(columns=str)", M * F),
        ("F.T @ x + y @ F + F.T.dot(y)", F.T @ X + 2 * Y @ F),
        ("S @ x + y @ S + dict(S) @ x", 2 * S @ X + Y @ S),
        ("S @ m", S @ M),
        ("m @ F.T", M @ F.T),
        ("m.sum(axis=1) - y + m.T.mean(0)", M.sum(axis=1) - Y + M.mean(axis=1)),
        ("np.mean(m) + x.mean()", M.to_numpy().mean() + X.mean()),
        (
            "m['corn'] + m[:, 2040].sum() + m['wheat', 2030]",
            M.loc["corn"] + M[2040].sum() + M.iat[0, 0],
        ),
        ("m[..., 0] + m[:, '2040'] + y", M[2030] + M[2040] + Y),
        ("x[['beets', 'corn']] + y[:2] - S[:2]", X[["beets", "corn"]] + Y[:2] - S[:2]),
        ("y[S > S.min()]", Y.drop(S.idxmin())),
        ("{'a': x, 'b': y} - m[:, 2030]", pd.DataFrame({"a": X, "b": Y}).T - M[2030]),
        ("np.stack([x, y]).sum(0)", X + Y),
        ("np.concatenate([y[:1], x[:2]]) * S", pd.concat([Y[:1], X[:2]]) * S),
        ("x.reshape(['a', 'b', 'c']) * {'c': 1, 'b': 2, 'a': 3}", X.set_axis([*"abc"]) * [3, 2, 1]),
        ("m.reshape(2, -1)[1] + np.reshape(x, (1, 3))[0]", M.to_numpy().ravel()[3:] + X.to_numpy()),
        ("x * pd.Series([1, 2, 3])", X * [1, 2, 3]),
        ("x[:, None] * np.ones(3) * S", np.outer(X, S)),
        # An axis that is shifted or turned on purpose stays so.
        ("x[1:] - x[:-1]", X[1:] - X.to_numpy()[:-1]),
        ("x[[1, 2, 0]] - x", X.to_numpy()[[1, 2, 0]] - X),
        ("x - np.concatenate([x[-1:], x[:-1]])", X - np.roll(X, 1)),
        ("x[::-1] * S", X * S),
    ],
)
def test_a_constraint_holds_what_pandas_computes(formula, by_pandas):
    if isinstance(by_pandas, np.ndarray) and by_pandas.ndim == 2:
        by_pandas = pd.DataFrame(by_pandas, CROPS, S.index)
    assert rows(formula) == pytest.approx(named(by_pandas))


def test_costs_and_bounds_line_up():
    model = Model(1)
    stage = model.stages[0]
    bought = stage.variable("bought", ["wheat", "corn"], cost=pd.Series({"corn": 1, "wheat": 100}))
    stage.constrain(bought.sum() == 1)
    assert nestedsp.solve(model, threads=1).first_stage == {"bought[wheat]": 0, "bought[corn]": 1}
    stage.variable("m", (CROPS, YEARS), lower=S, upper=F + 9, cost={2040: 4, 2030: 3})
    stage.variable("v", 2, lower=None, upper=None, cost={1: 6, 0: 5})
    core = model.problem().core
    assert core.lower[2:].tolist() == [*S[CROPS].repeat(2), -np.inf, -np.inf]
    assert core.upper[2:].tolist() == [*(F + 9).loc[CROPS, YEARS].to_numpy().flat, np.inf, np.inf]
    assert core.cost[2:].tolist() == [3, 4, 3, 4, 3, 4, 5, 6]


def test_other_labels_go_by_position_with_a_warning_at_the_users_line():
    stage = (model := Model(1)).stages[0]
    with pytest.warns(
        NestedspWarning, match="test_labels.py: .* only one side has 'maize'"
    ) as caught:
        x = stage.variable("x", ["wheat", "corn"], cost=pd.Series({"maize": 1, "wheat": 100}))
    assert [each.filename for each in caught] == [__file__]
    assert model.problem().core.cost.tolist() == [1, 100]
    with pytest.warns(NestedspWarning, match="by position"):
        stage.constrain(x == stage.variable("y", ["a", "b"]))
    with pytest.warns(NestedspWarning, match="by position"):
        x * pd.Series([1, 2], ["corn", "corn"])
    assert "'beets'" in refused(lambda: x * S, "do not match").hint
    assert "'beets'" in refused(lambda: stage.variable("z", CROPS[:2], cost=S), "shape").hint


def test_labels_of_any_plain_type():
    stage = (model := Model(1)).stages[0]
    day = stage.variable("day", pd.date_range("2030-01-01", periods=2))
    arc = stage.variable("arc", [("a", "b"), ("b", "c")], cost={("b", "c"): 2, ("a", "b"): 1})
    month = stage.variable("month", range(1, 3))
    mixed = stage.variable("mixed", ([0.5, 1.0], 1))
    stage.constrain(
        day[datetime.date(2030, 1, 2)] + 2 * arc["b", "c"] + 3 * month[1] >= mixed[1.0, 0]
    )
    stage.constrain(arc[[("a", "b")]].sum() + 2 * day["2030-01-01"] + 3 * month[[2]].sum() >= 0)
    core = model.problem().core
    assert core.column_names[1::2] == ("day[2030-01-02]", "arc[b,c]", "month[2]", "mixed[1,0]")
    assert core.matrix.toarray().tolist() == [[0, 1, 0, 2, 3, 0, 0, -1], [2, 0, 1, 0, 0, 3, 0, 0]]
    assert core.cost[2:4].tolist() == [1, 2]
    refused(lambda: month[0], "no element is labelled 0")
    refused(lambda: stage.variable("year", YEARS)[2030:], "a slice takes positions")
    refused(lambda: stage.variable("v", [1, "1"]), "label named '1' already")
    refused(lambda: stage.variable("v", [1, None]), "a shape is")
    refused(lambda: stage.variable("v", (["a,b", "a"], ["c", "b,c"])), "two elements one name")
    refused(lambda: day * pd.Series(["1,5", "2"]), "not text such as '1,5'")
    refused(lambda: day * pd.Series({"a": 1, "b": None}), r"NaN at \[b\]")
    refused(lambda: Outcomes(pd.DataFrame({"S": {1982: 1, 1983: None}})), r"NaN at \[1983, S\]")
    refused(lambda: day.reshape(3), "cannot become")


def test_whole_numbers_from_a_table_stay_positions_as_they_were_released():
    stage = (model := Model(1)).stages[0]
    priced = stage.variable("x", 3) * pd.Series([10, 20, 30], [1, 2, 3])
    with pytest.warns(NestedspWarning, match="taken as a position"):
        stage.constrain(priced[1] + priced["1"] >= 0, "one")
    stage.constrain(priced >= 0, "all")
    core = model.problem().core
    assert core.matrix.toarray()[0].tolist() == [10, 20, 0]
    assert core.row_names == ("one", "all[0]", "all[1]", "all[2]")


def test_lists_and_dicts_of_constraints():
    stage = (model := Model(1)).stages[0]
    x = stage.variable("x", ["a", "b"])
    stage.constrain([x["a"] <= 1, x["b"] >= 2], "list")
    stage.constrain({year: x <= year for year in YEARS}, "dict")
    stage.constrain(each == 3 for each in (x.sum(), x))
    stage.constrain([])
    stage.constrain(pd.Series({"cap": x.sum() <= 4}), "series")
    refused(lambda: stage.constrain([x <= 1, 5], "bad"), "not int")
    core = model.problem().core
    assert core.row_names == (
        *("list[0]", "list[1]", "dict[2030,a]", "dict[2030,b]", "dict[2040,a]", "dict[2040,b]"),
        *("row2[0]", "row2[1,a]", "row2[1,b]", "series[cap]"),
    )
    assert core.sense.tolist() == [-1, 1, -1, -1, -1, -1, 0, 0, 0, -1]
    assert core.rhs.tolist() == [1, 2, 2030, 2030, 2040, 2040, 3, 3, 3, 4]


def expected_data(process, start=None):
    """The mean of the second stage's data, for the labels a and b in that order."""
    model = Model(2)
    model.stages[1].variable("x", ["a", "b"], upper=model.random(process, start)[1])
    problem = model.problem()
    root = [problem.process.conditional([]).outcomes()[0][0]]
    law = problem.process.conditional(root)
    draws, mass = law.outcomes() if law.size else (law.simulate(RNG, 1), [1])
    return mass @ problem.process.values(root, draws)


TABLE = pd.DataFrame({"b": [10, 20], "a": [1, 2]}, ["dry", "wet"])
CHANCE = pd.Series({"wet": 0.75, "dry": 0.25})
MOVES = pd.DataFrame({"wet": {"wet": 1, "dry": 0.75}, "dry": {"wet": 0, "dry": 0.25}})
ZERO, MEAN = {"a": 0, "b": 0}, {"b": 17.5, "a": 1.75}


@pytest.mark.parametrize(
    ("process", "start"),
    [
        (Outcomes(TABLE, CHANCE), None),
        (Outcomes(TABLE, dict(CHANCE)), ZERO),
        (Outcomes({"dry": {"a": 1, "b": 10}, "wet": {"b": 20, "a": 2}}, CHANCE), None),
        (Outcomes([TABLE.loc["dry"], {"a": 2, "b": 20}], [0.25, 0.75]), None),
        (Outcomes([[17.5, 1.75]]), {"b": 0, "a": 0}),
        (stats.uniform(pd.Series(MEAN), scale=pd.Series({"a": 1e-9, "b": 1e-8})), None),
        (MarkovChain(TABLE, MOVES, initial="dry"), None),
        (MarkovChain(TABLE, MOVES.T.to_dict(), initial={"wet": 0, "dry": 1}), None),
        (MarkovChain.by_stage([[ZERO], TABLE], [CHANCE.to_frame().T]), None),
        (ExplicitTree([-1, 0, 0], [1, 0.25, 0.75], TABLE.iloc[[0, 0, 1]]), None),
        (Recursion(lambda past, noise: past[-1] + noise, Outcomes(TABLE, CHANCE)), ZERO),
        (lambda past, rng, n: pd.DataFrame([MEAN] * n), ZERO),
    ],
)
def test_every_process_takes_tables(process, start):
    assert expected_data(process, start) == pytest.approx([1.75, 17.5])


def test_derived_data_keep_their_labels():
    model = Model(2)
    data = model.random(Outcomes(TABLE))[1]
    doubled = derive(lambda own, other: own * other, data, {"a": 2, "b": 3})
    model.stages[1].variable("x", ["a", "b"], lower=np.sqrt(doubled * data), cost=[1, 100])
    assert extensive(model.problem()).objective == pytest.approx(1.5 * 2**0.5 + 1500 * 3**0.5)
    refused(lambda: Outcomes({10: 0.3, 20: 0.7}), "seems to hold probabilities")


def test_the_linear_form_is_shown_for_what_is_not_linear():
    x = Model(1).stages[0].variable("x")
    assert "size >= -x" in refused(lambda: abs(x - 1), "not linear").hint
    assert "top >= b" in refused(lambda: np.maximum(x, 0), "not linear").hint
    assert "top >= b" in refused(lambda: max(x, 0), "compares by").hint
    assert "top >= b" in refused(lambda: np.max(x), "takes no expressions").hint
    assert "least <= b" in refused(lambda: np.minimum(x, 0), "not linear").hint
    assert "tangents" in refused(lambda: (x - 1) ** 2, "not linear").hint
    assert "tangents" in refused(lambda: x * x, "not linear").hint


WITHOUT_PANDAS = """
import sys
sys.modules["pandas"] = None
import nestedsp
model = nestedsp.Model(1)
x = model.stages[0].variable("x", ["a", "b"], lower={"b": 2, "a": 1}, cost=1)
print(nestedsp.solve(model, threads=1).first_stage[x].tolist())
del sys.modules["pandas"]
import pandas
try:
    pandas.Series([1, 2]) @ x
except nestedsp.ModelError as error:
    print(error.hint)
"""


def test_pandas_is_optional():
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_PANDAS], text=True)
    assert printed.startswith("[1.0, 2.0]\nImport pandas before")
