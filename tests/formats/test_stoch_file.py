"""Each kind of stoch section, against values worked out by hand."""

import math
import re

import numpy as np
import pytest
from scipy import stats

from nestedsp.errors import InputError, NestedspWarning, TooLargeError
from tests.support.smps_samples import (
    CORE,
    SECTIONS,
    TIME,
    assert_same,
    extensive_arrays,
    labels,
    node_values,
    read,
    stoch,
)

TWO_PERIODS = re.sub(".*T3\n", "", TIME)


def problem_of(folder, sections, **options):
    return read(folder, stoch=stoch(SECTIONS.get(sections, sections)), **options)


def paths(problem, uniforms):
    """Each entry's values along paths that draw from these uniforms in stage 1."""
    process, root = problem.process, np.zeros(0)
    draws = process.conditional([root]).transform(uniforms)
    later = np.vstack([process.values([root, draw], np.zeros((1, 0))) for draw in draws])
    table = np.hstack([process.values([root], draws), later])
    return dict(zip(labels(problem.core, 1) + labels(problem.core, 2), table.T, strict=True))


def test_indep(tmp_path):
    problem = problem_of(tmp_path, "indep")
    assert problem.tree().weight.tolist() == [1, 0.25, 0.75, 0.125, 0.125, 0.375, 0.375]
    assert node_values(problem, "RHS DEM2") == [4, 7]
    assert node_values(problem, "COST LATE") == [3, 5, 3, 5]


def test_blocks_take_what_they_omit_from_the_first_outcome(tmp_path):
    third = " BL MARKET T2 0.1\n    RHS DEM3 1\nINDEP"
    problem = problem_of(tmp_path, SECTIONS["blocks"].replace("0.6", "0.5").replace("INDEP", third))
    assert node_values(problem, "RHS DEM2") == [4, 7, 4]
    assert node_values(problem, "RANGE DEM2") == [1, 1, 1]
    assert node_values(problem, "UPPER KEEP") == [3, 3, 3]
    assert node_values(problem, "RHS DEM3") == [8, 8, 8, 8, 1, 1]
    assert node_values(problem, "MATRIX KEEP DEM3") == [0.45, 0.9] * 3


def test_data_revealed_early_branch_early(tmp_path):
    problem = problem_of(tmp_path, SECTIONS["indep"].replace("T3", "T2"))
    assert problem.process.node_counts() == [1, 4, 4]
    assert node_values(problem, "COST LATE") == [3, 5, 3, 5]


def test_scenarios_inherit_from_their_parent(tmp_path):
    problem = problem_of(tmp_path, "scenarios")
    tree = problem.tree()
    assert tree.parent.tolist() == [-1, 0, 0, 1, 1, 2]
    assert tree.names == ("ROOT", "A", "C", "A", "B", "C")
    assert tree.probability == pytest.approx([1, 0.5, 0.5, 0.4, 0.6, 1])
    assert node_values(problem, "RHS DEM3") == [8, 9, 9]
    assert node_values(problem, "COST LATE") == [5, 5, 5]
    assert node_values(problem, "LOWER KEEP") == [0, 2]
    assert node_values(problem, "UPPER KEEP") == [10, 2]


@pytest.mark.parametrize(("modifier", "values"), [("ADD", [14, 15, 15]), ("MULT", [48, 54, 54])])
def test_modifiers_are_relative_to_the_core(tmp_path, modifier, values):
    text = SECTIONS["scenarios"].replace("DISCRETE", f"DISCRETE {modifier}")
    assert node_values(problem_of(tmp_path, text), "RHS DEM3") == values


def test_scenarios_from_root_share_the_core_until_they_branch(tmp_path):
    text = """SCENARIOS
 SC 1 'ROOT' 0.25 T3\n    RHS DEM3 1
 SC 2 1      0.5  T2\n    RHS DEM2 2
 SC 3 ROOT   0.25 T3\n"""
    problem = problem_of(tmp_path, text)
    assert problem.tree().parent.tolist() == [-1, 0, 0, 1, 1, 2]
    assert node_values(problem, "RHS DEM2") == [5, 2]
    assert node_values(problem, "RHS DEM3") == [1, 6, 1]


def test_a_first_scenario_may_set_the_first_period(tmp_path):
    text = SECTIONS["scenarios"].replace("0.2            T2", "0.2 T1\n    RHS CAP 30")
    assert node_values(problem_of(tmp_path, text), "RHS CAP") == [30]


def test_a_scenario_may_repeat_shared_data(tmp_path):
    text = SECTIONS["scenarios"].replace("DEM3      9.0", "DEM3 9 DEM2 4")
    assert_same(problem_of(tmp_path, text), problem_of(tmp_path, "scenarios"))


def test_scenarios_of_zero_probability_stay(tmp_path):
    text = SECTIONS["scenarios"].replace("0.2", "0").replace("0.3", "0").replace("0.5", "1")
    assert problem_of(tmp_path, text).tree().probability.tolist() == [1, 0, 1, 0.5, 0.5, 1]


def test_a_long_chain_of_parents(tmp_path):
    lines = [f" SC {k + 1} {k} 0.001 T2\n    RHS DEM2 {k}\n" for k in range(1, 1000)]
    text = "SCENARIOS\n SC 1 ROOT 0.001 T2\n    RHS DEM2 0 DEM3 77\n" + "".join(lines)
    problem = problem_of(tmp_path, text)
    assert node_values(problem, "RHS DEM3") == [77] * 1000
    assert [len(table) for table in problem.tree().values] == [1, 1000, 1]


def test_nodes_copy_their_reference(tmp_path):
    problem = problem_of(tmp_path, "nodes")
    assert problem.tree().weight.tolist() == [1, 0.4, 0.6, 0.4, 0.3, 0.3]
    assert node_values(problem, "COST SELL") == [-2.5, -2.5]
    assert node_values(problem, "RHS DEM3") == [6, 8, 8]
    assert node_values(problem, "COST LATE") == [4, 4, 5]
    assert_same(problem, problem_of(tmp_path, SECTIONS["nodes"].replace("'ROOT'", "")))


def test_a_branch_of_nodes_may_end_early(tmp_path):
    with pytest.warns(NestedspWarning, match="ends at node 'LOW'"):
        problem = problem_of(tmp_path, re.sub(" CP L1.*\n", "", SECTIONS["nodes"]))
    assert (len(problem.tree()), problem.scenarios) == (5, 3)


def test_a_random_objective_constant_replaces_the_cores(tmp_path):
    core = CORE.replace("RANGES", "    RHS COST -100\nRANGES")
    indep = "INDEP DISCRETE\n    RHS COST -4 T2 0.5\n    RHS COST -8 T2 0.5\n"
    listed = "SCENARIOS\n SC A ROOT 0.5 T2\n    RHS COST -4\n SC B ROOT 0.5 T2\n"
    for text, expected in ((indep, 6), (listed, 52), (indep.replace("RETE", "RETE ADD"), 106)):
        assert extensive_arrays(read(tmp_path, core, stoch=stoch(text)))[1] == expected


def test_entries_absent_from_the_core(tmp_path):
    text = "SCENARIOS\n SC A ROOT .5 T3\n    BUY DEM3 2\n    RNG DEM3 1\n SC B ROOT .5 T3\n"
    problem = problem_of(tmp_path, text)
    assert node_values(problem, "MATRIX BUY DEM3") == [2, 0]
    assert node_values(problem, "RANGE DEM3") == [1, math.inf]


def test_continuous_families_match_scipy(tmp_path):
    problem = problem_of(tmp_path, "continuous")
    process, grid = problem.process, np.linspace(0.01, 0.99, 25)
    expected = [
        [stats.norm(5, 0.5), stats.lognorm(0.2, scale=math.exp(2))],
        [stats.uniform(3, 2), stats.gamma(3, scale=2), stats.beta(8, 2)],
    ]
    history = [np.zeros(0)]
    for laws in expected:
        distribution = process.conditional(history)
        assert (distribution.size, distribution.dimension) == (None, len(laws))
        draws = distribution.transform(np.tile(grid[:, None], len(laws)))
        quantiles = np.column_stack([law.ppf(grid) for law in laws])
        np.testing.assert_allclose(process.values(history, draws), quantiles, rtol=1e-9)
        history.append(draws[0])
    assert problem.scenarios is None
    with pytest.raises(TooLargeError, match="nestedsp sample"):
        problem.tree()


@pytest.mark.parametrize(
    ("pairs", "covariance"), [("CR\n    A B 0.5", 3), ("CV\n    B A -2", -2), ("CR\n    A B 1", 6)]
)
def test_mvnormal_has_the_stated_moments(tmp_path, pairs, covariance):
    problem = problem_of(
        tmp_path, SECTIONS["mvnormal"].replace("CR\n    A         B         0.5", pairs)
    )
    # The entries are linear in standard normals, so unit steps give the loadings exactly.
    drawn = paths(problem, stats.norm.cdf(np.eye(3, 2, -1)))
    values = np.column_stack([drawn["RHS DEM2"], drawn["RHS DEM3"]])
    loadings = values[1:] - values[0]
    assert values[0] == pytest.approx([5, 6])
    np.testing.assert_allclose(loadings.T @ loadings, [[4, covariance], [covariance, 9]])


def test_lintr_combines_named_and_inline_variables(tmp_path):
    drawn = paths(problem_of(tmp_path, "lintr"), stats.qmc.Sobol(4, seed=0).random(4096))
    values = [drawn["RHS DEM2"], drawn["RHS DEM3"]]
    assert np.mean(values, axis=1) == pytest.approx([5 + 1, 6 + 3 + 1], abs=0.01)
    np.testing.assert_allclose(np.cov(values), [[4 + 4, -3], [-3, 9 + 3]], atol=0.08)


def test_each_block_gets_its_own_copy_of_a_named_variable(tmp_path):
    text = """DISTRIB DISCRETE\n    U 1 0.5\n    U 2 0.5\nBLOCKS LINTR MULTIPLY
 BL A T2\n    RHS DEM2 1\n RV U\n    RHS DEM2 1
 BL B T2\n    RHS DEM3 0\n RV U\n    RHS DEM3 1\n RV U\n    RHS DEM3 2\n"""
    problem = problem_of(tmp_path, text)
    assert node_values(problem, "RHS DEM2") == [10, 10, 15, 15]
    assert node_values(problem, "RHS DEM3") == [18, 36, 18, 36]


def test_probability_modes(tmp_path):
    near, far = (SECTIONS["indep"].replace("0.75", p) for p in ("0.74", "0.25"))
    with pytest.warns(NestedspWarning, match=r"sum to 0.99, and are normalised"):
        assert problem_of(tmp_path, near).tree().weight[1] == pytest.approx(0.25 / 0.99)
    with pytest.warns(NestedspWarning, match="used as written"):
        assert problem_of(tmp_path, near, probabilities="as-written").tree().weight[2] == 0.74
    assert problem_of(tmp_path, far, probabilities="normalise").tree().weight[1] == 0.5
    with pytest.raises(InputError, match="is for INDEP and BLOCKS"):
        problem_of(
            tmp_path, SECTIONS["scenarios"].replace("0.2", "0.19"), probabilities="as-written"
        )
    with pytest.raises(InputError, match="must be one of"):
        problem_of(tmp_path, near, probabilities="guess")


def test_two_periods_need_no_period_name(tmp_path):
    text = "BLOCKS DISCRETE\n BL B {0} .5\n    RHS DEM2 1\n BL B {0} .5\n    RHS DEM2 2\n"
    named = read(tmp_path, time=TWO_PERIODS, stoch=stoch(text.format("T2")))
    assert_same(read(tmp_path, time=TWO_PERIODS, stoch=stoch(text.format(""))), named)
    with pytest.warns(NestedspWarning, match="no period 'LATER'; using 'T2'"):
        assert_same(read(tmp_path, time=TWO_PERIODS, stoch=stoch(text.format("LATER"))), named)


def test_a_split_number_is_not_taken_for_a_period(tmp_path):
    with pytest.raises(InputError, match="unknown period '000'"):
        read(tmp_path, time=TWO_PERIODS, stoch=stoch("INDEP DISCRETE\n    RHS DEM2 1 000 1.0\n"))


def test_a_core_without_rhs_set_admits_one_name_for_it(tmp_path):
    core = re.sub("    RHS .*\n", "", CORE)
    text = stoch(SECTIONS["indep"].replace("RHS ", "RIGHT "))
    with pytest.warns(NestedspWarning, match="'RIGHT' is no column"):
        assert node_values(read(tmp_path, core, stoch=text), "RHS DEM2") == [4, 7]
    with pytest.raises(InputError, match="Did you mean 'LATE'"):
        read(tmp_path, core, stoch=text.replace("LATE", "LATES"))


def test_no_random_data(tmp_path):
    with pytest.warns(NestedspWarning, match="no random data"):
        assert len(problem_of(tmp_path, "").tree()) == 3
