"""Writing SMPS and the extensive form, checked by reading back and by other solvers."""

import bz2
import gzip
import lzma
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse import eye_array

from nestedsp.errors import InputError, TooLargeError
from nestedsp.examples import forest, hydro, pension
from nestedsp.formats.smps import read_smps, write_extensive, write_smps
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.explicit import TreeProcess
from tests.support import reference
from tests.support.random_problems import random_problem
from tests.support.smps_samples import (
    SECTIONS,
    TIME,
    assert_same,
    labels,
    read,
    read_quietly,
    stoch,
)

BREWERY = Path(__file__).parents[2] / "examples" / "brewery"


def copied(problem, folder):
    return read_quietly(*write_smps(problem, folder / "copy"))


def solved_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs


def test_random_problems_read_back_the_same(tmp_path):
    sections = set()
    for seed in range(80):
        problem = random_problem(seed)
        copy = copied(problem, tmp_path)
        assert_same(problem, copy)
        for names in ("stage_names", "row_names", "column_names", "objective_name", "name"):
            assert getattr(copy.core, names) == getattr(problem.core, names)
        sections |= {(tmp_path / f"copy.{x}").read_text().split("\n")[1] for x in ("tim", "sto")}
    assert len(sections) == 4  # both forms of time file, SCENARIOS and NODES


@pytest.mark.parametrize("example", [forest, hydro, pension])
def test_python_models_read_back_the_same(tmp_path, example):
    model = example.model(stages=3, branching=3)
    assert_same(model.problem(), copied(model, tmp_path))


@pytest.mark.parametrize("kind", ["indep", "blocks", "scenarios", "nodes"])
def test_each_finite_section_reads_back_the_same(tmp_path, kind):
    problem = read(tmp_path, stoch=stoch(SECTIONS[kind]))
    copy = copied(problem, tmp_path)
    assert_same(problem, copy)
    assert type(copy.process) is type(problem.process)


@pytest.mark.parametrize("kind", ["continuous", "mvnormal"])
def test_continuous_data_read_back_the_same(tmp_path, kind):
    def path(problem):
        history, values = [], {}
        for stage in range(3):
            draws = problem.process.conditional(history).simulate(np.random.default_rng(stage), 1)
            drawn = problem.process.values(history, draws)[0]
            values.update(zip(labels(problem.core, stage), drawn, strict=True))
            history.append(draws[0])
        return values

    problem = read(tmp_path, stoch=stoch(SECTIONS[kind]))
    assert path(copied(problem, tmp_path)) == path(problem)


def test_probabilities_that_underflow_survive(tmp_path):
    problem = read(tmp_path)
    tree = replace(problem.tree(), probability=np.array([1, 1e-200, 1, 1e-200, 1, 1]))
    problem = replace(problem, process=TreeProcess(tree))
    assert_same(problem, copied(problem, tmp_path))


AWKWARD = [
    *("RHS", "BND", "RNG", "SC", "BL", "UP", "ROWS", "PERIODS", "ENDATA", "NAME", "'MARKER'"),
    *("ROOT", "$x", "*x", "=1+1", "1", "a_1", "a", "a b", "a_b", "a\nb", "x" * 300),
]
NAMES = st.lists(st.sampled_from(AWKWARD) | st.text(max_size=4), min_size=12, max_size=12)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(NAMES)
@example(["RHS"] * 12)
@example(["RNG"] * 12)
def test_any_names_are_safe(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("names")
    problem = read(folder, stoch=stoch(SECTIONS["blocks"]))
    core = replace(
        problem.core,
        name=names[0],
        objective_name=names[0],
        column_names=tuple(names[1:5]),
        row_names=tuple(names[5:9]),
        stage_names=tuple(names[9:]),
    )
    tree = problem.tree()
    listed = TreeProcess(replace(tree, names=tuple(names[: len(tree)])))
    for process in (problem.process, listed):
        assert_same(problem, copied(Problem(core, process), folder))
    write_extensive(replace(problem, core=core), folder / "all.mps")
    optimum = solved_by_highs(folder / "all.mps").getObjectiveValue()
    assert optimum == pytest.approx(reference.extensive(problem).objective)


def test_the_extensive_form_has_the_optimum_with_sense_and_constant(tmp_path):
    for seed in range(40):
        problem = random_problem(seed, solvable=True)
        write_extensive(problem, tmp_path / "all.mps")
        optimum = solved_by_highs(tmp_path / "all.mps").getObjectiveValue()
        assert optimum == pytest.approx(reference.extensive(problem).objective, abs=1e-7)


@pytest.mark.parametrize(("suffix", "packer"), [("gz", gzip), ("bz2", bz2), ("XZ", lzma)])
def test_the_extensive_form_names_nodes_and_may_be_packed(tmp_path, suffix, packer):
    for name in ("all.mps", f"all.mps.{suffix}"):
        write_extensive(read(tmp_path), tmp_path / name)
    names = solved_by_highs(tmp_path / "all.mps").getLp().col_names_
    assert names[:4] == ["BUY_0", "SELL_1", "KEEP_1", "SELL_2"]
    unpacked = packer.decompress((tmp_path / f"all.mps.{suffix}").read_bytes())
    assert unpacked == (tmp_path / "all.mps").read_bytes()


def test_the_example_has_its_optimum(tmp_path):
    problem = read_smps(BREWERY)
    write_extensive(problem, tmp_path / "all.mps")
    assert problem.process.node_counts() == [1, 6, 48, 432]
    assert solved_by_highs(tmp_path / "all.mps").getObjectiveValue() == pytest.approx(-100805.5206)


@pytest.mark.parametrize("listed", [False, True])
def test_scip_reads_what_we_write(tmp_path, listed):
    scip = pytest.importorskip("pyscipopt").Model()
    # Two periods, random right-hand sides and no ranges: SCIP misreads more than that.
    text = stoch(SECTIONS["indep"].replace("LATE      COST", "RHS DEM3").replace("T3", "T2"))
    problem = read(tmp_path, time=TIME.replace("    LATE", "*"), stoch=text)
    core = replace(problem.core, range=np.full(4, np.nan))
    problem = Problem(core, TreeProcess(problem.tree()) if listed else problem.process)
    assert len(write_smps(problem, tmp_path / "copy.smps")) == 4
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "copy.smps"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(reference.extensive(problem).objective)


def test_a_failed_write_leaves_all_three_files(tmp_path):
    problem = read(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(TooLargeError):
        write_smps(replace(problem, max_nodes=2), tmp_path / "shop")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    with pytest.raises(InputError, match="is a folder"):
        write_smps(problem, f"{tmp_path}/")


def test_a_tree_2000_stages_deep_reads_back_the_same(tmp_path):
    stages = 2000
    names, ones = tuple(f"s{t}" for t in range(stages)), np.ones(stages)
    core = Core(
        *("deep", "cost", names, names, names, np.arange(stages + 1), np.arange(stages + 1)),
        *(ones, 0 * ones, 9 * ones, ones.astype(int), ones, np.nan * ones),
        (eye_array(stages) + eye_array(stages, k=-1)).tocsr(),
        tuple(Entries.of([(Kind.RHS, t, -1)]) for t in range(stages)),
    )
    problem = Problem(core, TreeProcess(Tree.path([[t + 2.0] for t in range(stages)])))
    assert_same(problem, copied(problem, tmp_path))
