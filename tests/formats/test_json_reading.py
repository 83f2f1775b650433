"""StochOptFormat and MSPFormat files give the problem that they state."""

import bz2
import gzip
import json
import lzma
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.optimize import milp

import nestedsp
from nestedsp import NestedspWarning
from nestedsp.api.problems import read_problem
from nestedsp.checkpoint.codec import read_state
from nestedsp.checkpoint.problem import process_from
from nestedsp.problem.unlisted import process_lattice
from tests.support import json_samples as samples
from tests.support.command_line import invoke
from tests.support.json_samples import read, read_quietly, save
from tests.support.reference import build, extensive

pytestmark = pytest.mark.filterwarnings("error")
PUBLIC = Path(os.environ.get("NESTEDSP_PROBLEMS", ""), "json")
needs_problems = pytest.mark.skipif(
    "NESTEDSP_PROBLEMS" not in os.environ, reason="needs NESTEDSP_PROBLEMS"
)


def assert_optimum(problem, expected):
    assert extensive(problem).objective == pytest.approx(expected, rel=1e-7, abs=1e-7)
    result = nestedsp.solve(problem, method="benders", aggregate="none")
    assert result.status == ("infeasible" if expected is None else "optimal")
    assert result.objective == pytest.approx(expected, rel=1e-5, abs=1e-5)
    tree = problem.tree()
    assert problem.scenarios == tree.scenarios
    assert problem.process.node_counts() == np.bincount(tree.stage).tolist()


def integer_optimum(problem):
    core, tree = problem.core, problem.tree()
    form, whole = (
        build(core, tree),
        np.zeros(len(core.cost)) if core.integer is None else core.integer,
    )
    found = milp(
        form.sign * form.cost,
        integrality=np.concatenate([whole[core.columns(stage)] for stage in tree.stage]),
        bounds=(form.lower, form.upper),
        constraints=[(form.matrix, form.row_lower, form.row_upper)] if len(form.matrix) else [],
        options={"mip_rel_gap": 1e-9},
    )
    return form.sign * found.fun + form.constant if found.status == 0 else None


@pytest.mark.parametrize("seed", range(40))
def test_random_policy_graphs(seed, tmp_path):
    document = samples.random_sof(seed)
    versioned = samples.older(document, seed % 3) if seed % 3 else document
    problem = read_quietly(tmp_path, versioned, relax_integers=True)
    assert_optimum(problem, samples.sof_optimum(document))


@pytest.mark.parametrize("seed", range(20))
def test_random_policy_graphs_keep_their_integers(seed, tmp_path):
    document = samples.random_sof(seed)
    found = integer_optimum(read_quietly(tmp_path, document))
    assert found == pytest.approx(samples.sof_optimum(document, relax=False), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_random_lattices(seed, tmp_path):
    documents = samples.random_msp(seed)
    assert_optimum(read_quietly(tmp_path, *documents), samples.msp_optimum(*documents))


@needs_problems
@pytest.mark.parametrize(
    ("names", "optimum"),
    [
        ("news_vendor.sof.json", 5),
        ("electric.sof.json", 381.8533333),
        ("electric.problem.json", 381.8533333),
        ("electric-tree.lattice.json electric.problem.json", 393.76),
        ("hydro_thermal.problem.json", 8333.333333),
        ("sldp_example_two_2.sof.json.gz", -58.096154),
        ("sldp_example_two_3.sof.json.gz", -61.961254),
        ("sldp_example_two_6.sof.json.gz", -65.541127),
    ],
)
def test_public_optima(names, optimum, tmp_path):
    problem = read_problem([PUBLIC / name for name in names.split()], relax_integers=True)
    assert nestedsp.solve(problem).objective == pytest.approx(optimum, rel=1e-6)
    nestedsp.write_sof(problem, tmp_path / "copy.sof.json")
    assert nestedsp.solve(tmp_path / "copy.sof.json").objective == pytest.approx(optimum, rel=1e-6)


@needs_problems
@pytest.mark.parametrize(("size", "optimum"), [(2, -57), (3, -59.333333)])
def test_public_integer_optima(size, optimum):
    problem = nestedsp.read_sof(PUBLIC / f"sldp_example_two_{size}.sof.json.gz")
    assert integer_optimum(problem) == pytest.approx(optimum)


@needs_problems
def test_the_first_months_of_4ree_have_their_known_optimum(tmp_path):
    document = json.loads(gzip.decompress((PUBLIC / "4ree.sof.json.gz").read_bytes()))
    del document["nodes"]["2"]["successors"]
    found = nestedsp.solve(read_quietly(tmp_path, document)).objective
    assert found == pytest.approx(2725.547013, rel=1e-6)


@needs_problems
@pytest.mark.parametrize(
    ("name", "stages", "integers"),
    [
        ("4ree", 13, 0),
        ("generation_expansion", 5, 25),
        ("user_0001", 25, 216),
        ("vehicle_location", 11, 1260),
    ],
)
def test_long_public_problems_have_one_future_a_stage(name, stages, integers):
    problem = nestedsp.read_sof(PUBLIC / f"{name}.sof.json.gz")
    assert problem.core.stages == stages
    assert np.count_nonzero(problem.core.integer) == integers
    assert all(len(x.edge_count) == 1 for x in process_lattice(problem.process, stages))


@pytest.mark.parametrize("minor", [1, 2, None])
def test_validation_scenarios_are_draws(minor, tmp_path):
    process = read(
        tmp_path, samples.older(samples.shop(), minor) if minor else samples.shop()
    ).process
    first, second = process.validation
    assert process.draw_names(1) == ("node", "demand")
    assert (first.tolist(), second.tolist()) == ([[0]], [[0, 9]])
    assert process.values([first[0]], second).tolist() == [[9]]


def test_validation_scenarios_may_end_early_and_those_off_the_graph_are_named(tmp_path):
    document = samples.shop()
    document["validation_scenarios"] = [[{"node": "day"}], [{"node": "morning"}]]
    with pytest.warns(NestedspWarning, match=r"validation_scenarios\[0\]\[0\]: no path has"):
        first, second = read(tmp_path, document).process.validation
    assert first.tolist() == [[0]]
    assert np.isnan(second).all()


def test_a_shared_shortfall_of_probability_discounts(tmp_path):
    document = samples.shop()
    document["nodes"]["morning"]["successors"]["day"] = 0.99
    problem = read(tmp_path, document)
    assert problem.scenarios == 2
    assert nestedsp.solve(problem).objective == pytest.approx(0.99 * 15 - 10)
    normalised = read(tmp_path, document, probabilities="normalise")
    assert nestedsp.solve(normalised).objective == pytest.approx(5)


def test_a_random_start_has_the_opening_state_before_it(tmp_path):
    document = samples.shop()
    document["root"] = {"state_variables": {"stock": 12}, "successors": {"day": 1}}
    del document["nodes"]["morning"], document["validation_scenarios"]
    problem = read(tmp_path, document)
    result = nestedsp.solve(problem)
    assert problem.core.stage_names == ("start", "0")
    assert result.first_stage == {"stock@start": 12}
    assert result.objective == pytest.approx(1.5 * (0.4 * 10 + 0.6 * 12))


def test_the_rarer_sense_is_negated(tmp_path):
    document = samples.shop()
    objective = {"sense": "min", "function": samples.affine(sold=-1.5)}
    document["subproblems"]["sell"]["subproblem"]["objective"] = objective
    with pytest.warns(NestedspWarning, match="objectives with min are negated"):
        assert nestedsp.solve(read(tmp_path, document)).objective == pytest.approx(5)


def test_an_empty_interval_is_infeasible(tmp_path):
    document = samples.shop()
    empty = samples.constraint(samples.affine(kept=1), "Interval", lower=3, upper=2)
    document["subproblems"]["buy"]["subproblem"]["constraints"].append(empty)
    assert nestedsp.solve(read(tmp_path, document)).status == "infeasible"


def test_binary_variables_lie_within_their_bounds_and_one(tmp_path):
    problem, lattice = samples.msp_shop()
    problem["variables"][1] = samples.variable(
        "sold", 1, 5, ub=[{"ADD": "demand"}, {"ADD": -9.5}], kind="BINARY"
    )
    assert integer_optimum(read(tmp_path, problem, lattice)) == pytest.approx(2)
    relaxed = read(tmp_path, problem, lattice, relax_integers=True)
    assert nestedsp.solve(relaxed).objective == pytest.approx(3)


def test_a_missing_value_is_zero(tmp_path):
    problem, lattice = samples.msp_shop()
    lattice["low"]["state"] = {}
    with pytest.warns(NestedspWarning, match=r"\$.low.state: 'demand' is missing"):
        assert read(tmp_path, problem, lattice).tree().values[1].tolist() == [[0], [14]]


def test_independent_noise_in_a_full_lattice_has_one_class_and_no_repeats(tmp_path):
    stages, ids = 60, range(20)
    variables = [samples.variable("x", t, 1, lb="d" if t else 0) for t in range(stages)]
    lattice = {
        f"{n}/{t}": {
            "stage": t,
            "state": {"d": n % 2, "idle": n},
            "successors": {f"{(m + n) % 20}/{t + 1}": 0.05 for m in ids if t + 1 < stages},
        }
        for n in ids
        for t in range(stages)
    }
    problem = read(
        tmp_path, {"maximize": False, "variables": variables, "constraints": []}, lattice
    )
    assert (problem.core.stages, problem.scenarios) == (stages, 2 ** (stages - 1))
    assert problem.process.remembered(3).tolist() == [5]
    for transition in process_lattice(problem.process, stages)[1:]:
        assert transition.edge_probability == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(("suffix", "packer"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_a_packed_lattice_is_found_and_may_be_one_long_line(suffix, packer, tmp_path):
    path, lattice = save(tmp_path, *samples.msp_shop()), tmp_path / "shop.lattice.json"
    line = lattice.read_bytes().replace(b"\n", b" " * 5000)
    lattice.unlink()
    lattice.with_name(lattice.name + suffix).write_bytes(packer.compress(line))
    assert nestedsp.solve(path).objective == pytest.approx(5)


@pytest.mark.parametrize("documents", [(samples.shop(),), samples.msp_shop()], ids=["sof", "msp"])
def test_every_command_reads_them(documents, tmp_path):
    path = save(tmp_path, *documents)
    assert invoke("info", path, "--json").json["scenarios"] == 2
    for command in ("solve", "evpi", "sample"):
        assert invoke(command, path, "--json").json["objective"] == pytest.approx(5)
    for name in ("copy.smps", "copy.sof.json", "copy.sof.json.gz"):
        assert invoke("export", path, tmp_path / name).status == 0
        assert nestedsp.solve(tmp_path / name).objective == pytest.approx(5)


def test_no_output_replaces_the_lattice(tmp_path):
    path, lattice = save(tmp_path, *samples.msp_shop()), tmp_path / "shop.lattice.json"
    assert "will not write over" in invoke("solve", path, "--solution", lattice).err
    assert "Is OUT missing?" in invoke("export", path, lattice).err


@pytest.mark.parametrize(
    "document", [samples.shop(), samples.random_sof(4)], ids=["shop", "random"]
)
def test_a_checkpoint_holds_the_whole_process(document, tmp_path):
    problem = read_quietly(tmp_path, document, relax_integers=True)
    (tmp_path / "shop.sof.json").unlink()
    sampled = nestedsp.sample(problem, checkpoint=tmp_path / "run.h5")
    assert nestedsp.resume(tmp_path / "run.h5").objective == sampled.objective
    with h5py.File(tmp_path / "run.h5") as file:
        restored = process_from(read_state(file["problem/process"]))
    np.testing.assert_equal(restored.snapshot(), problem.process.snapshot())
