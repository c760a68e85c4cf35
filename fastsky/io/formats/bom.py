"""The Australian Bureau of Meteorology's one-minute solar data (product IDCJAC0022)."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fastsky.engine import arrays
from fastsky.errors import InputError, Message, Option, Repairs
from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import Chunk, Layout, Reader, Use
from fastsky.io.read_options import TIME_ROLES, ReadOptions
from fastsky.io.text.cells import parse_numbers
from fastsky.site import Site

# People add titles above the header.
SIGNATURE = rb'(?i)(?:.*\n){0,9} *"?sl"? *[,;\t] *"?Station Number"? *[,;\t] *"?Year Month Day Hour'

_STATION, _MINUTE = 1, 6
_TIME_PARTS = dict(enumerate(("year", "month", "day", "hour", "minute"), _STATION + 1))
_MEANS = {"ghi": "global", "dni": "direct", "dhi": "diffuse"}
# Latitude, longitude, elevation and standard time. The positions are those of libinsitu's list.
_STATIONS = {
    3003: (-17.949, 122.234, 9, "+08:00"),  # Broome
    5007: (-22.242, 114.096, 6, "+08:00"),  # Learmonth
    8051: (-28.8, 114.7, 33, "+08:00"),  # Geraldton, until 2006
    8315: (-28.805, 114.699, 30, "+08:00"),  # Geraldton
    12038: (-30.791, 121.461, 368, "+08:00"),  # Kalgoorlie-Boulder
    14015: (-12.424, 130.893, 32, "+09:30"),  # Darwin
    15135: (-19.644, 134.182, 375, "+09:30"),  # Tennant Creek
    15590: (-23.798, 133.888, 547, "+09:30"),  # Alice Springs
    16001: (-31.16, 136.81, 167, "+09:30"),  # Woomera
    23034: (-34.952, 138.521, 7, "+09:30"),  # Adelaide
    26021: (-37.749, 140.772, 64, "+09:30"),  # Mount Gambier
    31011: (-16.87, 145.75, 2, "+10:00"),  # Cairns
    32040: (-19.25, 146.77, 4, "+10:00"),  # Townsville
    36031: (-23.44, 144.38, 192, "+10:00"),  # Longreach
    39083: (-23.377, 150.477, 12, "+10:00"),  # Rockhampton
    48027: (-31.48, 145.83, 260, "+10:00"),  # Cobar
    72150: (-35.16, 147.456, 213, "+10:00"),  # Wagga Wagga
    76031: (-34.237, 142.086, 52, "+10:00"),  # Mildura
    86282: (-37.667, 144.83, 132, "+10:00"),  # Melbourne
    91148: (-40.672, 144.688, 93, "+10:00"),  # Cape Grim
    200284: (-12.193, 96.835, 6, "+06:30"),  # Cocos Island
}


def open_bom(content: FileContent, options: ReadOptions) -> Layout:
    layout = open_delimited(content, options)
    names = [name.lower() for name in layout.names]
    if len(names) <= _MINUTE or names[_STATION] != "station number":
        raise InputError(
            f"{content.name}, line 1: a file of the Bureau of Meteorology has the station's number "
            "and five columns of time here.",
            Message("Check {}.", Option("input_format")),
        )
    roles = {
        role: [at for at, name in enumerate(names) if name.startswith(f"mean {light} irradiance")]
        for role, light in _MEANS.items()
    }
    # Each value is the mean of the minute before its stamp.
    layout = replace(layout, stamp="end", roles=roles)
    if not options.columns.keys() & set(TIME_ROLES):
        # The time's one long name is cut at its commas.
        parts = [_TIME_PARTS.get(at, name) for at, name in enumerate(layout.names)]
        layout = replace(layout, names=parts)
    numbers = parse_numbers(layout.sample(_STATION)).values
    numbers = numbers[np.isfinite(numbers)]
    if "station" in options.columns or not len(numbers):
        return layout
    number = int(numbers[0])
    *position, zone = _STATIONS.get(number, (None,))
    return replace(
        layout,
        read=functools.partial(_one_station, layout.read, number, content.name),
        roles={**roles, "station": []},
        station=f"{number:06}",
        site=Site(*position) if position else None,
        zone=zone
        if "standard time" in names[_MINUTE]
        else "UTC"
        if "utc" in names[_MINUTE]
        else None,
    )


def _one_station(
    read: Reader, number: int, name: str, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    """Pass the rows on, unless another station's file, with its own zone, has been joined to it."""
    for chunk in read({_STATION: Use.SPARE_NUMBER, **wanted}, repairs):
        column = chunk.columns[_STATION]
        numbers = (
            arrays.to_floats(column) if column.type == "double" else parse_numbers(column).values
        )
        for row in np.flatnonzero(np.abs(numbers - number) > 0)[:1]:
            raise InputError(
                f"{name}, line {chunk.places[row]:,}: the station changes from {number} to "
                f"{numbers[row]:.0f}. Give each station its own file."
            )
        yield chunk
