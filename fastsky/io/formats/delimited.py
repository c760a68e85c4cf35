"""Delimited text of no particular network."""

from __future__ import annotations

from fastsky.io import text
from fastsky.io.content import Content
from fastsky.io.header import find_header, text_layout
from fastsky.io.layout import Layout
from fastsky.io.options import ReadOptions


def open_delimited(content: Content, options: ReadOptions) -> Layout:
    lines = text.head(content)
    header = find_header(lines, [str(name) for name in options.columns.values()])
    return text_layout(content, header, lines)
