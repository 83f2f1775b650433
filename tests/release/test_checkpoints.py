"""Runs that release 0.1.0 left half done open whole, and resume to the right answer."""

import gzip
from pathlib import Path

import h5py
import pytest

import nestedsp
from tests.release.models import optimum, store, wait_and_see

FOLDER = Path(__file__).with_name("checkpoints")
BREWERY = -100805.520589
"""The example's optimum, from its extensive form."""


@pytest.fixture
def unpack(tmp_path):
    def unpacked(name):
        path = tmp_path / f"{name}.h5"
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.h5.gz").read_bytes()))
        return path

    return unpacked


def resumed(path, **options):
    """The result before and after resuming. The file must then hold the latter."""
    before = nestedsp.load_result(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert before.iterations == file["result"].attrs["iterations"]
        assert before.lower_bound == file["result"].attrs["lower_bound"]
    assert before.status == "interrupted"
    result = nestedsp.resume(path, **{"threads": 2, "checkpoint_every": 1e9} | options)
    assert nestedsp.load_result(path).to_dict() == result.to_dict()
    return before, result


@pytest.mark.parametrize("name", ["two-levels", "extensive", "deep-forward", "deep-back"])
def test_solve(name, unpack):
    before, result = resumed(unpack(f"solve-{name}"))
    expected = pytest.approx(optimum() if "deep" in name else BREWERY, rel=2e-6)
    assert (result.status, result.objective) == ("optimal", expected)
    assert result.solution.node(0).value == expected
    assert result.bounds[: len(before.bounds)] == before.bounds


@pytest.mark.parametrize("name", ["solve-two-levels", "solve-deep-forward", "solve-deep-back"])
def test_the_saved_cuts_are_kept(name, unpack):
    before, result = resumed(unpack(name))
    assert result.bounds[len(before.bounds)].cuts >= before.bounds[-1].cuts > 0


@pytest.mark.parametrize("name", ["evpi-analysis", "evpi-extensive"])
def test_evpi(name, unpack):
    before, result = resumed(unpack(name), model=store(6))
    assert (before.evpi, result.status, result.iterations) == (None, "optimal", before.iterations)
    assert result.objective == pytest.approx(optimum(6), rel=2e-6)
    assert result.wait_and_see == pytest.approx(wait_and_see(6), rel=2e-6)


@pytest.mark.parametrize("name", ["sample-growing", "sample-python"])
def test_sample_grows_into_the_whole_tree(name, unpack):
    model = store(memory=0.3) if name == "sample-python" else None
    before, result = resumed(unpack(name), model=model)
    assert result.history[: len(before.history)] == before.history
    assert before.scenarios < result.scenarios
    assert result.objective == pytest.approx(optimum(memory=0.3) if model else BREWERY, rel=2e-6)


def test_sample_refuses_another_model(unpack):
    with pytest.raises(nestedsp.CheckpointError, match="differs"):
        nestedsp.resume(unpack("sample-python"), model=store(memory=0.2))


def test_sample_ends_its_validation(unpack):
    before, result = resumed(unpack("sample-validation"))
    assert (result.status, result.history) == ("sampled", before.history)
    found = result.validation
    assert (found.paths, found.trees, found.infeasible_paths) == (40, 4, 0)
    lower, upper = found.lower, found.upper
    assert lower.mean - lower.half_width < BREWERY < upper.mean + upper.half_width
