"""Arrow IPC file output, uncompressed so that it can be memory-mapped."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa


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
        self._file = pa.OSFile(str(path), "wb")
        self._writer = pa.ipc.new_file(self._file, self._schema)

    def write(self, batch: pa.RecordBatch) -> None:
        if batch.num_rows:
            self._writer.write_batch(
                batch if batch.schema.equals(self._schema) else batch.cast(self._schema)
            )

    def finish(self) -> None:
        self._writer.close()
        self._file.close()

    def close(self) -> None:
        self._file.close()
