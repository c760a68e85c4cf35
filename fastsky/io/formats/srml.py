"""The University of Oregon's Solar Radiation Monitoring Laboratory.

The first line has the station's number, the year and an element code for each value. A row has the
day of the year, HHMM, and each value with its flag.
"""

from __future__ import annotations

import re

from fastsky.errors import InputError, Message, Option
from fastsky.io.content import FileContent
from fastsky.io.layout import Layout
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import SPACES, split_line
from fastsky.io.text.header import Header, text_layout
from fastsky.io.text.lines import first_lines

_HEADER = rb"\d{4,6}\t(19|20)\d\d(\t\d{4}\t\d+)+\s*"
SIGNATURE = _HEADER + rb"\n *\d{1,3}\t"

# An element code's fourth digit numbers the instrument.
_ELEMENTS = {"ghi": "100", "dni": "201", "dhi": "300"}
_MISSING = 99
# The file does not state its zone. Most of the network keeps Pacific Standard Time.
_USUAL_ZONE = "-08:00"


def open_srml(content: FileContent, options: ReadOptions) -> Layout:
    lines = first_lines(content)
    if not lines or not re.fullmatch(_HEADER, lines[0]):
        raise InputError(
            f"{content.name}, line 1: an SRML file has its station, year and element codes here.",
            Message("Check {}.", Option("input_format")),
        )
    station, year, *elements = split_line(lines[0], SPACES)
    names = ["doy", "hhmm", *(name for code in elements[::2] for name in (code, f"{code}_flag"))]
    values = range(2, len(names), 2)
    roles = {
        role: [at for at in values if names[at].startswith(code)]
        for role, code in _ELEMENTS.items()
    }
    return text_layout(
        content,
        Header("\t", names, 1),
        lines,
        station=station,
        stamp="end",
        zone=None if options.tz else _USUAL_ZONE,
        year=int(year),
        roles={role: found if role == "ghi" else found[:1] for role, found in roles.items()},
        flags={at: (at + 1, _MISSING) for at in values},
    )
