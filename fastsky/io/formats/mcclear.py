"""CAMS McClear: modelled clear-sky energy in Wh/m² over intervals, below a commented header."""

from __future__ import annotations

import re

from fastsky.engine import arrays
from fastsky.errors import InputError, Message, Option
from fastsky.io.content import FileContent
from fastsky.io.layout import Layout, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import decode
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import Header, text_layout
from fastsky.io.text.lines import first_lines
from fastsky.io.time.dates import STAMP_PARSER

SIGNATURE = rb"(#[^\n]*\n)*# Title:[^\n]*(McClear|CAMS)"

_ROLES = {"ghics": "Clear sky GHI", "dnics": "Clear sky BNI", "dhics": "Clear sky DHI"}


def open_mcclear(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content)
    count = next((at for at, line in enumerate(lines) if not line.startswith(b"#")), 0)
    if count == 0:
        raise InputError(f"{content.name}: it has no data rows below a McClear header.")
    comment = decode(b"\n".join(lines[:count]))
    if re.search(r"Time reference:.{0,200}(True solar|TST)", comment):
        raise InputError(
            f"{content.name}: its stamps are in true solar time. Download it in universal time."
        )
    names = split_line(lines[count - 1].lstrip(b"# "), ";")
    position = [
        found[1] if (found := re.search(rf"# {key}[^:\n]{{0,200}}: *(-?[\d.]+)", comment)) else None
        for key in ("Latitude", "Longitude", "Altitude")
    ]
    interval = STAMP_PARSER.parse(arrays.from_strings(split_line(lines[count], ";")[0].split("/")))
    stated = (
        len(interval.time) == 2 and interval.valid.all() and interval.time[1] > interval.time[0]
    )
    return text_layout(
        content,
        Header(";", names, count, ["", *["Wh/m2"] * (len(names) - 1)]),
        lines,
        site=stated_site(content.name, *position) if position[0] and position[1] else None,
        stamp="start",
        zone="UTC",
        step=int(interval.time[1] - interval.time[0]) if stated else None,
        roles={role: [names.index(name)] for role, name in _ROLES.items() if name in names},
        advice=Message(
            "It is a model's clear sky, with no measurements: give it to {}.", Option("clear_sky")
        ),
    )
