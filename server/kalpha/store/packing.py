"""A model file in a quarter of its text's size, for checkpoints.

The layout is a header in JSON, compressed with zlib, and then little-endian doubles. The header has
the model file with its matrices taken out, and says where each belongs. Of a symmetric matrix only
the upper triangle is kept. Nothing here knows the model file's keys, which have their own version.
"""

import json
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic_core import to_json

from kalpha.errors import KalphaError
from kalpha.maps import modelfile
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile

VERSION = 1
_DOUBLE = "<f8"
# A flat list that is shorter stays in the header, where rounded numbers take less room.
_LONG_LIST = 20_000


def pack(model: ModelFile) -> bytes:
    rest = model.model_dump(mode="json")
    entries, blocks = [], []
    for path, array in _take_arrays(rest, []):
        side = math.isqrt(array.size)
        square = array.reshape(side, side) if side * side == array.size else None
        symmetric = square is not None and np.array_equal(square, square.T)
        if square is not None and symmetric:
            blocks.append(square[np.triu_indices(side)].astype(_DOUBLE).tobytes())
        else:
            blocks.append(array.astype(_DOUBLE).tobytes())
        entries.append({"path": path, "shape": array.shape, "symmetric": symmetric})
    header = to_json({"version": VERSION, "model": rest, "arrays": entries})
    packer = zlib.compressobj(9, memLevel=6, strategy=zlib.Z_FILTERED)  # for columns of digits
    return b"".join([packer.compress(header), packer.flush(), *blocks])


def unpack(packed: bytes, source: object) -> ModelFile:
    try:
        stream = zlib.decompressobj()
        header = json.loads(stream.decompress(packed))
        if header["version"] > VERSION:
            raise KalphaError(f"{source}: was written by a newer kalpha. Upgrade kalpha.")
        numbers = np.frombuffer(stream.unused_data, _DOUBLE)
        for entry in header["arrays"]:
            array, numbers = _read_array(numbers, entry["shape"], entry["symmetric"])
            *parents, key = entry["path"]
            table = header["model"]
            for parent in parents:
                table = table[parent]
            table[key] = array.tolist()
    except (ValueError, LookupError, TypeError, zlib.error):
        raise KalphaError(f"{source}: is damaged. Restore the database from a backup.") from None
    return modelfile.parse(to_json(header["model"]).decode(), source)


def _take_arrays(table: dict[str, Any], path: list[str]) -> Iterator[tuple[list[str], Array]]:
    """Take out each matrix and long list of floats, with the keys that lead to it."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _take_arrays(value, [*path, key])
        elif isinstance(value, list) and value:
            try:
                array = np.array(value)
            except ValueError:  # its rows differ in length
                continue
            if array.dtype == np.float64 and (array.ndim > 1 or array.size >= _LONG_LIST):
                table[key] = None
                yield [*path, key], array


def _read_array(numbers: Array, shape: list[int], symmetric: bool) -> tuple[Array, Array]:
    """The array at the start of `numbers`, and the numbers after it."""
    size = math.prod(shape)
    if not symmetric:
        return numbers[:size].reshape(shape), numbers[size:]
    side = math.isqrt(size)
    rows, columns = np.triu_indices(side)
    square = np.empty((side, side))
    square[rows, columns] = square[columns, rows] = numbers[: len(rows)]
    return square.reshape(shape), numbers[len(rows) :]
