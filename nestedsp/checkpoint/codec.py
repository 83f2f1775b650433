"""Writes a snapshot into an HDF5 group, and reads it back without trusting the file.

Text has fixed length throughout, since HDF5 keeps no checksum of variable-length data.
"""

import json
import math
import re
import zlib
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nestedsp.arrays import State, offsets

_ENCODING, _SHAPES, _PRESENT, _CRC = "_encoding", "_shapes", "_present", "_crc32"
_KEY = re.compile(r"[A-Za-z0-9]\w*", re.ASCII)
_CHUNK_BYTES = 2**22
"""Each chunk has a checksum, and is held whole while it is checked."""
_MAX_DEPTH = 32
"""Far deeper than any snapshot, so that a damaged file cannot exhaust the stack."""


def write_state(group: h5py.Group, state: State) -> None:
    for key, value in state.items():
        scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
        _write(group, key, value.item() if scalar else value)


def _write(group: h5py.Group, key: str, value: Any) -> None:
    if value is None:
        group.attrs[key] = h5py.Empty("i1")
    elif isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 2**63):
        group.attrs[key] = value
    elif _is_text(value):
        group.attrs[key] = _text([value]).reshape(())
    elif isinstance(value, np.ndarray):
        _write_array(group, key, value)
    elif _is_record(value):
        write_state(group.create_group(key), value)
    elif isinstance(value, list | tuple) and value and all(map(_is_text, value)):
        _write_array(group, key, _text(value))
    elif isinstance(value, list | tuple) and _holds_array(value):
        _write_list(group, key, value)
    else:
        text = json.dumps(value, default=_plain_number).encode()
        _mark(_write_array(group, key, np.frombuffer(text, dtype=np.uint8)), "json")


def _write_list(group: h5py.Group, key: str, listed: Any) -> None:
    """Writes a list. Like items share datasets, whose number then does not grow with the stages."""
    items = [item for item in listed if item is not None]
    arrays = all(isinstance(item, np.ndarray) for item in items)
    if arrays and len({(item.dtype, item.ndim) for item in items}) == 1:
        made = _write_array(group, key, np.concatenate([item.ravel() for item in items]))
        made.attrs[_SHAPES] = np.array([item.shape for item in items], dtype=np.int64)
    elif all(_is_record(item) and item.keys() == items[0].keys() for item in items):
        made = _mark(group.create_group(key), "records")
        write_state(made, {field: [item[field] for item in items] for field in items[0]})
    else:
        made = _mark(group.create_group(key), "list")
        write_state(made, {str(index): item for index, item in enumerate(items)})
    if len(items) < len(listed):
        made.attrs[_PRESENT] = np.array([item is not None for item in listed], dtype=np.int8)


def _write_array(group: h5py.Group, key: str, array: NDArray[Any]) -> h5py.Dataset:
    if array.dtype.kind not in "biufS":
        raise TypeError(f"{group.name}/{key}: cannot save an array of {array.dtype}")
    if array.size == 0:
        return group.create_dataset(key, data=array)
    # Even chunks, since HDF5 stores the last one in full.
    pieces = math.ceil(array.nbytes / _CHUNK_BYTES)
    chunks = (math.ceil(len(array) / pieces), *array.shape[1:])
    dataset = group.create_dataset(key, data=array, chunks=chunks, fletcher32=True)
    dataset.attrs[_CRC] = _crc(array)
    return dataset


def _crc(array: NDArray[Any]) -> int:
    """A second checksum: Fletcher-32 passes a chunk that a crash has turned into zeros."""
    return zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data)


def _mark(item: h5py.HLObject, encoding: str) -> Any:
    item.attrs[_ENCODING] = np.bytes_(encoding)
    return item


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(k, str) and _KEY.fullmatch(k) for k in value)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _text(strings: Any) -> NDArray[np.bytes_]:
    encoded = np.array([string.encode(errors="surrogatepass") for string in strings])
    return encoded.view(h5py.string_dtype("utf-8", encoded.itemsize))


def _holds_array(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_array, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_array, value))
    return isinstance(value, np.ndarray)


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot save a {type(value).__name__}")


def read_state(group: h5py.Group, seen: set[Any] | None = None) -> State:
    """Reads a snapshot. Raises ValueError for anything that `write_state` does not make."""
    seen = set() if seen is None else seen
    if group.id in seen or group.name.count("/") > _MAX_DEPTH:
        raise ValueError(f"{group.name} is part of a loop of links")
    seen.add(group.id)
    state = {key: read_attribute(group, key) for key in group.attrs if not key.startswith("_")}
    for key in group:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise ValueError(f"{key} in {group.name} is a link")
        item = group[key]
        value = _read_dataset(item) if isinstance(item, h5py.Dataset) else _read_group(item, seen)
        state[key] = _with_gaps(value, item)
    return state


def read_attribute(item: h5py.HLObject, key: str) -> Any:
    """A number or text; None if it is empty or missing."""
    value = item.attrs[key] if key in item.attrs else None  # noqa: SIM401 (get hides damage)
    if value is None or isinstance(value, h5py.Empty):
        return None
    if isinstance(value, bytes):
        return value.decode(errors="surrogatepass")
    return value if isinstance(value, str) else np.asarray(value).item()


def _read_dataset(dataset: h5py.Dataset) -> Any:
    layout = dataset.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    # Another filter could make HDF5 load a shared library.
    if dataset.external or dataset.is_virtual or filters - {h5py.h5z.FILTER_FLETCHER32}:
        raise ValueError(f"{dataset.name} is compressed or stored in another file")
    if dataset.dtype.kind not in "biufS" or dataset.nbytes > dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} does not hold the data that it declares")
    array = dataset[...]
    if array.size and read_attribute(dataset, _CRC) != _crc(array):
        raise ValueError(f"{dataset.name} does not match its checksum")
    if read_attribute(dataset, _ENCODING) == "json":
        return json.loads(array.tobytes())
    if array.dtype.kind == "S":
        return [text.decode(errors="surrogatepass") for text in array.tolist()]
    if _SHAPES in dataset.attrs:
        shapes = dataset.attrs[_SHAPES]
        pieces = np.split(array, offsets(shapes.prod(axis=1))[1:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return array


def _read_group(group: h5py.Group, seen: set[Any]) -> Any:
    members, encoding = read_state(group, seen), read_attribute(group, _ENCODING)
    if encoding == "list":
        return [members[str(index)] for index in range(len(members))]
    if encoding == "records":
        rows = zip(*members.values(), strict=True)
        return [dict(zip(members, row, strict=True)) for row in rows]
    return members


def _with_gaps(value: Any, item: h5py.HLObject) -> Any:
    if _PRESENT not in item.attrs:
        return value
    remaining = iter(value)
    return [next(remaining) if present else None for present in item.attrs[_PRESENT]]
