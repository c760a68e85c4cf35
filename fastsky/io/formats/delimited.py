"""Delimited text of no particular network."""

from __future__ import annotations

from fastsky.io.content import FileContent
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import find_header, is_data, text_layout
from fastsky.io.text.lines import HEAD_LINES, first_lines

# NREL's MIDC names its clock column after its zone, which is understood in any table.
MIDC = rb"[^\n]*(DOY|DATE \(MM/DD/YYYY\)),(?:[ECMPH]|AK)ST,"

_LONGEST_LEGEND, _FEWEST_ROWS = 3000, 20


def open_delimited(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content)
    header = find_header(lines, options.column_names)
    if len(lines) == HEAD_LINES and not is_data(split_line(lines[-_FEWEST_ROWS], header.delimiter)):
        lines = first_lines(content, _LONGEST_LEGEND)
        header = find_header(lines, options.column_names)
    return text_layout(content, header, lines)
