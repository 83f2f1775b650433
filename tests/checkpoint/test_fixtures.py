"""Files of format version 1, which every release must open and resume."""

import shutil
from pathlib import Path

import h5py
import pytest

import nestedsp

FIXTURES = Path(__file__).parent / "fixtures"
OPTIMUM = -100805.520589
"""Of the brewery example, from its extensive form."""


@pytest.mark.parametrize("name", ["v1-evpi.h5", "v1-sample.h5"])
def test_the_result_loads_as_h5py_reads_it(name):
    result = nestedsp.load_result(FIXTURES / name)
    with h5py.File(FIXTURES / name) as file:
        assert file.attrs["format_version"] == 1
        assert result.objective == file["result"].attrs["objective"]
        assert result.first_stage["TANKS"] == file["result/first_stage"][0]
        assert result.solution.node(0).value == file["solution/value"][0]


def test_evpi_goes_on_to_the_optimum(tmp_path):
    path = shutil.copy(FIXTURES / "v1-evpi.h5", tmp_path)
    before = nestedsp.load_result(path)
    assert (before.status, before.iterations) == ("limit", 3)
    assert before.lower_bound < OPTIMUM < before.upper_bound
    result = nestedsp.resume(path, iterations=None)
    assert result.bounds[:3] == before.bounds
    assert result.objective == pytest.approx(OPTIMUM, rel=2e-6)
    assert result.wait_and_see < OPTIMUM


def test_sampling_goes_on_to_the_whole_tree(tmp_path):
    path = shutil.copy(FIXTURES / "v1-sample.h5", tmp_path)
    before = nestedsp.load_result(path)
    assert (before.status, before.stopped_by) == ("sampled", "iterations")
    assert before.validation.paths == 10
    result = nestedsp.resume(path, iterations=None, max_scenarios=None, stochasticity=0, validate=0)
    assert result.history[0] == before.history[0]
    assert result.objective == pytest.approx(OPTIMUM, rel=2e-6)
