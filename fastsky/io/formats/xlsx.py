"""Excel workbooks. A sheet is turned into text, so that it is searched and repaired as text is."""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pyarrow as pa
from pyarrow import csv

from fastsky.errors import InputError, Repairs, listing, quote
from fastsky.io import limits
from fastsky.io.content import FileContent
from fastsky.io.formats import toa5
from fastsky.io.layout import SAMPLE_ROWS, Chunk, Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import describe_rows, find_header, is_data, rows_layout
from fastsky.io.text.lines import Block
from fastsky.io.text.rows import RowParser
from fastsky.io.time.time_columns import is_time_name

SIGNATURE = rb"PK\x03\x04"

_HEAD_ROWS = 100 + SAMPLE_ROWS
_LAST_ROW = re.compile(rb'<(?:\w+:)?(?:row|c) [^>]*?\br="[A-Z]*(\d+)"')
_COLUMN = re.compile(rb' r="([A-Z]+)\d')


def open_xlsx(content: FileContent, options: ReadOptions) -> Layout:
    known = options.column_names
    tables = {}
    for sheet, data in _sheets(content, None, _HEAD_ROWS).items():
        lines = data.splitlines()
        if lines and re.match(toa5.SIGNATURE, lines[0]):
            header, facts = toa5.toa5_header(lines, content.name)
        else:
            header, facts = find_header([b"sep=,", *lines], known), {}
            header = replace(header, lines=max(header.lines - 1, 0))
        rows = sum(is_data(split_line(line, ",")) for line in lines[header.lines :][:20])
        tables[sheet] = (bool(rows), any(map(is_time_name, header.names))), header, facts, lines
    if not tables:
        raise InputError(f"{content.name}: it has no data rows. Check how it was exported.")
    best = max(score for score, *_ in tables.values())
    sheet, *others = (sheet for sheet, (score, *_) in tables.items() if score == best)
    _, header, facts, lines = tables[sheet]
    # Sheets with the same header are one table, such as a year with a sheet for each month.
    parts = {
        name: tables[name][1].lines
        for name in (sheet, *others)
        if tables[name][1].names == header.names
    }
    unread = [name for name in others if name not in parts]
    rows_below, body = describe_rows(content.name, header, lines)
    read = functools.partial(_read, content, rows_below, parts, unread)
    return replace(rows_layout(rows_below, body, read), place="row", **facts)


def _read(
    content: FileContent,
    rows: RowParser,
    parts: Mapping[str, int],
    unread: list[str],
    wanted: Mapping[int, Use],
    repairs: Repairs,
) -> Iterator[Chunk]:
    if unread:
        repairs.note(
            f"sheet {quote(next(iter(parts)))} was read, and not {listing(unread)}, whose columns "
            "differ; save those as files of their own"
        )
    for number, (sheet, data) in enumerate(_sheets(content, list(parts), None).items(), 1):
        body = data.split(b"\n", parts[sheet])[-1]
        block = Block(body, parts[sheet] + 1, body.count(b"\n"), number / len(parts))
        yield rows.read(block, wanted, repairs)


def _sheets(content: FileContent, names: list[str] | None, rows: int | None) -> dict[str, bytes]:
    """Each of these sheets, or every sheet, as CSV."""
    import fastexcel
    import pyarrow.compute as pc

    data = bytes(content.whole())
    try:
        _check_size(data, content.name)
        book = fastexcel.read_excel(data)
        sheets = {
            name: book.load_sheet(
                name, header_row=None, skip_rows=0, n_rows=rows, dtypes="string"
            ).to_arrow()
            for name in names or book.sheet_names
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is no Exception.
        raise InputError(
            f"{content.name}: it is not a sound xlsx workbook ({quote(str(error), 100)}). "
            "Save it again as xlsx or CSV."
        ) from None
    texts = {}
    for name, sheet in sheets.items():
        if sheet.num_rows and sheet.num_columns:
            cells = [pc.replace_substring_regex(column, "[\r\n]+", " ") for column in sheet.columns]
            sink = io.BytesIO()
            csv.write_csv(
                pa.table(cells, sheet.schema.names), sink, csv.WriteOptions(include_header=False)
            )
            texts[name] = sink.getvalue()
    return texts


def _check_size(data: bytes, name: str) -> None:
    """Refuse too large a sheet, which the parser holds as a full rectangle however sparse."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_unpacked(unpacked, len(data), name)
        limits.check_in_memory(unpacked, name)
        for member in archive.namelist():
            if "worksheets/" not in member or not member.endswith(".xml"):
                continue
            sheet = archive.read(member)
            letters = max(
                set(_COLUMN.findall(sheet)), key=lambda code: (len(code), code), default=b""
            )
            width = functools.reduce(lambda total, code: total * 26 + code - ord("@"), letters, 0)
            height = max(map(int, set(_LAST_ROW.findall(sheet))), default=0)
            if width * height > limits.MAX_SHEET_CELLS:
                raise InputError(
                    f"{name}: a sheet spans {height:,} rows and {width:,} columns; the limit is "
                    f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )
