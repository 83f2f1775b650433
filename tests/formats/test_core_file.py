"""The core and time files."""

import math
import re

import highspy
import numpy as np
import pytest
from scipy.sparse import csc_array

from nestedsp.errors import InputError, NestedspWarning
from nestedsp.formats.smps import read_core
from nestedsp.problem.core import row_bounds
from tests.support.smps_samples import (
    CORE,
    EXPLICIT_TIME,
    SECTIONS,
    STOCH,
    TIME,
    assert_same,
    read,
    save,
    stoch,
)

INF = math.inf


def core_of(folder, text, stages=lambda name: 0, **options):
    (folder / "lp.mps").write_text(text)
    return read_core(folder / "lp.mps", stages, **options)


def test_every_number_of_the_core(tmp_path):
    core = read(tmp_path).core
    assert (core.name, core.objective_name, core.maximize) == ("SHOP", "COST", False)
    assert core.stage_names == ("T1", "T2", "T3")
    assert core.column_names == ("BUY", "SELL", "KEEP", "LATE")
    assert (core.column_start.tolist(), core.row_start.tolist()) == ([0, 1, 3, 4], [0, 1, 3, 4])
    assert core.cost.tolist() == [2, -3, 0.5, 4]
    assert core.upper.tolist() == [INF, INF, 10, INF]
    lower, upper = row_bounds(core.sense, core.rhs, core.range)
    assert (lower.tolist(), upper.tolist()) == ([-INF, 5, 0, 6], [20, 9, 0, INF])
    rows = [[1, 0, 0, 0], [0, 1, 0, 0], [1, -1, -1, 0], [0, 0, 0.9, 1]]
    assert core.matrix.toarray().tolist() == rows


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("LO BND BUY -2", (-2, INF)),
        ("FX BND BUY 3", (3, 3)),
        ("FR BND BUY", (-INF, INF)),
        ("FR BND BUY 0.0", (-INF, INF)),
        ("FR BUY", (-INF, INF)),
        ("MI BUY 0", (-INF, INF)),
        ("UP BUY 4\n MI BND BUY", (-INF, 4)),
        ("UP BND BUY 4\n PL BND BUY", (0, INF)),
        ("UP BND BUY -1\n LO BND BUY -5", (-5, -1)),
        ("LO BND BUY -1e30\n UP BND BUY 1e20", (-INF, INF)),
        ("lo BND BUY -Infinity", (-INF, INF)),
        ("BV BND BUY", (0, 1)),
        ("LI BND BUY 2\n UI BND BUY 7", (2, 7)),
    ],
)
def test_bounds(tmp_path, lines, expected):
    core = core_of(tmp_path, CORE.replace("ENDATA", f" {lines}\nENDATA"), relax_integers=True)
    assert (core.lower[0], core.upper[0]) == expected


def test_a_negative_upper_bound_alone_frees_the_lower(tmp_path):
    with pytest.warns(NestedspWarning, match=r"lp.mps:22: 'KEEP' has a negative upper bound"):
        core = core_of(tmp_path, CORE.replace("KEEP      10.0", "KEEP      -1"))
    assert (core.lower[2], core.upper[2]) == (-INF, -1)


@pytest.mark.parametrize(
    "header", ["OBJSENSE MAX\n", "OBJSENSE\n    MAXIMIZE\n", "objsense\nmax\n", "OBJSEN MAX\n"]
)
def test_objective_sense(tmp_path, header):
    assert core_of(tmp_path, CORE.replace("ROWS\n", header + "ROWS\n")).maximize
    assert core_of(tmp_path, header + CORE).maximize


def test_maximize_overrides_the_file_with_a_warning(tmp_path):
    with pytest.warns(NestedspWarning, match="OBJSENSE says MIN"):
        assert core_of(tmp_path, "OBJSENSE MIN\n" + CORE, maximize=True).maximize


def test_a_sense_in_a_comment_is_pointed_out(tmp_path):
    with pytest.warns(NestedspWarning, match="--maximize"):
        assert not core_of(tmp_path, "*SENSE:Maximize\n" + CORE).maximize


def test_objname_picks_the_objective_and_its_rhs_is_minus_the_constant(tmp_path):
    text = CORE.replace("ROWS\n", "OBJNAME\n    COST\nROWS\n N  OTHER\n")
    text = text.replace("RHS\n", "    LATE OTHER 8\nRHS\n    RHS COST 7 OTHER 1\n")
    with pytest.warns(NestedspWarning, match="'OTHER' is not the objective"):
        core = core_of(tmp_path, text)
    assert (core.constant, core.cost[3], len(core.row_names)) == (-7, 4, 4)


def assert_as_highs_reads(path, core):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    assert (list(core.column_names), list(core.row_names)) == (lp.col_names_, lp.row_names_)
    assert core.maximize == (lp.sense_ == highspy.ObjSense.kMaximize)
    assert core.constant == lp.offset_
    ours = core.cost, core.lower, core.upper, *row_bounds(core.sense, core.rhs, core.range)
    theirs = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
    assert [list(vector) for vector in ours] == [list(vector) for vector in theirs]
    stored = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    assert (core.matrix != csc_array(stored, shape=core.matrix.shape)).nnz == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RHS       DEM3", "rhs       DEM3"),
        ("RANGES", "    MORE CAP 20 BAL2 3\n    LAST COST 7\nRANGES"),
        ("BOUNDS", "    R2 CAP 2\n    R3 BAL2 -1\nBOUNDS"),
        ("ENDATA", " LO B2 KEEP 1\n FX B3 BUY 4\n FR B2 SELL\n MI B4 LATE\n UP B5 LATE -1\nENDATA"),
    ],
)
def test_sets_that_do_not_conflict_are_all_kept(tmp_path, old, new):
    assert_as_highs_reads(tmp_path / "lp.mps", core_of(tmp_path, CORE.replace(old, new)))


def test_an_alternative_set_is_dropped_whole(tmp_path):
    text = CORE.replace("RANGES", "    ALT BAL2 1 CAP 99\n    MORE COST 2\nRANGES")
    text = text.replace("ENDATA", " UP ALT BUY 3\n BV ALT KEEP\n UP MORE SELL 8\nENDATA")
    with pytest.warns(NestedspWarning, match="set 'ALT' is ignored: it contradicts line (17|24)"):
        core = core_of(tmp_path, text)
    assert (core.rhs.tolist(), core.constant) == ([20, 5, 0, 6], -2)
    assert core.upper.tolist() == [INF, 8, 10, INF]


def test_the_stoch_file_may_name_any_kept_set(tmp_path):
    core = CORE.replace("RHS       DEM3", "LAST DEM3").replace("BOUNDS", "BOUNDS\n LO B0 BUY 0")
    stoch = STOCH.replace("RHS       DEM3", "LAST DEM3")
    assert_same(read(tmp_path, core, stoch=stoch), read(tmp_path))


@pytest.mark.parametrize("time", [TIME, EXPLICIT_TIME, EXPLICIT_TIME.replace("COLUMNS", "COLS")])
@pytest.mark.parametrize("kind", ["indep", "blocks", "scenarios", "nodes"])
def test_any_name_may_start_with_a_dollar(tmp_path, time, kind):
    names = r"(?<= )(COST|CAP|DEM.|BAL2|BUY|SELL|KEEP|RNG|BND|T\d|MARKET|A|B|TOP|LOW)\b"
    plain = CORE, time, stoch(SECTIONS[kind])
    texts = [re.sub(names, r"$\1", text).replace("\n", " $why not\n") for text in plain]
    problem = read(tmp_path, *texts)
    assert problem.core.row_names[0] == "$CAP"
    assert_same(problem, read(tmp_path, stoch=plain[2]))


def test_a_dollar_name_reads_as_in_highs_and_a_misspelt_one_is_pointed_out(tmp_path):
    text = CORE.replace("CAP", "$CAP").replace("KEEP", "$KEEP").replace("SELL", "SE$LL")
    assert_as_highs_reads(tmp_path / "lp.mps", core_of(tmp_path, text))
    with pytest.warns(NestedspWarning, match="lp.mps:9: '.CPA' is no known name"):
        core_of(tmp_path, text.replace("$CAP       1.0", "$CPA 1.0"))


def test_integers_are_kept_or_relaxed(tmp_path):
    text = CORE.replace("    KEEP      COST", "    M 'MARKER' 'INTORG'\n    KEEP      COST")
    text = text.replace("RHS\n", "    M MARKER INTEND\nRHS\n")
    with pytest.warns(NestedspWarning, match="'LATE' has no bounds"):
        assert core_of(tmp_path, text).integer.tolist() == [False, False, True, True]
    with pytest.warns(NestedspWarning, match="'LATE' has no bounds"):
        core = core_of(tmp_path, text, relax_integers=True)
    assert core.upper.tolist() == [INF, INF, 10, INF]
    assert core.integer is None


def test_explicit_time_sorts_an_unsorted_core(tmp_path):
    late = "    LATE      COST      4.0            DEM3      1.0\n"
    text = CORE.replace(late, "").replace("COLUMNS\n", "COLUMNS\n" + late)
    text = text.replace(" G  DEM3\n", "").replace("ROWS\n", "ROWS\n G  DEM3\n")
    assert_same(read(tmp_path, text, EXPLICIT_TIME), read(tmp_path))


def test_periods_without_rows_or_columns(tmp_path):
    stem = save(tmp_path, time=TIME.replace("SELL      DEM2", "SELL      CAP"))
    assert read_core(f"{stem}.cor", f"{stem}.tim").row_start.tolist() == [0, 0, 3, 4]
    save(tmp_path, time=EXPLICIT_TIME.replace("LATE      T3", "LATE      T2"))
    assert read_core(f"{stem}.cor", f"{stem}.tim").column_start.tolist() == [0, 1, 4, 4]


def test_rows_follow_their_latest_column_unless_assigned(tmp_path):
    stages = {"LATE": 2, "BUY": 0, "SELL": 1, "KEEP": 1}
    assert core_of(tmp_path, CORE, stages).row_start.tolist() == [0, 1, 3, 4]
    core = core_of(tmp_path, CORE, stages, row_stages={"CAP": 2})
    assert core.row_names == ("DEM2", "BAL2", "CAP", "DEM3")


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ({"BUY": 0}, "no stage is given for column 'SELL'"),
        ({"BUYS": 0}, "Did you mean 'BUY'"),
        (lambda name: 0.5, "whole number"),
        (lambda name: 10**9, "past the limit"),
    ],
)
def test_bad_stage_assignments(tmp_path, stages, message):
    with pytest.raises(InputError, match=message):
        core_of(tmp_path, CORE, stages)


def random_lp(seed):
    rng = np.random.default_rng(seed)
    ends = [(0, INF), (-INF, INF), (-INF, -1.5), (-2.5, 4), (3, 3), (1.25, INF), (0, 7), (-INF, 2)]
    rows = [(-INF, 3.5), (-1, INF), (2, 2), (0, 0), (-4, 6.5)]
    matrix = rng.normal(size=(10, 16)).round(5) * (rng.random((10, 16)) < 0.4)
    matrix[:, 0] = matrix[0] = 1
    return rng.normal(size=16).round(4), ends * 2, rows * 2, matrix


def by_highs(path, cost, ends, rows, matrix, maximize):
    highs = highspy.Highs()
    highs.silent()
    for price, (lower, upper) in zip(cost, ends, strict=True):
        highs.addCol(price, lower, upper, 0, [], [])
    for (lower, upper), row in zip(rows, matrix, strict=True):
        highs.addRow(lower, upper, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    for column in (0, 6):
        highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    highs.changeObjectiveOffset(2.5)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if maximize else 1))
    highs.writeModel(str(path))


def finite(pair):
    return tuple(end if math.isfinite(end) else None for end in pair)


def by_pulp(path, cost, ends, rows, matrix, maximize):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("random", pulp.LpMaximize if maximize else pulp.LpMinimize)
    kinds = [pulp.LpInteger if j in (0, 6) else pulp.LpContinuous for j in range(len(ends))]
    # From PuLP 4 on, only the problem can make a variable.
    variable = getattr(model, "add_variable", pulp.LpVariable)
    x = [variable(f"flow_(a,{j})", *finite(ends[j]), kinds[j]) for j in range(len(ends))]
    model += pulp.lpDot(cost.tolist(), x)
    for (lower, upper), row in zip(rows, matrix.tolist(), strict=True):
        total = pulp.lpDot(row, x)
        model += (
            total == lower if lower == upper else total <= upper if upper < INF else total >= lower
        )
    model.writeMPS(str(path), with_objsense=maximize)


def by_pyomo(path, cost, ends, rows, matrix, maximize):
    pyomo = pytest.importorskip("pyomo.environ")
    model = pyomo.ConcreteModel("a random model")
    model.x = pyomo.Var(range(len(ends)), bounds=lambda _, j: finite(ends[j]))
    model.x[0].domain = model.x[6].domain = pyomo.Integers

    def dot(row):
        return sum(value * model.x[j] for j, value in enumerate(row.tolist()) if value)

    model.goal = pyomo.Objective(expr=dot(cost) + 2.5, sense=-1 if maximize else 1)
    model.rows = pyomo.ConstraintList()
    for (lower, upper), row in zip(map(finite, rows), matrix, strict=True):
        model.rows.add(dot(row) == lower if lower == upper else (lower, dot(row), upper))
    model.write(str(path), io_options={"symbolic_solver_labels": True})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("write", [by_highs, by_pulp, by_pyomo])
def test_agrees_with_the_reader_of_highs(tmp_path, write, maximize):
    path = tmp_path / "lp.mps"
    write(path, *random_lp(int(maximize)), maximize)
    core = read_core(path, lambda name: 0, relax_integers=True)
    assert core.maximize == maximize
    assert_as_highs_reads(path, core)
