"""Arrow IPC file output, uncompressed so that it can be memory-mapped."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa

from fastsky.errors import InputError


class Encoder:
    def __init__(self, path: Path, schema: pa.Schema) -> None:
        # The format allows a column one dictionary for the whole file; only a scale's is fixed.
        fields = [
            field.with_type(field.type.value_type)
            if pa.types.is_dictionary(field.type) and not field.type.ordered
            else field
            for field in schema
        ]
        self._schema = pa.schema(fields, schema.metadata)
        self._scales: dict[str, pa.Array] = {}
        self._file = pa.OSFile(str(path), "wb")
        self._writer = pa.ipc.new_file(self._file, self._schema)

    def write(self, batch: pa.RecordBatch) -> None:
        if not batch.num_rows:
            return
        if not batch.schema.equals(self._schema):
            batch = batch.cast(self._schema)
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if pa.types.is_dictionary(column.type) and not column.dictionary.equals(
                self._scales.setdefault(name, column.dictionary)
            ):
                raise InputError(
                    f"the ordered categories of column {name!r} change along the input, which "
                    "an Arrow file cannot hold. Write Parquet or CSV."
                )
        self._writer.write_batch(batch)

    def finish(self) -> None:
        self._writer.close()
        self._file.close()

    def close(self) -> None:
        self._file.close()
