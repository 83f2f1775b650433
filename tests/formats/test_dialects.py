"""Files as other tools write them: senses, constants, repeated values and other formats."""

import pytest

import nestedsp
from nestedsp import InputError, NestedspWarning, UnsupportedError
from tests.support.reference import extensive
from tests.support.smps_samples import assert_same, read, save, stoch

CORE = """\
NAME SHOP
ROWS
 N COST
 L ROOM
 L STOCK
 L DEMAND
COLUMNS
    BUY COST 1 ROOM 1
    BUY STOCK -1
    SELL COST -3 STOCK 1
    SELL DEMAND 1
RHS
    RHS ROOM 200 DEMAND 100
ENDATA
"""
TIME = "TIME SHOP\nPERIODS\n    BUY ROOM T1\n    SELL STOCK T2\nENDATA\n"
BLOCKS = "BLOCKS\n BL B T2 0.5\n RHS DEMAND 60\n{} BL B T2 0.5\n RHS DEMAND 140\n{}"
SCENARIOS = "SCENARIOS\n SC A ROOT 0.5 T2\n RHS DEMAND 60\n{} SC B ROOT 0.5 T2\n RHS DEMAND 140\n{}"
PLAIN = BLOCKS.format("", "")
GLPK = "* Problem:    m\n* Class:      LP\n* Rows:       4\n* Columns:    2\n*\n"
CPLEX = "* ENCODING=ISO-8859-1\n"
LP = "\\* a shop *\\\n\nmin\nCOST: +1 BUY -3 SELL\ns.t.\nROOM: +1 BUY <= 200\nend\n"


def optimum(folder, core=CORE, sections=PLAIN, **options):
    return extensive(read(folder, core, TIME, stoch(sections), **options)).objective


def repeating(first, second):
    a, b = f" BUY COST {first}\n", f" BUY COST {second}\n"
    return [
        BLOCKS.format(a, b),
        SCENARIOS.format(a, b),
        f"{BLOCKS.format(a, '')}BLOCKS\n BL C T2 1\n{b}",
        *(f"{PLAIN}INDEP\n{a[:-1]} {t} 0.5\n{b[:-1]} {t} 0.5\n" for t in ("", "T1", "T2")),
        f"{BLOCKS.format(a, '')}BLOCKS LINTR\n BL C T2\n{b}",
    ]


@pytest.mark.parametrize(
    "sections", [*repeating(1, 1.0), BLOCKS.format("", " RHS ROOM 200\n BUY ROOM 1\n")]
)
def test_a_first_stage_value_may_be_repeated(tmp_path, sections):
    problem = read(tmp_path, CORE, TIME, stoch(sections))
    assert (problem.scenarios, nestedsp.solve(problem).objective) == (2, pytest.approx(-160))
    nestedsp.write_smps(problem, tmp_path / "copy")
    assert_same(nestedsp.read_smps(tmp_path / "copy"), problem)


@pytest.mark.parametrize("sections", repeating(2, 2))
def test_a_value_that_all_outcomes_share_replaces_the_cores(tmp_path, sections):
    with pytest.warns(NestedspWarning, match="cost of 'BUY' is 2 in every outcome"):
        assert optimum(tmp_path, sections=sections) == pytest.approx(-60)


@pytest.mark.parametrize(
    "sections",
    [*repeating(1, 2), BLOCKS.format("", " BUY COST 2\n"), SCENARIOS.format(" BUY COST 2\n", "")],
)
def test_a_first_stage_value_may_not_vary(tmp_path, sections):
    with pytest.raises(InputError, match=r"cost of 'BUY'|first period"):
        optimum(tmp_path, sections=sections)


def test_glpks_constant_has_the_other_sign(tmp_path):
    core = CORE.replace("ENDATA", "    RHS COST 7\nENDATA")
    assert optimum(tmp_path, core) == pytest.approx(-167)
    assert optimum(tmp_path, GLPK + CORE) == pytest.approx(-160)
    random = " RHS COST 10\n", " RHS COST 30\n"
    for form, constant in (PLAIN, 7), (BLOCKS, 20), (SCENARIOS, 20):
        with pytest.warns(NestedspWarning, match="GLPK's, so the objective's constant is 7"):
            found = optimum(tmp_path, GLPK + core, form.format(*random))
        assert found == pytest.approx(constant - 160)


@pytest.mark.parametrize(
    ("comment", "tool"),
    [
        (CPLEX, "CPLEX"),
        ("* Max problem is converted into Min one\n", "Gurobi"),
        ("*SENSE:Minimize\n", "PuLP"),
    ],
)
def test_maximising_costs_that_were_negated_warns(tmp_path, comment, tool):
    with pytest.warns(NestedspWarning, match=f"{tool} wrote this as a minimisation"):
        assert optimum(tmp_path, comment + CORE, maximize=True) == pytest.approx(200)


@pytest.mark.parametrize("run", [nestedsp.solve, nestedsp.evpi, nestedsp.sample])
@pytest.mark.parametrize(
    ("header", "hints"), [("", 1), (GLPK, 1), ("OBJSENSE MIN\n", 0), (CPLEX, 0)]
)
def test_an_unbounded_problem_without_a_sense_suggests_maximize(tmp_path, run, header, hints):
    core = header + CORE.replace("COST 1 ROOM 1", "COST -1")
    result = run(save(tmp_path, core, TIME, stoch(PLAIN)), checkpoint=tmp_path / "run.h5")
    assert (result.status, result.message.count("--maximize")) == ("unbounded", hints)
    saved = nestedsp.load_result(tmp_path / "run.h5")
    assert (saved.message, saved.core.sense_assumed) == (result.message, bool(hints))


@pytest.mark.parametrize("keyword", ["CHANCE", "ICC", "  chance", "ROBUST"])
@pytest.mark.parametrize("periods", [" BUY COST T1\n", ""])
def test_a_refused_section_is_named_before_what_follows_from_it(tmp_path, keyword, periods):
    sections = f"INDEP UNIFORM\n RHS DEMAND 60 T1 140\n{keyword}\n L CC DEMAND 0.9\n"
    with pytest.raises(UnsupportedError, match=f"sto:4: {keyword.strip().upper()} sections"):
        read(tmp_path, CORE, f"TIME\nPERIODS\n{periods}ENDATA\n", stoch(sections))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LP, "LP format"),
        ("\\Problem name: a\nMaximize\n obj: x\nSubject To\n c: x <= 1\nEnd\n", "LP format"),
        ("! shop\nMAX 2 X + 3 Y\nST\n X + Y < 4\nEND\n", "LP format"),
        ("/* shop */\nmax: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve's LP format"),
        ("* shop\nBEGINMODEL SHOP\nVARIABLES\n X 0 0 1 C\nOBJECTIVES\nENDMODEL\n", "LINDO's MPI"),
        ("MODEL:\nMAX = 2 * X;\nEND\n", "LINGO"),
        ("var x >= 0;\nmaximize gain: x;\n", "AMPL or MathProg"),
        ("g3 1 1 0\t# problem shop\n 2 1 1 0 0\n", "AMPL's NL"),
        ("Variables x, z;\ne.. z =e= x;\n", "GAMS"),
        ("p lp max 3 2 5\nn p m\n", "GLPK's own"),
        ('<?xml version="1.0"?>\n<osil/>\n', "XML"),
        ('{\n  "variables": []\n}\n', "JSON"),
        ("import pulp\n", "Python"),
    ],
)
def test_a_core_in_another_format_is_named(tmp_path, text, name):
    with pytest.raises(UnsupportedError, match=f"is in {name}.* MPS format"):
        optimum(tmp_path, text)


@pytest.mark.parametrize(
    "names", [["shop"], ["."], ["shop.lp"], ["shop.lp", "shop.tim", "shop.sto"]]
)
def test_an_lp_file_is_named_however_it_is_given(tmp_path, names):
    save(tmp_path, LP, TIME, stoch(PLAIN))
    (tmp_path / "shop.cor").rename(tmp_path / "shop.lp")
    with pytest.raises(UnsupportedError, match=r"shop\.lp:3: this file is in LP format"):
        nestedsp.read_smps(*(tmp_path / name for name in names))


def test_a_faulty_mps_file_is_not_taken_for_another_format(tmp_path):
    with pytest.raises(InputError, match="unknown row 'ROM'"):
        optimum(tmp_path, CORE.replace("SELL", "MAX").replace("RHS ROOM", "RHS ROM"))
