"""Where results go: nowhere, to one file for all stations, or to a file for each."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.archive.grouping import StationFiles, place_name
from fastsky.archive.station_record import StationRecord
from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.engine.intervals import LENGTH
from fastsky.engine.spool import Spool
from fastsky.errors import InputError, message_of
from fastsky.io.writers import STANDARD_OUTPUT, Target, check_target, open_writer, output_format
from fastsky.io.writers.metadata import read_metadata
from fastsky.site import Site
from fastsky.version import __version__

Deliver = Callable[["Sink", str | None], None]


class Destination:
    """What an output's name stands for. One that cannot be written is refused at once."""

    def __init__(self, output: Target | None) -> None:
        self.output = None if output is None else os.fspath(output)
        self.is_folder = output is not None and _names_folder(output)
        if self.is_folder:
            existing = next(p for p in [self.folder, *self.folder.parents] if os.path.lexists(p))
            if not existing.is_dir():
                raise InputError(f"{existing} is a file, so the output cannot be a folder there.")
        elif output is not None:
            output_format(output)

    @property
    def targets(self) -> list[str]:
        """The files that are known to be written before any input is read."""
        return [] if self.output is None or self.is_folder else [self.output]

    @property
    def folder(self) -> Path:
        path = Path(self.output or STANDARD_OUTPUT).absolute()
        return path if self.is_folder else path.parent

    def holds(self, path: Target) -> bool:
        return Path(path).absolute().parent == self.folder

    @contextlib.contextmanager
    def open(
        self,
        members: Sequence[StationFiles],
        inputs: Sequence[Path],
        *,
        metadata: dict[str, Any],
        recipe: Any,
        doubtful: bool,
        scratch: Path | None,
    ) -> Iterator[tuple[Iterator[Sink], Deliver]]:
        """Give a sink for each station, and what to call with each once its station is done."""
        if self.output is None:
            yield (Sink() for _ in members), _already_delivered
        elif self.is_folder:
            targets = self._station_files(members, inputs)
            sinks = (
                FileSink(ResultFile(target, metadata), member.name, recipe)
                for member, target in zip(members, targets, strict=True)
            )
            yield sinks, _already_delivered
        elif len(members) == 1 and scratch is None:
            file = ResultFile(self.output, metadata, doubtful)
            yield iter([FileSink(file, members[0].name)]), _already_delivered
        else:
            stations = [describe_station(m.name, m.site) | {"stamp": m.stamp} for m in members]
            metadata = metadata | ({"stations": stations} if len(stations) > 1 else stations[0])
            with ResultFile(self.output, metadata, doubtful).open() as write:

                def deliver(sink: Sink, name: str | None) -> None:
                    for batch in sink.held():
                        write(batch, name)

                yield (SpoolSink(scratch) for _ in members), deliver

    def _station_files(self, members: Sequence[StationFiles], inputs: Sequence[Path]) -> list[str]:
        self.folder.mkdir(parents=True, exist_ok=True)
        stems = file_stems([member.name or place_name(member.site) for member in members])
        targets = [str(self.folder / f"{stem}.parquet") for stem in stems]
        by_inode: dict[int, list[Path]] = {}
        for path in filter(os.path.exists, inputs):
            by_inode.setdefault(os.stat(path).st_ino, []).append(path)
        for target in targets:
            inode = os.stat(target).st_ino if os.path.exists(target) else -1
            check_target(target, by_inode.get(inode, []))
        return targets


def _names_folder(output: Target) -> bool:
    if os.fspath(output) == STANDARD_OUTPUT:
        return False
    # A Path drops the slash at its end.
    marked = output.endswith(("/", os.sep)) if isinstance(output, str) else not Path(output).suffix
    return marked or os.path.isdir(output)


def _already_delivered(sink: Sink, name: str | None) -> None:
    pass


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
                    raise OutputError(message_of(error)) from error

            yield write


class Sink:
    """Receives a station's result rows. The base class discards them."""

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
    batch = Batch(batch.time, {k: v for k, v in batch.columns.items() if k != LENGTH})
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


_MAX_BYTES = 100
_UNSAFE = re.compile(r"[^\w .()+,-]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


def file_stems(names: Sequence[str]) -> list[str]:
    """A stem for each of these distinct names, safe and distinct on every common file system.

    A plain name is its own stem. Any other, and any that differs from another only by case, gets
    a digest of the name after a `~`, which no plain name holds.
    """
    spellings = Counter(map(_folded, names))
    return [
        name if _tame(name) == name and spellings[_folded(name)] == 1 else _marked(name)
        for name in names
    ]


def _marked(name: str) -> str:
    return f"{_tame(name)}~{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:12]}"


def _tame(name: str) -> str:
    short = _UNSAFE.sub("_", name).encode()[:_MAX_BYTES].decode(errors="ignore")
    # Tools that read a folder of Parquet files pass over names that start with "." or "_".
    trimmed = short.replace("..", "_").lstrip(" ._-+").rstrip(" .") or "station"
    return f"station {trimmed}" if _WINDOWS_DEVICE.match(trimmed) else trimmed


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).upper().casefold()
