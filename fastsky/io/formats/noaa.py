"""NOAA's SURFRAD and SOLRAD: the station, its site, then rows of values that each have a flag."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fastsky.errors import InputError, Message, Option
from fastsky.io.content import FileContent
from fastsky.io.layout import Layout, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import decode
from fastsky.io.text.fields import SPACES, split_line
from fastsky.io.text.header import Header, text_layout
from fastsky.io.text.lines import first_lines

_SITE = rb" *(-?\d+\.\d+) +(-?\d+\.\d+) +(-?\d+)"
_ROW = rb"[^\n]*\n *\d{4}( +\d+){5}( +[-.\d]+){%b} *(\n|$)"
SURFRAD = rb"[^\n]*\n" + _SITE + _ROW % b"30,"
SOLRAD = rb"[^\n]*\n" + _SITE + _ROW % b"8,29"

# The zenith is NOAA's own, with refraction, so it must not pass for `sza`.
_LEADING = ("year", "doy", "month", "day", "hour", "minute", "decimal_hour", "zenith")
_SURFRAD_VALUES = (
    *("ghi", "uw_solar", "dni", "dhi", "dw_ir", "dw_casetemp", "dw_dometemp", "uw_ir"),
    *("uw_casetemp", "uw_dometemp", "uvb", "par", "netsolar", "netir", "totalnet", "temp_air"),
    *("relative_humidity", "wind_speed", "wind_direction", "pressure"),
)
_SOLRAD_VALUES = ("ghi", "dni", "dhi", "uvb", "uvb_temp")
_BAD = 1


def open_surfrad(content: FileContent, options: ReadOptions) -> Layout:
    return _open(content, _SURFRAD_VALUES)


def open_solrad(content: FileContent, options: ReadOptions) -> Layout:
    return _open(content, _SOLRAD_VALUES)


def _open(content: FileContent, values: Sequence[str]) -> Layout:
    lines = first_lines(content)
    site = re.match(_SITE, lines[1]) if len(lines) > 2 else None
    if site is None:
        raise InputError(
            f"{content.name}, line 2: a SURFRAD or SOLRAD file has its site here, and rows below.",
            Message("Check {}.", Option("input_format")),
        )
    names = [*_LEADING, *(name for value in values for name in (value, f"{value}_flag"))]
    # The fields after these differ from station to station.
    names += [""] * (len(split_line(lines[2], SPACES)) - len(names))
    latitude, longitude, elevation = map(float, site.groups())
    return text_layout(
        content,
        Header(SPACES, names, 2),
        lines,
        # Every station is in the west, though some files leave out the sign.
        site=stated_site(content.name, latitude, -abs(longitude), elevation),
        station=decode(lines[0]).strip() or None,
        stamp="end",
        zone="UTC",
        flags={names.index(value): (names.index(value) + 1, _BAD) for value in values},
        units=["W/m2" if name in ("ghi", "dni", "dhi") else "" for name in names],
    )
