"""JSON Lines: an object on each line. Also the records of `fastsky live`, in that form or CSV."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.errors import InputError, Repairs
from fastsky.io import limits
from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import SAMPLE_ROWS, Chunk, Layout, Use, count_skipped_lines
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import decode, to_strings
from fastsky.io.text.lines import Block, blocks, first_lines

if TYPE_CHECKING:
    import polars as pl

# After any comments, a line that is a whole object and then another; or one too long to see whole.
SIGNATURE = rb"(?:\s*[#/`][^\r\n]*+)*+\s*\{(?:[^\r\n]*\}[ \t]*[\r\n]\s*(?:\{|\Z)|[^\r\n\[]{4000})"
LIVE_CSV = rb"time,(station,)?ghi,sky_type,name,status\r?\n"

# A string, or a bare word such as 812.4, null or a logger's NAN.
_TOKEN = r'("(?:[^"\\]|\\.)*(?:"|\\?$))|([\w.+#-]+)'
_LIVE_COLUMNS = {"time", "sky_type", "status"}


def load_json(raw: bytes) -> Any:
    """JSON as loggers write it, with a bare NAN or an 8-bit code page. Raises ValueError.

    Numbers stay as they were written, to be read as a table's cells are.
    """
    try:
        return json.loads(raw, parse_float=str, parse_int=str, parse_constant=str)
    except ValueError:
        text = decode(raw).strip("\0\ufeff \t\r\n")
        if not text.startswith(("{", "[")):
            raise
    quoted = re.sub(_TOKEN, lambda at: f'"{at[2]}"' if at[2] and at[2] != "null" else at[0], text)
    return json.loads(quoted, strict=False)


def leaves(document: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """An object's values, each with the keys that lead to it. Its name is those, as data.ghi."""
    for key, value in document.items():
        if isinstance(value, dict):
            yield from (((key, *path), leaf) for path, leaf in leaves(value))
        else:
            yield (key,), value


def open_json_lines(content: FileContent, options: ReadOptions) -> Layout:
    lines = [line for line in first_lines(content) if line.strip()]
    paths = list(dict.fromkeys(path for line in lines for path in _paths(line)))
    if not paths:
        raise InputError(
            f"{content.name}: none of its first lines is a JSON object with values. "
            "Write one record on each line, or save it as CSV."
        )
    limits.check_columns(len(paths), content.name)
    head = Block(b"\n".join(lines[:SAMPLE_ROWS]), 1, 0)

    def read(wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
        for block in blocks(content):
            objects, numbers, damaged = _objects(block)
            count_skipped_lines(repairs, content.name, damaged)
            yield Chunk({at: _cells(objects, paths[at]) for at in wanted}, numbers, block.done)

    sample = functools.cache(lambda position: _cells(_objects(head)[0], paths[position]))
    names = [".".join(path).encode(errors="replace").decode() for path in paths]
    return _one_row_a_minute(Layout(names, read, sample))


def open_live_csv(content: FileContent, options: ReadOptions) -> Layout:
    return _one_row_a_minute(open_delimited(content, options))


def _paths(line: bytes) -> list[tuple[str, ...]]:
    try:
        return [path for path, _ in leaves(load_json(line))]
    except (ValueError, AttributeError, RecursionError):
        return []


def _objects(block: Block) -> tuple[pl.Series, np.ndarray, np.ndarray]:
    """The lines that are objects, with every value a string; their numbers; those of the rest."""
    import polars as pl

    lines = pl.Series([decode(block.data)]).str.split("\n").explode().str.strip_chars("\0 \t\r")
    # A regular expression cannot choose its replacement, so marks stand in for the quotes.
    marked = lines.str.replace_all(r"[\x01\x02]", "").str.replace_all(_TOKEN, "${1}\x01${2}\x02")
    lines = marked.str.replace_many(["\x01\x02", "\x01null\x02"], ["", "null"])
    lines = lines.str.replace_all(r"[\x01\x02]", '"')
    whole = lines.str.json_path_match("$").str.starts_with("{").fill_null(False)
    damaged = (~whole & (lines != "")).arg_true()
    numbers = (
        rows.to_numpy().astype(np.int64) + block.first_line for rows in (whole.arg_true(), damaged)
    )
    return lines.filter(whole), next(numbers), next(numbers)


def _cells(objects: pl.Series, path: tuple[str, ...]) -> pa.Array:
    keys = (re.sub(r"(['\\])", r"\\\1", key.encode(errors="replace").decode()) for key in path)
    cells = objects.str.json_path_match("$" + "".join(f"['{key}']" for key in keys))
    return cells.str.strip_chars().replace("", None).rechunk().to_arrow().cast(pa.binary())


def _one_row_a_minute(layout: Layout) -> Layout:
    """For live records: each minute's final record, or its provisional one if it has no other."""
    if not _LIVE_COLUMNS.issubset(layout.names):
        return layout
    status = layout.names.index("status")
    keys = [layout.names.index(name) for name in ("time", "station") if name in layout.names]

    def read(wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
        import polars as pl

        def minutes(chunk: Chunk) -> pl.Series:
            cells = pl.DataFrame({str(at): to_strings(chunk.columns[at]) for at in keys})
            return cells.select(
                pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)
            ).to_series()

        waiting: list[Chunk] = []
        uses = dict.fromkeys([*keys, status], Use.KEPT) | {**wanted, keys[0]: Use.STAMP_TEXT}
        for chunk in layout.read(uses, repairs):
            early = pl.Series(to_strings(chunk.columns[status])).eq_missing("provisional")
            final = _rows(chunk, ~early)
            settled = minutes(final).implode()
            parts = (
                _rows(part, ~minutes(part).is_in(settled))
                for part in (*waiting, _rows(chunk, early))
            )
            waiting = [part for part in parts if len(part.places)]
            yield replace(final, columns={at: final.columns[at] for at in wanted})
        for part in waiting:
            yield Chunk({at: part.columns[at] for at in wanted}, part.places)

    return replace(layout, read=read)


def _rows(chunk: Chunk, chosen: pl.Series) -> Chunk:
    rows = chosen.arg_true().to_numpy().astype(np.int64)
    columns = {at: arrays.take(column, rows) for at, column in chunk.columns.items()}
    return Chunk(columns, np.asarray(chunk.places)[rows], chunk.done)
