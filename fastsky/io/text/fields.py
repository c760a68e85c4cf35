"""Splits lines of any shape into fields, with array operations alone.

Arrow's CSV parser is faster, but it takes only lines that all have the same number of fields.
"""

from __future__ import annotations

import csv
import re
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.io.text.cells import decode
from fastsky.io.text.lines import NEWLINE

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_LONGEST_QUOTED_LINES = 20
_BOM = b"\xef\xbb\xbf"


def split_line(line: bytes, delimiter: str) -> list[str]:
    """One line's cells, for headers and other single lines."""
    text = decode(line.removeprefix(_BOM)).replace("\0", "").strip("\r\n")
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)]
    cells = None
    if '"' in text:
        try:
            cells = next(
                csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            # Loggers have written a bare quote mark inside a unit.
            between = f'"{delimiter}"'
            cells = [
                cell.strip('"') for cell in text.split(between if between in text else delimiter)
            ]
    return [cell.strip() for cell in cells or text.split(delimiter)]


class Fields:
    """The fields of some lines, each of which ends in a newline."""

    def __init__(self, data: bytes, delimiter: str) -> None:
        if b'"' in data and delimiter != SPACES:
            data = _join_quoted_lines(data, delimiter)
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == NEWLINE)
        starts = np.concatenate([[0], ends + 1])[:-1]
        padding = (codes <= ord(" ")) | (codes == ord('"'))
        if delimiter == SPACES:
            # Each field takes with it the spaces that follow it.
            gap = codes <= ord(" ")
            cuts = np.flatnonzero(gap[:-1] & ~gap[1:] & (codes[:-1] != NEWLINE))
        else:
            cuts = np.flatnonzero(codes == ord(delimiter))
            padding[cuts] = True
        if b'"' in data:
            quotes = np.flatnonzero(codes == ord('"'))
            before = np.searchsorted(quotes, starts)
            line = np.searchsorted(ends, cuts)
            # A line with a stray quote mark is cut as if it had none.
            paired = (np.searchsorted(quotes, ends) - before) % 2 == 0
            cuts = cuts[((np.searchsorted(quotes, cuts) - before[line]) % 2 == 0) | ~paired[line]]
        edges = np.concatenate([[0], np.sort(np.concatenate([cuts, ends]), kind="stable") + 1])
        self._first = np.searchsorted(edges, starts)
        self.widths = np.diff(self._first, append=len(edges) - 1)
        """How many fields each line has."""
        if delimiter == SPACES and len(starts):
            indented = (codes[starts] <= ord(" ")) & (self.widths > 1)
            self._first, self.widths = self._first + indented, self.widths - indented
        filled = np.zeros(len(edges) - 1, bool)
        if len(filled):
            filled = ~np.logical_and.reduceat(padding, edges[:-1])
        last_filled = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), -1))
        self.filled_widths = np.maximum(
            last_filled[self._first + self.widths - 1] - self._first + 1, 0
        )
        """The same, without the empty fields at its end."""
        self.has_nul = np.zeros(len(starts), bool)
        self.torn = np.zeros(len(starts), bool)
        """True where NUL bytes stand after some of the line's own."""
        if b"\0" in data:
            nuls = np.flatnonzero(codes == 0)
            line = np.searchsorted(ends, nuls)
            self.has_nul[line] = True
            self.torn[line[nuls > starts[line]]] = True
        self._starts, self._ends, self._data = starts, ends, data
        self._delimiter, self._has_quotes, self._has_bom = delimiter, b'"' in data, _BOM in data
        buffers = [None, pa.py_buffer(edges.astype(np.int32)), pa.py_buffer(data)]
        self._cells = pa.Array.from_buffers(pa.string(), len(edges) - 1, buffers)

    def line(self, number: int) -> bytes:
        return self._data[self._starts[number] : self._ends[number]]

    def column(self, position: int, lines: np.ndarray) -> pa.Array:
        """One field of these lines, as bytes without quotes; null where a line is too short."""
        import pyarrow.compute as pc

        picks = arrays.from_numpy(
            self._first[lines] + position, valid=position < self.widths[lines]
        )
        cells = pc.ascii_trim(self._cells.take(picks), f" \t\r\n\0{self._delimiter}")
        cells = cells.view(pa.binary())
        if self._has_quotes:
            cells = pc.replace_substring_regex(cells, '^"(.*)"$', r"\1")
            cells = pc.replace_substring(cells, '""', '"')
        if self._has_bom:
            cells = pc.replace_substring(cells, _BOM, b"")
        return cells


def _join_quoted_lines(data: bytes, delimiter: str) -> bytes:
    """Move the line breaks in a quoted cell to its row's end, so that lines keep their numbers."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == NEWLINE) + 1
    quotes = np.diff(np.searchsorted(np.flatnonzero(codes == ord('"')), ends), prepend=0)
    odd = np.flatnonzero(quotes % 2).tolist()
    if len(odd) < 2:
        return data
    mark = re.escape(delimiter.encode())
    cell = rb'(?:"(?:[^"]|"")*+"|[^"\n%b]*+)' % mark
    row = re.compile(rb"%b(?:%b%b)++\r?\n" % (cell, mark, cell))
    pieces, done = [], 0
    for first, last in pairwise(odd):
        start, stop = ends[first - 1] if first else 0, ends[last]
        near = start >= done and last - first < _LONGEST_QUOTED_LINES
        if near and row.fullmatch(data, start, stop):
            joined = b" ".join(data[start:stop].splitlines())
            pieces += [data[done:start], joined, b"\n" * (last - first + 1)]
            done = stop
    return b"".join([*pieces, data[done:]])
