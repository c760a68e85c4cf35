"""Excel workbooks. A sheet is turned into text, so that it is searched and repaired as text is."""

from __future__ import annotations

import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
_PLACE = re.compile(
    rb"""(<(?:\w{1,40}:)?(?:row|c)\s(?:[^<>]*?\s)?r\s*=\s*["'])([A-Za-z]{0,9})(\d{1,12})"""
)
_SHARED_TEXT = re.compile(rb"<(?:\w{1,40}:)?si[\s/>]")
_SHARED_USE = re.compile(rb"""\st=["']s["'][^<>]{0,200}>\s{0,200}<(?:\w{1,40}:)?v>(\d{1,12})""")
# The empty rows or columns that are kept of a gap, in a sheet that is mostly empty.
_WIDEST_GAP = 3
_ALWAYS_DENSE_CELLS = 10_000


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
        book = fastexcel.read_excel(_compacted(data, content.name))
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


def _compacted(data: bytes, name: str) -> bytes:
    """The workbook without the wide gaps in its sheets, or a refusal if it is too large.

    The parser holds a sheet as a full rectangle, so one far cell would take gigabytes.
    """
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_unpacked(unpacked, len(data), name)
        limits.check_in_memory(unpacked, name)
        members = {member: archive.read(member) for member in archive.namelist()}
    sheets = {member: xml for member, xml in members.items() if b"sheetData" in xml}
    _check_shared_texts(members, sheets.values(), len(data), name)
    changed, cells, span = {}, 0, 0
    for member, xml in sheets.items():
        letters, numbers, count = set(), set(), 0
        for place in _PLACE.finditer(xml):
            letters.add(place[2])
            numbers.add(place[3])
            count += 1
        columns = sorted({_column_number(code) for code in letters if code})
        rows = sorted(set(map(int, numbers)))
        height, width = max(rows, default=0), max(columns, default=0)
        limits.check_sheet(height, width, name)
        if height * width > _ALWAYS_DENSE_CELLS + 8 * count:
            new_rows, new_columns = _closed_up(rows), _closed_up(columns)
            changed[member] = _PLACE.sub(functools.partial(_moved, new_rows, new_columns), xml)
            height, width = max(new_rows.values()), max(new_columns.values())
        cells, span = cells + count, span + height * width
    limits.check_sparse_sheets(span, cells, name)
    if not changed:
        return data
    with zipfile.ZipFile(sink := io.BytesIO(), "w") as archive:
        for member, content in (members | changed).items():
            archive.writestr(member, content)
    return sink.getvalue()


def _check_shared_texts(
    members: Mapping[str, bytes], sheets: Iterable[bytes], size: int, name: str
) -> None:
    """Refuse a long text that is stored once and used by so many cells that it fills the memory."""
    table = b"".join(xml for member, xml in members.items() if "sharedstrings" in member.lower())
    lengths = [len(text) for text in _SHARED_TEXT.split(table)[1:]]
    if max(lengths, default=0) > 200:
        uses = (int(index) for xml in sheets for index in _SHARED_USE.findall(xml))
        total = sum(lengths[index] for index in uses if index < len(lengths))
        limits.check_unpacked(total, size, name)
        limits.check_in_memory(total, name)


def _closed_up(numbers: Sequence[int]) -> dict[int, int]:
    steps = (min(high - low, _WIDEST_GAP + 1) for low, high in itertools.pairwise([0, *numbers]))
    return dict(zip(numbers, itertools.accumulate(steps), strict=True))


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda total, code: total * 26 + code - ord("@"), letters.upper(), 0)


def _moved(rows: Mapping[int, int], columns: Mapping[int, int], place: re.Match[bytes]) -> bytes:
    column, letters = columns[_column_number(place[2])] if place[2] else 0, b""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = bytes([ord("A") + letter]) + letters
    return b"%b%b%d" % (place[1], letters, rows[int(place[3])])
