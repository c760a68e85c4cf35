"""CSV output: UTF-8, ISO 8601 stamps, empty cells for nulls, and no cell that is a formula."""

from __future__ import annotations

from pathlib import Path

import polars as pl
import pyarrow as pa

from fastsky.errors import InputError

_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^\s*-([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?$"


class Encoder:
    def __init__(self, path: Path, schema: pa.Schema) -> None:
        header = header_line(schema)
        self._file = path.open("wb")
        self._file.write(header)
        self._file.flush()

    def write(self, batch: pa.RecordBatch) -> None:
        # By number, since Polars takes some names for patterns.
        frame = pl.DataFrame(batch.rename_columns([str(n) for n in range(batch.num_columns)]))
        cells = (
            _cells(column, name) for column, name in zip(frame, batch.schema.names, strict=True)
        )
        pl.DataFrame(list(cells)).write_csv(
            self._file, include_header=False, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ"
        )

    def finish(self) -> None:
        self._file.close()

    close = finish


def header_line(schema: pa.Schema) -> bytes:
    names = as_text(pl.Series(schema.names, dtype=pl.String))
    return names.to_frame().transpose().write_csv(include_header=False).encode()


def _cells(column: pl.Series, name: str) -> pl.Series:
    type = column.dtype
    if type.is_nested() or type == pl.Binary:
        raise InputError(
            f"column {name!r} holds values of type {type}, which CSV cannot. "
            "Write Parquet or Arrow, or do not keep that column."
        )
    if isinstance(type, pl.Datetime):
        if type.time_zone is None:
            return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
        return column.dt.convert_time_zone("UTC")
    if isinstance(type, pl.Duration):
        return as_text(column.dt.to_string("iso"))
    if type in (pl.String, pl.Categorical, pl.Enum):
        return as_text(column.cast(pl.String))
    return column


def as_text(texts: pl.Series) -> pl.Series:
    """Put an apostrophe before whatever a spreadsheet would work out instead of showing."""
    distinct = texts.unique()
    formulas = distinct.filter(
        distinct.str.contains(_FORMULA) & ~distinct.str.contains(_NEGATIVE_NUMBER)
    )
    return texts.replace(formulas, "'" + formulas) if len(formulas) else texts
