"""Parquet files, Arrow IPC files and streams, and tables in memory."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from fastsky.errors import InputError, Repairs
from fastsky.io import limits
from fastsky.io.content import FileContent
from fastsky.io.layout import SAMPLE_ROWS, Chunk, Layout, Reader, Use, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.writers.metadata import FORMAT_VERSION, KEY
from fastsky.validation import STAMPS

PARQUET = rb"PAR1"
ARROW = rb"ARROW1|\xff\xff\xff\xff"

_BATCH_ROWS = 1 << 18


def table_layout(table: pa.Table) -> Layout:
    schema = table.schema
    read = functools.partial(_read_table, table)
    return Layout(schema.names, read, functools.partial(_sample, read), schema.types, place="row")


def open_parquet(content: FileContent, options: ReadOptions) -> Layout:
    import pyarrow.parquet as pq

    with _opened(content, "Parquet") as file:
        schema = (parquet := pq.ParquetFile(file)).schema_arrow
        metadata = {**(schema.metadata or {}), **(parquet.metadata.metadata or {})}
        read = functools.partial(_read_parquet, content)
        return _file_layout(content, schema, metadata, read, parquet.metadata.num_rows)


def open_arrow(content: FileContent, options: ReadOptions) -> Layout:
    with _opened(content, "Arrow") as file:
        schema, batches = _ipc(file, None)
        rows = next((len(batch) for batch, _ in batches if len(batch)), 0)
        read = functools.partial(_read_arrow, content)
        return _file_layout(content, schema, schema.metadata or {}, read, rows)


def _file_layout(
    content: FileContent,
    schema: pa.Schema,
    metadata: Mapping[bytes, bytes],
    read: Reader,
    rows: int,
) -> Layout:
    limits.check_columns(len(schema), content.name)
    facts = result_facts(metadata, content.name)
    if not rows or not len(schema):
        raise InputError(f"{content.name}: it has no data rows. Check how it was exported.")
    sample = functools.cache(functools.partial(_sample, read))
    return Layout(schema.names, read, sample, schema.types, place="row", **facts)


def _sample(read: Reader, position: int) -> pa.Array:
    for chunk in read({position: Use.KEPT}, Repairs()):
        column = chunk.columns[position][:SAMPLE_ROWS]
        if len(column):
            break
    return column


def _read_table(table: pa.Table, wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
    total, row = table.num_rows, 0
    if total == 0:
        yield Chunk({at: pa.nulls(0, table.schema.types[at]) for at in wanted}, range(0))
        return
    for batch in table.select(list(wanted)).to_batches():
        rows = range(row + 1, row + 1 + batch.num_rows)
        row += batch.num_rows
        yield Chunk(dict(zip(wanted, batch.columns, strict=True)), rows, row / total)


def _read_parquet(
    content: FileContent, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    import pyarrow.parquet as pq

    with _opened(content, "Parquet") as file:
        described = pq.ParquetFile(file)
        names = described.schema_arrow.names
        picked = [names[position] for position in wanted]
        if any(names.count(name) > 1 for name in picked):
            raise InputError(f"{content.name}: two of its columns have one name. Rename one.")
        parquet = pq.ParquetFile(
            file,
            metadata=described.metadata,
            read_dictionary=[names[at] for at, use in wanted.items() if use is Use.STATION],
            # Without these two, memory grows with the file and with its row groups.
            pre_buffer=False,
            buffer_size=limits.MIB,
            page_checksum_verification=True,
        )
        total, row = parquet.metadata.num_rows, 0
        for batch in parquet.iter_batches(_BATCH_ROWS, columns=picked, use_threads=False):
            columns = {position: batch.column(names[position]) for position in wanted}
            rows = range(row + 1, row + 1 + batch.num_rows)
            row += batch.num_rows
            yield Chunk(_validated(columns), rows, row / total)
        if row != total:
            raise pa.ArrowInvalid(f"it has {row:,} of its {total:,} rows")


def _read_arrow(
    content: FileContent, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    with _opened(content, "Arrow") as file:
        positions, row = sorted(wanted), 0
        for batch, done in _ipc(file, positions)[1]:
            batch.validate(full=True)
            for start in range(0, batch.num_rows, _BATCH_ROWS):
                piece = batch.slice(start, _BATCH_ROWS)
                rows = range(row + 1, row + 1 + piece.num_rows)
                row += piece.num_rows
                yield Chunk(dict(zip(positions, piece.columns, strict=True)), rows, done)


def _ipc(
    file: Any, positions: list[int] | None
) -> tuple[pa.Schema, Iterator[tuple[pa.RecordBatch, float]]]:
    is_stream = file.read_at(6, 0) != b"ARROW1"
    options = pa.ipc.IpcReadOptions(included_fields=positions, use_threads=False)
    file.seek(0)
    if is_stream:
        stream = pa.ipc.open_stream(file, options=options)
        return stream.schema, ((batch, file.tell() / file.size()) for batch in stream)
    reader = pa.ipc.open_file(file, options=options)
    count = reader.num_record_batches
    return reader.schema, ((reader.get_batch(at), (at + 1) / count) for at in range(count))


def _validated(columns: dict[int, pa.Array]) -> dict[int, pa.Array]:
    """The columns, checked: a damaged page can give indices outside their dictionary."""
    for column in columns.values():
        if pa.types.is_dictionary(column.type):
            column.validate(full=True)
    return columns


@contextlib.contextmanager
def _opened(content: FileContent, format: str) -> Iterator[Any]:
    try:
        with (
            pa.BufferReader(content.whole())
            if content.compression or content.data
            else pa.OSFile(content.name) as file
        ):
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = ascii(str(error).strip().partition("\n")[0][:200])[1:-1]
        raise InputError(
            f"{content.name}: the {format} file is damaged or cut short ({cause}). "
            "Copy or write it again."
        ) from None


def result_facts(metadata: Mapping[bytes, bytes], name: str) -> dict[str, Any]:
    """The sites and the stamp, for a layout; nothing if the file is not one of ours."""
    if KEY not in metadata:
        return {}
    try:
        stated = json.loads(metadata[KEY])
        version = int(stated["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{name}: it is in version {version} of fastsky's result format, and this fastsky "
                f"reads up to version {FORMAT_VERSION}. Upgrade fastsky."
            )
        stations = stated.get("stations") or [stated]
        stamps = {station.get("stamp") for station in stations}
        sites = {
            str(station.get("station")): stated_site(name, **station["site"])
            for station in stations
            if station.get("site")
        }
        return {
            "site": next(iter(sites.values()), None) if len(stations) == 1 else None,
            "sites": sites if len(stations) > 1 else {},
            "stamp": stamps.pop() if len(stamps) == 1 and stamps <= set(STAMPS) else None,
        }
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise InputError(f"{name}: its fastsky metadata is damaged. Write it again.") from None
