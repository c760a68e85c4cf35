"""PANGAEA's text export: a comment block that describes the data set, then tab-separated rows."""

from __future__ import annotations

import re

from fastsky.errors import InputError
from fastsky.io.content import FileContent
from fastsky.io.layout import Layout, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import decode
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import Header, text_layout
from fastsky.io.text.lines import first_lines

SIGNATURE = rb'"?/\* DATA DESCRIPTION'

_LONGEST_COMMENT = 5000


def open_pangaea(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content, _LONGEST_COMMENT)
    end = next((at for at, line in enumerate(lines[:-1]) if line.startswith(b"*/")), None)
    if end is None:
        raise InputError(
            f"{content.name}: it has no data rows after a PANGAEA comment block. Download it again."
        )
    comment = decode(b"\n".join(lines[:end]))
    event = re.search(r"^Event\(s\):\t\"?([^\s(*]+).*", comment, re.MULTILINE)
    described = f"{event[0] if event else ''}\n{comment}"
    position = [
        found[1] if (found := re.search(rf"[\t*] ?{key}: (-?[\d.]+)", described)) else None
        for key in ("LATITUDE", "LONGITUDE", "ELEVATION")
    ]
    return text_layout(
        content,
        Header("\t", split_line(lines[end + 1], "\t"), end + 2),
        lines,
        site=stated_site(content.name, *position) if position[0] and position[1] else None,
        station=event[1] if event else None,
        stamp="start",
        zone="UTC",
    )
