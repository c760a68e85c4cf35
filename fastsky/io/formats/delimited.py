"""Delimited text of no particular network."""

from __future__ import annotations

from fastsky.io.content import FileContent
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.header import find_header, text_layout
from fastsky.io.text.lines import first_lines

# NREL's MIDC names its clock column after its zone, which is understood in any table.
MIDC = rb"[^\n]*(DOY|DATE \(MM/DD/YYYY\)),(?:[ECMPH]|AK)ST,"


def open_delimited(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content)
    header = find_header(lines, options.column_names)
    return text_layout(content, header, lines)
