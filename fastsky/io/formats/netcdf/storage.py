"""A netCDF file's variables and attributes, whether it is classic (CDF-1, 2, 5) or HDF5.

The classic header is parsed here. SciPy's reader lacks CDF-5 and cannot read a slice without
mapping the file; the C library is not safe on threads, and gives zeros for a file cut short.
"""

from __future__ import annotations

import contextlib
import functools
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastsky.errors import InputError, naming_full_disk, quote
from fastsky.io.content import FileContent
from fastsky.io.limits import MIB
from fastsky.io.text.cells import decode

Attributes = Mapping[str, Any]
"""Each value is text, or a flat array of numbers."""
Block = Mapping[str, range]
"""A span of some dimensions. Any other dimension is taken whole."""

_READ_BYTES = 4 * MIB
_CHUNK_CACHE_BYTES = 32 * MIB
_CLASSIC_TYPES = dict(
    enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1)
)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)
_HDF5_OWN = ("DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid")


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    """With its group, if it is in one."""
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Attributes
    fetch: Callable[[Sequence[range]], np.ndarray]
    chunks: tuple[int, ...] | None = None
    """The shape of the pieces that are compressed together."""

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def extent(self) -> dict[str, int]:
        """The length of each dimension that is not 1."""
        return {d: n for d, n in zip(self.dimensions, self.shape, strict=True) if n != 1}

    def text(self, attribute: str) -> str:
        return text_of(self.attributes, attribute)

    def stored(self, block: Block) -> np.ndarray:
        """The values as they are in the file, still packed."""
        spans = zip(self.dimensions, self.shape, strict=True)
        return self.fetch([block.get(name, range(length)) for name, length in spans])

    def texts(self, block: Block) -> tuple[list[str], np.ndarray]:
        """The distinct values of a variable of text, and which of them each value is."""
        values = self.stored(block)
        if self.dtype == "S1" and values.ndim and values.size:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
        distinct, which = np.unique(values.ravel().astype(bytes), return_inverse=True)
        return [_text(value) for value in distinct.tolist()], which


@dataclass(frozen=True)
class Dataset:
    name: str
    attributes: Attributes
    variables: Mapping[str, Variable]

    def seen_from(self, variable: Variable) -> Dataset:
        """The variables of its group and of those above, by their names without the group."""
        places = sorted(self.variables, key=lambda name: name.count("/"))
        visible = {
            name.rpartition("/")[2]: self.variables[name]
            for name in places
            if variable.name.startswith(name[: name.rfind("/") + 1])
        }
        return Dataset(self.name, self.attributes, visible)


def text_of(attributes: Attributes, name: str) -> str:
    value = attributes.get(name)
    return value if isinstance(value, str) else ""


def numbers_of(attributes: Attributes, name: str) -> np.ndarray:
    """An attribute's numbers, which some files write as text; empty if it has none."""
    value = attributes.get(name, "")
    if isinstance(value, str):
        try:
            return np.array([float(part.rstrip("f")) for part in value.replace(",", " ").split()])
        except ValueError:
            return np.empty(0)
    return np.atleast_1d(value)


@contextlib.contextmanager
def open_dataset(content: FileContent) -> Iterator[Dataset]:
    with _on_disk(content) as path, path.open("rb") as file:
        magic = file.read(4)
        if magic in (b"CDF\1", b"CDF\2", b"CDF\5"):
            yield _ClassicFile(file, magic[3], content.name).dataset()
        elif magic == b"\x89HDF":
            with _open_hdf5(path, content.name) as dataset:
                yield dataset
        else:
            raise InputError(f"{content.name}: it does not begin as a netCDF file does.")


@contextlib.contextmanager
def _on_disk(content: FileContent) -> Iterator[Path]:
    """The file itself, or a plain copy on disk, since both formats are read out of order."""
    if not content.compression and content.data is None:
        yield content.path
        return
    with tempfile.TemporaryDirectory(prefix="fastsky-") as folder:
        path = Path(folder, "decompressed.nc")
        with naming_full_disk(folder), path.open("wb") as copy:
            copy.writelines(piece for piece, _ in content.pieces(_READ_BYTES))
        yield path


def damaged(name: str, cause: object) -> InputError:
    shown = ascii(str(cause).strip().partition("\n")[0][:200])[1:-1]
    return InputError(
        f"{name}: the netCDF file is damaged or cut short ({shown}). Download or copy it again."
    )


def _text(value: bytes | str) -> str:
    raw = value.encode(errors="surrogateescape") if isinstance(value, str) else value
    return decode(raw.partition(b"\0")[0]).strip()


class _ClassicFile:
    """As "The NetCDF Classic Format Specification" and its CDF-5 extension lay it out."""

    def __init__(self, file: IO[bytes], version: int, name: str) -> None:
        self._file, self._name = file, name
        self._size = os.fstat(file.fileno()).st_size
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def dataset(self) -> Dataset:
        records = self._count()
        dimensions = [(self._label(), self._count()) for _ in self._list(_DIMENSIONS)]
        attributes = self._attributes()
        entries = [self._entry(dimensions) for _ in self._list(_VARIABLES)]
        # A length of 0 marks the unlimited dimension, whose variables are interleaved.
        slabs = {
            begin: math.prod(shape[1:]) * dtype.itemsize
            for _, _, shape, dtype, _, begin in entries
            if shape[:1] == (0,)
        }
        record_bytes = sum(n + (-n % 4 if len(slabs) > 1 else 0) for n in slabs.values())
        if records == 256**self._count_bytes - 1:  # The file was streamed, and does not say.
            records = max(self._size - min(slabs, default=0), 0) // max(record_bytes, 1)
        variables = {}
        for name, names, shape, dtype, own, begin in entries:
            strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
            if shape[:1] == (0,):
                shape, strides[0] = (records, *shape[1:]), record_bytes
            end = begin + _span(shape, strides, dtype)
            if all(shape) and end > self._size:
                raise damaged(self._name, f"it ends at byte {self._size:,}, before {name} does")
            fetch = functools.partial(self._fetch, begin, strides, dtype)
            variables[name] = Variable(name, names, shape, dtype.newbyteorder("="), own, fetch)
        return Dataset(self._name, attributes, variables)

    def _entry(self, dimensions: list[tuple[str, int]]) -> tuple[Any, ...]:
        name = self._label()
        numbers = [self._count() for _ in self._items()]
        if any(number >= len(dimensions) for number in numbers):
            raise damaged(self._name, "its header names a dimension that it does not have")
        names, shape = (tuple(dimensions[n][part] for n in numbers) for part in (0, 1))
        attributes, dtype = self._attributes(), self._type()
        self._count()  # Its size, which overflows in large files and follows from its shape.
        return name, names, shape, dtype, attributes, self._integer(self._offset_bytes)

    def _attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {}
        for _ in self._list(_ATTRIBUTES):
            name, dtype = self._label(), self._type()
            data = self._padded(self._count() * dtype.itemsize)
            attributes[name] = _text(data) if dtype.kind == "S" else np.frombuffer(data, dtype)
        return attributes

    def _list(self, tag: int) -> range:
        if self._integer(4) not in (0, tag):
            raise damaged(self._name, "its header is out of order")
        return self._items()

    def _items(self) -> range:
        count = self._count()
        if 4 * count > self._size:
            raise damaged(self._name, "its header lists more than the file can hold")
        return range(count)

    def _type(self) -> np.dtype:
        if (code := self._integer(4)) not in _CLASSIC_TYPES:
            raise damaged(self._name, "its header names an unknown type")
        return np.dtype(">" + _CLASSIC_TYPES[code])

    def _label(self) -> str:
        return _text(self._padded(self._count()))

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._take(size))

    def _padded(self, size: int) -> bytes:
        return self._take(size + -size % 4)[:size]

    def _take(self, size: int) -> bytes:
        data = self._file.read(min(size, self._size))
        if len(data) < size:
            raise damaged(self._name, f"it ends too soon, at byte {self._size:,}")
        return data

    def _fetch(
        self, begin: int, strides: list[int], dtype: np.dtype, spans: Sequence[range]
    ) -> np.ndarray:
        shape = [len(span) for span in spans]
        if not all(shape):
            return np.empty(shape, dtype.newbyteorder("="))
        size = _span(shape, strides, dtype)
        if size > _READ_BYTES:
            axis = next(axis for axis, length in enumerate(shape) if length > 1)
            halves = spans[axis][: shape[axis] // 2], spans[axis][shape[axis] // 2 :]
            parts = ([*spans[:axis], half, *spans[axis + 1 :]] for half in halves)
            return np.concatenate([self._fetch(begin, strides, dtype, p) for p in parts], axis)
        self._file.seek(begin + sum(s.start * n for s, n in zip(spans, strides, strict=True)))
        values = np.ndarray(shape, dtype, self._take(size), strides=strides)
        return values.astype(dtype.newbyteorder("="))


def _span(shape: Sequence[int], strides: Sequence[int], dtype: np.dtype) -> int:
    """The bytes from an array's first value to the end of its last."""
    return sum((n - 1) * stride for n, stride in zip(shape, strides, strict=True)) + dtype.itemsize


@contextlib.contextmanager
def _open_hdf5(path: Path, name: str) -> Iterator[Dataset]:
    import h5py

    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
            dataset = _hdf5_dataset(stack.enter_context(file), name)
        except _HDF5_ERRORS as error:
            raise damaged(name, error) from None
        yield dataset


def _hdf5_dataset(file: Any, name: str) -> Dataset:
    import h5py

    found: dict[str, Any] = {}
    # No link is followed, and no array is taken whose values lie in other files.
    file.visititems(found.__setitem__)
    stored = {
        _text(path).replace("_nc4_non_coord_", ""): item
        for path, item in found.items()
        if isinstance(item, h5py.Dataset) and item.shape is not None
        if not (item.is_virtual or item.external)
    }
    names = {item.id: path for path, item in stored.items()}
    variables = {}
    for path, item in stored.items():
        attributes = _hdf5_attributes(item)
        if text_of(attributes, "NAME").startswith("This is a netCDF dimension but not"):
            continue
        # Plain HDF5 names no dimensions, so arrays of one length are taken to share one.
        dimensions = [f"of length {length}" for length in item.shape]
        if dimensions and text_of(attributes, "CLASS") == "DIMENSION_SCALE":
            dimensions[0] = path
        for axis, scales in enumerate(item.attrs.get("DIMENSION_LIST", ())[: item.ndim]):
            if len(scales):
                dimensions[axis] = names[file[scales[-1]].id]
        fetch = functools.partial(_fetch_hdf5, item, path, name)
        variables[path] = Variable(
            path, tuple(dimensions), item.shape, item.dtype, attributes, fetch, item.chunks
        )
    return Dataset(name, _hdf5_attributes(file), variables)


def _hdf5_attributes(item: Any) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for name in item.attrs:
        if name not in _HDF5_OWN:
            values = np.ravel(item.attrs[name])
            if values.dtype.kind in "iuf":
                attributes[_text(name)] = values
            elif all(isinstance(value, bytes | str) for value in values.tolist()):
                attributes[_text(name)] = " ".join(map(_text, values.tolist()))
    return attributes


def _fetch_hdf5(item: Any, path: str, name: str, spans: Sequence[range]) -> np.ndarray:
    import h5py

    try:
        values = np.asarray(item[tuple(slice(span.start, span.stop) for span in spans)])
    except _HDF5_ERRORS as error:
        pipeline = item.id.get_create_plist()
        for code, _, _, method in map(pipeline.get_filter, range(pipeline.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"{name}: {quote(path)} is compressed with {quote(method or str(code))}, "
                    "which cannot be read here. Save the file again with zlib compression."
                ) from None
        raise damaged(name, error) from None
    # Along an unlimited dimension, a variable may have been written less far than the time.
    lacking = [(0, len(span) - n) for span, n in zip(spans, values.shape, strict=True)]
    if any(count for _, count in lacking):
        return np.pad(values, lacking, constant_values=item.fillvalue)
    return values
