"""Campbell Scientific's TOA5: lines for the logger, names, units and processing, then rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fastsky.errors import InputError, quote
from fastsky.io.content import FileContent
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import Header, is_data, text_layout
from fastsky.io.text.lines import first_lines

SIGNATURE = rb'(?i)\s*"?TOA5"? *[,;\t]'

_HEADER_LINES = 4
_PROCESSING = {
    "smp": "holds spot readings (Smp), which vary more than the means that the method expects",
    "tot": "holds totals (Tot), so check that its unit is right",
}


def open_toa5(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content)
    header, facts = toa5_header(lines, content.name)
    return text_layout(content, header, lines, **facts)


def toa5_header(lines: Sequence[bytes], name: str) -> tuple[Header, dict[str, Any]]:
    """The header, and the facts that it adds to a layout."""
    filled = [number for number, line in enumerate(lines) if line.strip()][:_HEADER_LINES]
    if len(filled) < 2:
        raise InputError(f"{name}: it has no data rows, and its TOA5 header is cut short.")
    delimiter = max(",;\t", key=lambda mark: lines[filled[1]].count(mark.encode()))
    rows = [split_line(lines[number], delimiter) for number in filled]
    # People delete the lines of units and processing.
    count = next((at for at in range(2, len(rows)) if is_data(rows[at])), len(rows))
    logger, names, units, processing = [*rows[:count], [], []][:_HEADER_LINES]
    remarks = {
        position: f"{quote(column)} {_PROCESSING[kind.lower()]}"
        for position, (column, kind) in enumerate(zip(names, processing, strict=False))
        if kind.lower() in _PROCESSING
    }
    # A logger stamps a mean when it stores it.
    facts = {"station": "".join(logger[1:2]) or None, "stamp": "end", "remarks": remarks}
    return Header(delimiter, names, filled[count - 1] + 1, units), facts
