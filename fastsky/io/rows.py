"""Reads the rows of delimited text: clean blocks with Arrow's parser, others line by line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from pyarrow import csv

from fastsky import arrays
from fastsky.errors import InputError, Repairs
from fastsky.io import text
from fastsky.io.cells import matching
from fastsky.io.content import Content
from fastsky.io.decoder import DAMAGED_LINES
from fastsky.io.fields import SPACES, Fields, split_line
from fastsky.io.layout import Chunk, Use, listing, quote
from fastsky.io.text import Block
from fastsky.io.units import split_unit

CUT_LINES = "last lines skipped that have no line end and may be cut short"
CUT_VALUES = "last values left out that have no line end and may be cut short"

_NUMBERS = (Use.NUMBER, Use.SPARE_NUMBER)
_ISO_STAMP = re.compile(rb"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[+-][\d:]+)?")
_LINES_COMPARED = 10
_ODD_LINES_EXAMINED = 200
# With one more digit, a whole number beyond these could not be an irradiance.
_WHOLE_BELOW, _WHOLE_ABOVE = -5, 250


@dataclass(frozen=True)
class Rows:
    """How the lines below a header are built."""

    name: str
    delimiter: str
    width: int
    """The number of fields that the first rows have."""
    names: Sequence[str] = ()
    units: Sequence[str] = ()
    decimal: str = "."
    stamp_types: Mapping[int, pa.DataType] = field(default_factory=dict)
    """The columns of ISO 8601 stamps, which Arrow can convert as it parses."""

    def read_file(
        self, content: Content, skipped: int, wanted: Mapping[int, Use], repairs: Repairs
    ) -> Iterator[Chunk]:
        """The rows that follow the first `skipped` lines."""
        for block in text.blocks(content):
            if (extra := skipped + 1 - block.first_line) > 0:
                data = block.data.split(b"\n", extra)[-1] if extra <= block.lines else b""
                block = Block(data, skipped + 1, max(block.lines - extra, 0), block.done)
            yield self.read(block, wanted, repairs)

    def read(self, block: Block, wanted: Mapping[int, Use], repairs: Repairs) -> Chunk:
        if block.data and not block.data.endswith(b"\n"):
            block = self._end_last_line(block, wanted, repairs)
        return self._read_clean(block, wanted) or self._read_any(block, wanted, repairs)

    def _read_clean(self, block: Block, wanted: Mapping[int, Use]) -> Chunk | None:
        if self.delimiter == SPACES or b"\0" in block.data or max(wanted) >= self.width:
            return None
        names = [str(position) for position in range(self.width)]
        as_text = {names[position]: pa.binary() for position in wanted}
        stamps = {
            names[position]: kind
            for position, kind in self.stamp_types.items()
            if wanted.get(position) is Use.STAMP
        }
        numbers = {names[at]: pa.float64() for at, use in wanted.items() if use in _NUMBERS}
        # A line that is not a row has no stamp, and must be looked at as a whole.
        for types in (as_text | stamps | numbers, as_text | stamps):
            try:
                table = csv.read_csv(
                    pa.BufferReader(block.data),
                    csv.ReadOptions(
                        column_names=names, use_threads=False, block_size=len(block.data) + 1
                    ),
                    csv.ParseOptions(delimiter=self.delimiter),
                    csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        null_values=[""],
                        decimal_point=self.decimal,
                    ),
                )
            except pa.ArrowInvalid:
                continue
            # An open quote swallows the lines after it.
            if table.num_rows != block.lines:
                return None
            columns = {at: _one_array(table[names[at]]) for at in wanted}
            if any(columns[at].null_count for at, use in wanted.items() if use is Use.STAMP):
                return None
            if not stamps and len(self._wordy(columns, wanted)):
                return None
            return Chunk(
                columns, range(block.first_line, block.first_line + block.lines), block.done
            )
        return None

    def _read_any(self, block: Block, wanted: Mapping[int, Use], repairs: Repairs) -> Chunk:
        fields = Fields(block.data, self.delimiter)
        filled = fields.filled_widths > 0
        named = len(self.names) or self.width
        whole = fields.widths >= min(self.width, named)
        # Some programs leave out a row's empty last fields; a cut line is a rarer thing.
        counts = np.bincount(fields.widths[filled], minlength=fields.widths.max(initial=0) + 1)
        common = counts[fields.widths] >= max(3, filled.sum() // 20)
        whole |= common & (fields.widths > min(wanted))
        whole &= (fields.filled_widths <= max(self.width, named)) & ~fields.torn
        lines = np.flatnonzero(filled & whole)
        columns = {position: fields.column(position, lines) for position in wanted}
        odd = np.union1d(np.flatnonzero(filled & ~whole), lines[self._wordy(columns, wanted)])
        examined = {
            fields.line(number): number for number in odd[::-1][-50 * _ODD_LINES_EXAMINED :]
        }
        for line, number in list(examined.items())[-_ODD_LINES_EXAMINED:]:
            self._check_header(line, block.first_line + number, wanted)
        repairs.count(
            DAMAGED_LINES,
            np.count_nonzero((filled & ~whole) | (fields.has_nul & (whole | ~filled))),
        )
        return Chunk(columns, lines + block.first_line, block.done)

    @staticmethod
    def _wordy(columns: Mapping[int, pa.Array], wanted: Mapping[int, Use]) -> np.ndarray:
        """The rows whose stamp does not begin with a digit, as a header's does not."""
        position = next(iter(wanted))
        cells = columns[position]
        if wanted[position] is Use.SETTING or cells.type != pa.binary() or len(cells) == 0:
            return np.empty(0, np.int64)
        return np.flatnonzero(~matching(cells, r"^\s*(\d|[A-Za-z]{3,9}[ ,.-]+\d)"))

    def _check_header(self, line: bytes, number: int, wanted: Mapping[int, Use]) -> None:
        """A header in mid-file may be skipped only if it says what the first one said."""
        cells = split_line(line, self.delimiter)
        ours = {
            at: self.names[at].lower() for at in wanted if at < len(self.names) and self.names[at]
        }
        theirs = [cell.lstrip("# ").lower() for cell in cells]
        if set(ours.values()) & set(theirs) and len(cells) > 1:
            moved = [at for at, name in ours.items() if theirs[at : at + 1] != [name]]
            if moved and not (len(theirs) < len(self.names) and min(moved) >= len(theirs) - 1):
                raise InputError(
                    f"{self.name}, line {number:,}: a new header changes the columns to "
                    f"{listing(cells)}. Split the file at that line."
                )
        for at in wanted:
            if at < min(len(cells), len(self.units)):
                old, new = split_unit(self.units[at])[0], split_unit(cells[at])[0]
                if old and new and old != new and not split_unit(cells[at])[1].strip():
                    raise InputError(
                        f"{self.name}, line {number:,}: a new header changes the unit of column "
                        f"{at + 1} to {quote(cells[at])}. Split the file at that line."
                    )

    def _end_last_line(self, block: Block, wanted: Mapping[int, Use], repairs: Repairs) -> Block:
        """Keep of a line with no end only what can be shown to be whole."""
        *earlier, last = block.data.rsplit(b"\n", _LINES_COMPARED + 1)
        before = block.data[: -len(last)]
        cells = split_line(last, self.delimiter)
        position = len(cells) - 1
        rows = [split_line(line, self.delimiter) for line in earlier[-_LINES_COMPARED:]]
        above = [row[position] for row in rows if len(row) == len(cells) > 0]
        use = wanted.get(position)
        closed = last.rstrip().endswith(b'"') and last.count(b'"') % 2 == 0
        if b"\0" in last or not any(cells) or Use.SETTING in wanted.values():
            pass
        elif len(cells) < min(self.width, len(self.names) or self.width):
            repairs.count(CUT_LINES)
            return Block(before, block.first_line, block.lines, block.done)
        elif use and not closed and not _is_whole(cells[-1], above, use):
            if (
                use in (Use.SPARE_NUMBER, Use.KEPT)
                and self.delimiter != SPACES
                and b'"' not in last[-len(cells[-1]) - 1 :]
            ):
                repairs.count(CUT_VALUES)
                last = last[: last.rfind(self.delimiter.encode()) + 1]
            else:
                repairs.count(CUT_LINES)
                return Block(before, block.first_line, block.lines, block.done)
        return Block(before + last + b"\n", block.first_line, block.lines + 1, block.done)


def iso_type(cell: str) -> pa.DataType | None:
    """The type that Arrow would give this stamp, if it is in ISO 8601."""
    found = _ISO_STAMP.fullmatch(cell.encode())
    if found is None:
        return None
    return arrays.UTC_MICROSECONDS if found[1] else pa.timestamp("us")


def _is_whole(cell: str, above: list[str], use: Use) -> bool:
    """Whether a field is complete, to judge by the same field of the lines above it."""
    if use is Use.STAMP:
        return bool(above) and len(cell) >= len(above[-1])
    number = re.compile(r"[+-]?\d+(?:[.,](\d*))?")
    found = number.fullmatch(cell)
    if use is Use.STATION or not found:
        marker = use in _NUMBERS and cell.isalpha()
        return marker or cell in above
    decimals = [len(match[1] or "") for match in map(number.fullmatch, above) if match]
    if len(above) > 1 and above[-1] == above[-2] == cell:
        return True
    if found[1]:
        return bool(decimals) and len(found[1]) >= max(decimals)
    if found[1] is not None or not decimals or max(decimals) or len(cell) > 20:
        return False
    return cell == "0" or not _WHOLE_BELOW <= int(cell) <= _WHOLE_ABOVE


def _one_array(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
