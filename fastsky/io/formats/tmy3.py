"""NREL's TMY3 layout, at any step: the station and its site on line 1, then a table."""

from __future__ import annotations

import re
from dataclasses import replace

from fastsky.errors import InputError, Message, Option
from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import Layout, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.lines import first_lines

_TEXT, _NUMBER = rb'(?:"[^"\n]*"|(?:(?!(?P=mark))[^"\n])*)', rb' *"?[+-]?\d+(?:[.,]\d+)?"? *'
# The number, name and state; the hours from UTC, latitude, longitude and elevation.
_SITE = rb' *+"?[\w .-]*"?(?P<mark>[,;\t])(?: ?%b(?P=mark)){2}(?:%b(?P=mark)){3}%b' % (
    (_TEXT, _NUMBER, _NUMBER)
)
SIGNATURE = rb"(?:.*\n){0,9}" + _SITE + rb'(?:.*\n){1,9} *"?(?i:Date \(MM/DD/YYYY\))'

_FARTHEST_ZONE = 14


def open_tmy3(content: FileContent, options: ReadOptions) -> Layout:
    # People add titles above the site.
    found = next(filter(None, (re.match(_SITE, line) for line in first_lines(content, 10))), None)
    cells = split_line(found.string, found["mark"].decode()) if found else []
    try:
        hours, *position = (float(cell.replace(",", ".")) for cell in cells[3:7])
        if len(position) < 3 or not abs(hours) <= _FARTHEST_ZONE:
            raise ValueError
    except ValueError:
        raise InputError(
            f"{content.name}, line 1: a TMY3 file has its station's number, name, state, hours "
            "from UTC, latitude, longitude and elevation here.",
            Message("Mend the line, or give {}.", Option("input_format", "csv")),
        ) from None
    minutes = round(abs(hours) * 60)
    return replace(
        open_delimited(content, options),
        site=stated_site(content.name, *position),
        station=cells[1] or cells[0] or None,
        stamp="end",
        zone=f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}",
    )
