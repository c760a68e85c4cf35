"""Parquet output, encoded for speed first: writing takes longer than classifying.

Stamps are stored as differences, which leaves next to nothing of them, and they alone get
statistics. Numbers get no dictionary: for GHI one would halve the size but add half to the time.
Codes are stored under zstd, which is quicker than a dictionary and as small.
"""

from __future__ import annotations

import base64
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

MIN_GROUP_ROWS, MAX_GROUP_ROWS = 200_000, 2**20


class Encoder:
    def __init__(self, path: Path, schema: pa.Schema) -> None:
        stamps = [field.name for field in schema if pa.types.is_timestamp(field.type)]
        codes = [field.name for field in schema if field.type == pa.int8()]
        self._file = pa.OSFile(str(path), "wb")
        self._writer = pq.ParquetWriter(
            self._file,
            schema,
            column_encoding=dict.fromkeys(stamps, "DELTA_BINARY_PACKED"),
            use_dictionary=[field.name for field in schema if not _is_number(field.type)],
            compression={name: "zstd" if name in codes else "snappy" for name in schema.names},
            write_statistics=stamps,
            store_schema=False,
        )
        self._writer.add_key_value_metadata({**schema.metadata, b"ARROW:schema": _as_read(schema)})
        self._held: list[pa.RecordBatch] = []
        self._rows = 0

    def write(self, batch: pa.RecordBatch) -> None:
        self._held.append(batch)
        self._rows += batch.num_rows
        if self._rows >= MIN_GROUP_ROWS:
            self._write_held()

    def finish(self) -> None:
        self._write_held()
        self._writer.close()
        self._file.close()

    def close(self) -> None:
        try:
            self._writer.close()
        finally:
            # Else pyarrow tries a failed close again when the writer is collected, and prints that.
            self._writer.is_open = False
            self._file.close()

    def _write_held(self) -> None:
        if self._rows:
            # A column whose dictionary changes within a row group would be written out in full.
            table = pa.Table.from_batches(self._held).unify_dictionaries()
            self._writer.write_table(table, MAX_GROUP_ROWS)
        self._held, self._rows = [], 0


def _is_number(type: pa.DataType) -> bool:
    return pa.types.is_floating(type) or pa.types.is_integer(type) or pa.types.is_timestamp(type)


def _as_read(schema: pa.Schema) -> bytes:
    """The schema that readers are told: `station` is plain text, though quicker to write coded."""
    if (place := schema.get_field_index("station")) >= 0:
        field = schema.field(place)
        if pa.types.is_dictionary(field.type):
            schema = schema.set(place, field.with_type(field.type.value_type))
    return base64.b64encode(schema.serialize())
