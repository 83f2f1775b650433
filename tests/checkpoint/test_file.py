"""Snapshots come back as they went, and a bad file is refused."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import nestedsp
from nestedsp.checkpoint.file import FORMAT_VERSION, read_checkpoint, write_checkpoint
from tests.support.checkpoints import assert_same
from tests.support.command_line import invoke, write_newsvendor

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
ARRAYS = arrays.arrays(
    st.sampled_from([np.float64, np.int8, np.int64, np.uint64, np.bool_]),
    arrays.array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=3),
)
KEYS = st.from_regex(r"[a-e][a-z_0-9]{0,4}", fullmatch=True)
VALUES = st.recursive(
    SCALARS | ARRAYS | st.dictionaries(st.text(), SCALARS, max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(VALUES)
def test_any_snapshot_comes_back(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "any.h5"
    write_checkpoint(path, {"value": value})
    assert_same(read_checkpoint(path)["value"], value)


def test_a_list_of_like_records_takes_the_same_few_datasets_at_any_length(tmp_path):
    def level(n):
        return {
            "cuts": {"rows": np.ones((n % 3, 2))},
            "seen": n,
            "basis": np.ones(1) if n else None,
        }

    levels, names = [None, *map(level, range(9000))], []
    write_checkpoint(tmp_path / "deep.h5", {"levels": levels})
    with h5py.File(tmp_path / "deep.h5") as file:
        file.visit(names.append)
    assert len(names) == 5
    assert_same(read_checkpoint(tmp_path / "deep.h5")["levels"][::450], levels[::450])


def test_large_values_come_back(tmp_path):
    state = {"text": "é" * 100_000, "array": np.arange(1_500_001.0), "number": 10**81}
    write_checkpoint(tmp_path / "large.h5", {"value": state})
    assert_same(read_checkpoint(tmp_path / "large.h5")["value"], state)


@pytest.fixture
def path(tmp_path):
    nestedsp.solve(write_newsvendor(tmp_path), checkpoint=tmp_path / "run.h5", aggregate="none")
    return tmp_path / "run.h5"


def assert_refused(path, text):
    before = path.read_bytes()
    for command in ("resume", "report"):
        ending = invoke(command, path)
        assert ending.status == 2
        assert text in ending.err
        assert str(path) in ending.err
    assert path.read_bytes() == before


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file(path, share):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    assert_refused(path, "truncated")


def test_a_flipped_bit_is_noticed_or_hits_unused_space(path):
    whole, good, refused = path.read_bytes(), read_checkpoint(path), 0
    rng = np.random.default_rng(5)
    for place in rng.integers(len(whole), size=50):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert_same(read_checkpoint(path), good)
        except nestedsp.CheckpointError:
            refused += 1
    assert refused > 25


@pytest.mark.parametrize("byte", [0, 7])
def test_an_overwritten_array_fails_its_checksum(path, byte):
    with h5py.File(path) as file:
        chunk = file["solution/value"].id.get_chunk_info(0)
    with open(path, "r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes([byte]) * chunk.size)
    assert_refused(path, "checksum")


def test_foreign_files(path):
    path.write_bytes(b"")
    assert_refused(path, "it is empty")
    path.write_text("NAME")
    assert_refused(path, "not an HDF5 file")
    with h5py.File(path, "w") as file:
        file["temperatures"] = [1, 2]
    assert_refused(path, "some other HDF5 file")


def test_a_newer_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert_refused(path, "Upgrade nestedsp")


def test_a_missing_plugin_stops_resuming_but_not_loading(path):
    with h5py.File(path, "r+") as file:
        file["plugins/cuts"].attrs["name"] = "absent:size=2"
    for more in ([], ["--tol", "1e-9"]):
        ending = invoke("resume", path, *more)
        assert ending.status == 2
        assert "needs the cuts plugin 'absent:size=2'" in ending.err
    assert nestedsp.load_result(path).solution.dual("SOLD")[2] == pytest.approx(-0.375)


@pytest.mark.parametrize(
    "edit",
    [
        lambda file: file.pop("problem/core/cost"),
        lambda file: file.update(extra=h5py.ExternalLink("other.h5", "/")),
        lambda file: file.update(extra=file["/"]),
        lambda file: file.create_dataset("extra", (10**12,), "f8", chunks=(10,)),
        lambda file: file.create_dataset("extra", data=[1.0], compression="gzip"),
    ],
    ids=["missing", "link", "loop", "hollow", "filter"],
)
def test_contents_that_nestedsp_never_writes(path, edit):
    with h5py.File(path, "r+") as file:
        edit(file)
    assert_refused(path, "corrupt")


def test_loading_beside_an_open_h5py_file(path):
    with h5py.File(path) as file:
        assert nestedsp.load_result(path).objective == file["result"].attrs["objective"]
