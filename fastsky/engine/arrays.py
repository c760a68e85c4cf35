"""Between NumPy and Arrow, by their buffers: pyarrow's own converters import pandas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

UTC_MICROSECONDS = pa.timestamp("us", "UTC")
_POOLED_BYTES = 1 << 16


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view. Kernels take inputs in this form alone, to compile once."""
    flags = array.flags
    if flags.c_contiguous and not flags.writeable:
        return array
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def empty(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """`np.empty` from Arrow's pool, which reuses pages. Fresh ones cost more than the kernels."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    if size < _POOLED_BYTES:
        return np.empty(shape, dtype)
    return np.frombuffer(pa.allocate_buffer(size), dtype).reshape(shape)


def concatenate(parts: Sequence[Any]) -> Any:
    """One new NumPy or Arrow array from several of the same type."""
    first = parts[0]
    if not isinstance(first, np.ndarray):
        return pa.concat_arrays(parts)
    if len(parts) < 3 and first.nbytes + parts[-1].nbytes < _POOLED_BYTES:
        return np.concatenate(parts)
    return np.concatenate(parts, out=empty(sum(map(len, parts)), first.dtype))


def take(column: Any, rows: np.ndarray) -> Any:
    """A copy of these rows of a NumPy or Arrow array."""
    if not isinstance(column, np.ndarray):
        return column.take(from_numpy(rows))
    if rows.nbytes < _POOLED_BYTES:
        return column[rows]
    # With the default mode, NumPy would fill a temporary array first.
    return np.take(column, rows, out=empty(len(rows), column.dtype), mode="wrap")


def from_numpy(values: np.ndarray, type: pa.DataType | None = None, valid: Any = None) -> pa.Array:
    """An Arrow array over `values`, null where `valid` is false or, without it, at NaN."""
    if valid is None and values.dtype.kind == "f":
        valid = values == values
    validity = None if valid is None or valid.all() else _bits(valid)
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    type = type or pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(type, len(values), [validity, data])


def from_strings(texts: Sequence[str]) -> pa.Array:
    """An Arrow string array of a few names."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def raw_values(array: pa.Array, dtype: type) -> np.ndarray:
    """A view of a fixed-width array's data. What stands at a null is arbitrary."""
    if len(array) == 0:
        return np.empty(0, dtype)
    offset = array.offset * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array), offset)


def null_mask(array: pa.Array) -> np.ndarray:
    """True at each null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), bool(array.null_count))
    valid = _unpack(array, 0)
    return np.logical_not(valid, out=valid)


def to_bools(array: pa.Array) -> np.ndarray:
    """A boolean array's values, false at each null."""
    if array.null_count == len(array):
        return np.zeros(len(array), bool)
    flags = _unpack(array, 1)
    return np.logical_and(flags, _unpack(array, 0), out=flags) if array.null_count else flags


def to_floats(array: pa.Array) -> np.ndarray:
    """A numeric array as float64, with NaN at each null; a view where that is possible."""
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    if has_nan_at_nulls(array):
        return raw_values(array, np.float64)
    values = empty(len(array))
    copy_floats(array, values)
    return values


def has_nan_at_nulls(array: pa.Array) -> bool:
    """Whether a float64 array's data is NaN at each null, as it is if it came from NumPy."""
    if not array.null_count:
        return True
    values = raw_values(array, np.float64)
    # A first null that is no NaN spares the search for the others.
    packed = np.frombuffer(array.buffers()[0], np.uint8)[array.offset // 8 :]
    near = max(8 * int((packed[: len(array) // 8 + 1] != 0xFF).argmax()) - 8, 0)
    if not np.isnan(values[near : near + 16][null_mask(array.slice(near, 16))]).all():
        return False
    return bool(np.isnan(values[_nulls(array)]).all())


def copy_floats(array: pa.Array, out: np.ndarray) -> None:
    """Copy a float64 array, with NaN at each null."""
    out[:] = raw_values(array, np.float64)
    if array.null_count:
        out[_nulls(array)] = np.nan


def _nulls(array: pa.Array) -> np.ndarray:
    """An index of the nulls: their numbers if they are few, else a mask."""
    if 32 * array.null_count > len(array):
        return null_mask(array)
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[0], np.uint8)[first:][: (skipped + len(array) + 7) // 8]
    holed = np.flatnonzero(packed != 0xFF)
    bits = np.flatnonzero(np.unpackbits(~packed[holed], bitorder="little").view(bool))
    rows = 8 * holed[bits >> 3] + (bits & 7) - skipped
    return rows[(rows >= 0) & (rows < len(array))]


def _bits(mask: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def _unpack(array: pa.Array, buffer: int) -> np.ndarray:
    skipped_bytes, skipped_bits = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer], np.uint8)[skipped_bytes:]
    bits = np.unpackbits(packed, count=skipped_bits + len(array), bitorder="little")
    return bits[skipped_bits:].view(bool)
