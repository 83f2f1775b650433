"""Integer columns survive building, scaling, writing and saving."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

import nestedsp
from nestedsp.checkpoint.compare import core_differences
from nestedsp.checkpoint.problem import core_from, core_state
from nestedsp.problem.scaling import scale

MASK = [True, True, False, True, False]


def model():
    model = nestedsp.Model(2)
    now, later = model.stages
    trucks = later.variable("trucks", integer=True, cost=900)
    built = now.variable("built", 2, binary=True, cost=[4e6, 7e6])
    size = now.variable("size", cost=3)
    short = later.variable("short", cost=50)
    now.constrain(size <= 2e6 * built.sum())
    now.constrain(built.sum() <= 1)
    later.constrain(size + 40 * trucks + short >= 1_500_010)
    return model


def test_the_builder_marks_them():
    core = model().problem().core
    assert core.integer.tolist() == MASK
    assert core.upper.tolist() == [1, 1, np.inf, np.inf, np.inf]


@pytest.mark.parametrize("keywords", [{"upper": 2}, {"lower": -1}, {"integer": [True]}])
def test_the_builder_refuses_contradictions(keywords):
    with pytest.raises(nestedsp.ModelError, match="binary"):
        nestedsp.Model(1).stages[0].variable("x", binary=True, **keywords)


def test_scaling_leaves_them_alone():
    problem = model().problem()
    scaled = scale(problem.core, problem.tree())
    assert scaled.column[MASK].tolist() == [1, 1, 1]
    assert scaled.row[1] == 1
    assert scaled.column[2] > 1


def test_files_keep_them(tmp_path):
    core = nestedsp.read_smps(*nestedsp.write_smps(model(), tmp_path / "m")).core
    assert core.integer.tolist() == MASK
    nestedsp.write_extensive(model(), tmp_path / "whole.mps")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "whole.mps"))
    assert [bool(int(kind)) for kind in highs.getLp().integrality_] == MASK
    assert list(highs.getLp().col_upper_) == core.upper.tolist()


def test_checkpoints_keep_and_compare_them():
    core = model().problem().core
    assert core_differences(core, core_from(core_state(core))) == []
    relaxed = replace(core, integer=None)
    assert core_from(core_state(relaxed)).integer is None
    assert core_differences(core, relaxed) == ["built[0] is no longer an integer"]


def test_sample_refuses_them():
    with pytest.raises(nestedsp.UnsupportedError, match=r"(?s)built\[0\].*--relax-integers"):
        nestedsp.sample(model())
