"""Where a station's results go. A sink can be opened again, which drops the attempt before."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import arrays
from fastsky.archive.record import StationRecord
from fastsky.batch import Batch
from fastsky.errors import InputError
from fastsky.io.spool import Spool
from fastsky.io.writers import open_writer
from fastsky.io.writers.metadata import read_metadata
from fastsky.site import Site
from fastsky.version import __version__

Write = Callable[[Batch], None]

# Enough for two station-years; several stations are under way at once.
_HELD_BYTES = 18 * 2**20


class OutputError(InputError):
    """The output cannot be written as asked, for which no input file is to blame."""


@dataclass(frozen=True)
class ResultFile:
    """A file of results, for one station or many."""

    target: str
    metadata: Mapping[str, Any]
    doubtful: bool = False
    """It is a CSV file among the inputs, which may be replaced only if it is an earlier result."""

    @contextlib.contextmanager
    def open(self) -> Iterator[Callable[[Batch, str | None], None]]:
        """Give a function that writes a batch, with a `station` column if a name is passed."""
        with open_writer(self.target, self.metadata) as writer:

            def write(batch: Batch, station: str | None) -> None:
                table = _to_arrow(batch, station)
                try:
                    if self.doubtful:
                        _check_earlier_result(self.target, table.schema)
                    writer.write(table)
                except InputError as error:
                    raise OutputError(str(error)) from error

            yield write


class Sink:
    """This one keeps nothing."""

    def open(self, record: StationRecord) -> AbstractContextManager[Write]:
        return contextlib.nullcontext(lambda batch: None)

    def stored(self, record: StationRecord) -> Iterator[Batch] | None:
        """The results of an earlier run, if they are just what this one would give."""
        return None

    def held(self) -> Iterable[Batch]:
        """The results that still have to be written."""
        return ()


class SpoolSink(Sink):
    """Holds results until they are known to be final, since a shared file cannot give any back."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._results = Spool()

    def open(self, record: StationRecord) -> AbstractContextManager[Write]:
        self._results = Spool(0 if self._folder else _HELD_BYTES, folder=self._folder)
        return contextlib.nullcontext(self._results.append)

    def held(self) -> Iterable[Batch]:
        return self._results


@dataclass(frozen=True)
class FileSink(Sink):
    """A file that the station has to itself."""

    file: ResultFile
    label: str | None
    recipe: Any = None
    """All beside the station's files that decides the results, if they may be used again."""

    @contextlib.contextmanager
    def open(self, record: StationRecord) -> Iterator[Write]:
        metadata = {**self.file.metadata, **describe_station(record.name, record.site)}
        metadata["stamp"] = record.stamp() or "center"
        if self.recipe is not None:
            metadata["fingerprint"] = self._fingerprint(record)
        with dataclasses.replace(self.file, metadata=metadata).open() as write:
            yield lambda batch: write(batch, self.label)

    def stored(self, record: StationRecord) -> Iterator[Batch] | None:
        if self.recipe is None:
            return None
        current = read_metadata(self.file.target).get("fingerprint") == self._fingerprint(record)
        return _read_back(self.file.target) if current else None

    def _fingerprint(self, record: StationRecord) -> str:
        files = [part.file.identity for part in record.parts]
        causes = [__version__, self.recipe, self.label, record.site, record.kept_types, files]
        return hashlib.sha256(json.dumps(causes, sort_keys=True, default=repr).encode()).hexdigest()


def describe_station(name: str | None, site: Site | None) -> dict[str, Any]:
    return {"station": name, "site": dataclasses.asdict(site) if site else None}


def _to_arrow(batch: Batch, station: str | None) -> pa.RecordBatch:
    """Columns that cannot hold a null are declared so, which makes them quicker to write."""
    table = batch.to_arrow()
    never_null = {"time"} | {
        name
        for name, column in batch.columns.items()
        if isinstance(column, np.ndarray) and column.dtype.kind != "f"
    }
    fields = [field.with_nullable(field.name not in never_null) for field in table.schema]
    columns = table.columns
    if station is not None:
        codes = arrays.from_numpy(np.zeros(len(batch), np.int32))
        names = pa.DictionaryArray.from_arrays(codes, arrays.from_strings([station]), safe=False)
        fields.insert(1, pa.field("station", names.type, nullable=False))
        columns.insert(1, names)
    return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields))


def _read_back(path: str) -> Iterator[Batch]:
    """The batches that `_to_arrow` was given."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path, pre_buffer=False) as file:
        names = [name for name in file.schema_arrow.names if name != "station"]
        for table in file.iter_batches(2**18, columns=names, use_threads=False):
            columns = {field.name: _as_given(field, table[field.name]) for field in table.schema}
            yield Batch(columns.pop("time"), columns)


def _as_given(field: pa.Field, column: pa.Array) -> Any:
    if field.type == pa.float64():
        return arrays.to_floats(column)
    if field.nullable:
        return column
    if field.type == pa.bool_():
        return arrays.to_bools(column)
    kind = "u" if pa.types.is_unsigned_integer(field.type) else "i"
    return arrays.raw_values(column, np.dtype(f"{kind}{field.type.byte_width}").type)


def _check_earlier_result(target: str, schema: pa.Schema) -> None:
    from fastsky.io.writers.csv import header_line

    header = header_line(schema)
    with open(target, "rb") as file:
        if file.read(len(header)) != header:
            raise InputError(
                f"{target} is also an input, and its columns are not those of this result, so "
                "writing might destroy data. Give the output another name, or delete that file."
            )
