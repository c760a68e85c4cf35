"""Reads the rows of delimited text: clean blocks with Arrow's parser, and others with NumPy."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from pyarrow import csv

from fastsky.engine import arrays
from fastsky.errors import InputError, Repairs, listing, quote
from fastsky.io.content import FileContent
from fastsky.io.layout import NUMBERS, STAMPS, Chunk, TextShape, Use, count_skipped_lines
from fastsky.io.text.cells import (
    has_thousands_points,
    join_thousands,
    matching,
    may_hide_thousands,
    without_thousands_points,
)
from fastsky.io.text.fields import SPACES, Fields, split_line
from fastsky.io.text.lines import Block, blocks
from fastsky.io.text.scanner import RowScanner
from fastsky.io.units import split_unit

_ISO_STAMP = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[+-][\d:]+)?")
# From this many lines on, an unusual width is how the file is written, and not damage.
_MANY_LINES = 10
_ODD_LINES_EXAMINED = 10_000
# Less text is read before the scanner's machine code would be loaded.
_WORTH_SCANNING = 2**20
# With these the point may part thousands, though whole numbers show no decimal comma.
_CONTINENTAL = (";", "\t")


@dataclass(frozen=True)
class RowParser:
    """Parses the lines below a header, whose shape it knows."""

    name: str
    delimiter: str
    width: int
    """The number of fields that the first rows have."""
    names: Sequence[str] = ()
    units: Sequence[str] = ()
    decimal: str = "."
    stamp_types: Mapping[int, pa.DataType] = field(default_factory=dict)
    """The columns of ISO 8601 stamps, which Arrow can convert as it parses."""
    overhang: bool = False
    """Whether the first rows have values beyond the header's last name."""
    short_names: Sequence[str] = ()
    """The header's main line, if `names` joins it with another."""
    shape: TextShape | None = None
    """None if the first rows are not plain."""
    numbered: bool = True
    """False for a feed, whose blocks do not know their lines' numbers."""

    @property
    def _named_width(self) -> int:
        return len(self.names) or self.width

    def read_file(
        self, content: FileContent, skipped: int, wanted: Mapping[int, Use], repairs: Repairs
    ) -> Iterator[Chunk]:
        """The rows that follow the first `skipped` lines."""
        for block in blocks(content):
            if (extra := skipped + 1 - block.first_line) > 0:
                data = block.data.split(b"\n", extra)[-1] if extra <= block.lines else b""
                block = Block(data, skipped + 1, max(block.lines - extra, 0), block.done)
            yield self.read(block, wanted, repairs)

    def read(self, block: Block, wanted: Mapping[int, Use], repairs: Repairs) -> Chunk:
        if block.data and not block.data.endswith(b"\n"):
            least = min(self.width, self._named_width)
            block = end_last_line(block, self.delimiter, least, wanted, repairs)
        if self.overhang:
            self._note_overhang(repairs)
        chunk = self._read_clean(block, wanted)
        if chunk is None or needs_text(chunk, wanted, self.delimiter, self.decimal):
            chunk = self._read_any(block, wanted, repairs)
        for position, cells in chunk.columns.items():
            if wanted[position] in NUMBERS and cells.type == pa.binary():
                if self.decimal == ",":
                    chunk.columns[position] = without_thousands_points(cells)
                elif self.delimiter in _CONTINENTAL and has_thousands_points(cells):
                    chunk.columns[position] = join_thousands(cells)
        return chunk

    def _read_clean(self, block: Block, wanted: Mapping[int, Use]) -> Chunk | None:
        if b"\0" in block.data or max(wanted) >= self.width:
            return None
        if self.delimiter == SPACES:
            return self._scan(block, wanted)
        stamps = {at: kind for at, kind in self.stamp_types.items() if wanted.get(at) is Use.STAMP}
        as_text = dict.fromkeys(wanted, pa.binary()) | stamps
        numbers = {at: pa.float64() for at, use in wanted.items() if use in NUMBERS}
        columns = self._parse(block, as_text | numbers) or self._parse(block, as_text)
        # A line that has no stamp may be a header, and must be looked at as a whole.
        if not columns or any(columns[at].null_count for at in stamps):
            return None
        if len(_undated(columns, wanted)):
            return None
        return Chunk(columns, range(block.first_line, block.first_line + block.lines), block.done)

    def _scan(self, block: Block, wanted: Mapping[int, Use]) -> Chunk | None:
        """Arrow's parser cannot take runs of spaces."""
        if len(block.data) < _WORTH_SCANNING or self.shape is None:
            return None
        scanner = RowScanner.of(self.shape, wanted)
        rows = scanner and scanner.scan([block.data])
        if not rows or rows.counts != [block.lines]:
            return None
        lines = range(block.first_line, block.first_line + block.lines)
        return Chunk(rows.chunk.columns, lines, block.done)

    def _parse(self, block: Block, types: Mapping[int, pa.DataType]) -> dict[int, pa.Array] | None:
        names = [str(position) for position in range(self.width)]
        reading = csv.ReadOptions(
            column_names=names, use_threads=False, block_size=len(block.data) + 1
        )
        converting = csv.ConvertOptions(
            column_types={names[position]: kind for position, kind in types.items()},
            include_columns=[names[position] for position in types],
            null_values=[""],
            decimal_point=self.decimal,
        )
        parsing = csv.ParseOptions(delimiter=self.delimiter)
        try:
            table = csv.read_csv(pa.BufferReader(block.data), reading, parsing, converting)
        except pa.ArrowInvalid:
            return None
        # An open quote swallows the lines after it.
        if table.num_rows != block.lines or not block.lines:
            return None
        return dict(zip(types, table.combine_chunks().to_batches()[0].columns, strict=True))

    def _read_any(self, block: Block, wanted: Mapping[int, Use], repairs: Repairs) -> Chunk:
        fields = Fields(block.data, self.delimiter)
        filled = fields.filled_widths > 0
        whole = self._fit_width(fields, repairs) & ~fields.torn
        lines = np.flatnonzero(filled & whole)
        columns = {position: fields.column(position, lines) for position in wanted}
        odd = np.union1d(np.flatnonzero(filled & ~whole), lines[_undated(columns, wanted)])
        seen = set()
        for number in odd[:_ODD_LINES_EXAMINED].tolist():
            if (line := fields.line(number)) not in seen:
                seen.add(line)
                self._check_header(line, block.first_line + number, wanted)
        damaged = np.flatnonzero((filled & ~whole) | fields.has_nul) + block.first_line
        count_skipped_lines(repairs, self.name if self.numbered else None, damaged)
        return Chunk(columns, lines + block.first_line, block.done)

    def _fit_width(self, fields: Fields, repairs: Repairs) -> np.ndarray:
        """Which lines have a number of fields that shows them neither cut nor run together."""
        filled = fields.filled_widths > 0
        counts = np.bincount(fields.widths[filled], minlength=fields.widths.max(initial=0) + 1)
        # Some programs leave out a row's empty last fields.
        common = counts[fields.widths] >= max(_MANY_LINES, filled.sum() // 20)
        short = (fields.widths < min(self.width, self._named_width)) & ~common
        long = fields.filled_widths > max(self.width, self._named_width)
        # A sensor that is added makes every line longer from then on.
        if long.sum() >= _MANY_LINES:
            after = slice(int(long.argmax()), None)
            grown = fields.widths[after] == np.median(fields.widths[long])
            if grown[filled[after]].mean() > 0.95:
                long[after] &= ~grown
                self._note_overhang(repairs)
        return ~short & ~long

    def _note_overhang(self, repairs: Repairs) -> None:
        doubt = ", which is wrong if commas are also decimal marks" if self.delimiter == "," else ""
        repairs.note(f"rows have more fields than the header, and the last were ignored{doubt}")

    def _check_header(self, line: bytes, number: int, wanted: Mapping[int, Use]) -> None:
        """Refuse a header in mid-file that differs from the first one."""
        cells = split_line(line, self.delimiter)
        where = f"{self.name}, line {number:,}" if self.numbered else self.name
        ours = {at: self.names[at].lower() for at in wanted if any(self.names[at : at + 1])}
        theirs = [cell.lstrip("# ").lower() for cell in cells]
        if self.short_names and theirs == [name.lstrip("# ").lower() for name in self.short_names]:
            return
        if set(ours.values()) & set(theirs) and len(cells) > 1:
            moved = [at for at, name in ours.items() if theirs[at : at + 1] != [name]]
            start = self.delimiter.join(self.names[: len(cells)])
            if moved and not start.startswith(self.delimiter.join(cells)):
                raise InputError(
                    f"{where}: a new header changes the columns to {listing(cells)}. "
                    "Split the file at that line."
                )
        for at in wanted:
            if at < min(len(cells), len(self.units)):
                (old, _), (new, rest) = (split_unit(row[at][:100]) for row in (self.units, cells))
                if old and new and old != new and not rest.strip(" []()"):
                    raise InputError(
                        f"{where}: a new header changes the unit of column {at + 1} to "
                        f"{quote(cells[at])}. Split the file at that line."
                    )


def needs_text(
    chunk: Chunk, wanted: Mapping[int, Use], delimiter: str, decimal: str, rows: slice = slice(None)
) -> bool:
    """Whether a point that was taken as a decimal mark in these rows may part thousands."""
    if decimal != "." or delimiter not in _CONTINENTAL:
        return False
    numbers = (cells for at, cells in chunk.columns.items() if wanted[at] in NUMBERS)
    return any(
        cells.type == pa.float64() and may_hide_thousands(arrays.to_floats(cells[rows]))
        for cells in numbers
    )


def iso_type(cell: str) -> pa.DataType | None:
    """The type that Arrow would give this stamp, if it is in ISO 8601."""
    found = _ISO_STAMP.fullmatch(cell)
    if found is None:
        return None
    return arrays.UTC_MICROSECONDS if found[1] else pa.timestamp("us")


def _undated(columns: Mapping[int, pa.Array], wanted: Mapping[int, Use]) -> np.ndarray:
    """The rows whose stamp does not begin as a date does."""
    for position, use in wanted.items():
        if use in STAMPS and columns[position].type == pa.binary():
            return np.flatnonzero(~matching(columns[position], r"^\s*(\d|[A-Za-z]{3,9}[ ,.-]+\d)"))
    return np.empty(0, np.int64)


_LINES_COMPARED = 10
_DECIMAL = re.compile(r"[+-]?[0-9]{1,30}(?:[.,]([0-9]*))?")
# With one more digit, a whole number beyond these could not be an irradiance.
_WHOLE_BELOW, _WHOLE_ABOVE = -5, 250


def end_last_line(
    block: Block, delimiter: str, width: int, wanted: Mapping[int, Use], repairs: Repairs
) -> Block:
    """The block with as much of its unended line as can be shown to be whole."""
    *earlier, last = block.data.rsplit(b"\n", _LINES_COMPARED + 1)
    before = block.data[: -len(last)]
    cells = split_line(last, delimiter)
    if any(cells) and b"\0" not in last and Use.SETTING not in wanted.values():
        rows = (split_line(line, delimiter) for line in earlier[-_LINES_COMPARED:])
        above = [row[-1] for row in rows if len(row) == len(cells)]
        use = wanted.get(len(cells) - 1)
        quoted = last.rstrip().endswith(b'"') and last.count(b'"') % 2 == 0
        if len(cells) < width or not (use is None or quoted or _is_whole(cells[-1], above, use)):
            spare = use in (Use.SPARE_NUMBER, Use.KEPT) and len(cells) >= width
            if not spare or delimiter == SPACES or last.count(b'"') % 2:
                repairs.count("last lines skipped that have no line end and may be cut short")
                return replace(block, data=before)
            repairs.count("last values left out that have no line end and may be cut short")
            last = last[: last.rfind(delimiter.encode()) + 1]
    return replace(block, data=before + last + b"\n", lines=block.lines + 1)


def _is_whole(cell: str, above: list[str], use: Use) -> bool:
    """Whether a field is complete, to judge by the same field of the lines above it."""
    if use in STAMPS:
        return bool(above) and len(cell) >= len(above[-1])
    number = _DECIMAL.fullmatch(cell)
    if use is Use.STATION or not number:
        return cell in above or (use in NUMBERS and cell.isalpha())
    if above[-2:] == [cell, cell]:
        return True
    decimals = [len(found[1] or "") for found in map(_DECIMAL.fullmatch, above) if found]
    if not decimals or number[1] == "":
        return False
    if number[1]:
        return len(number[1]) >= max(decimals)
    return not any(decimals) and (cell == "0" or not _WHOLE_BELOW <= int(cell) <= _WHOLE_ABOVE)
