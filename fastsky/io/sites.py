"""The table that gives each station its site."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.errors import InputError, Repairs, placed, quote
from fastsky.io import formats
from fastsky.io.columns import describe_columns, words
from fastsky.io.content import FileContent
from fastsky.io.formats.columnar import table_layout
from fastsky.io.layout import Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import parse_numbers, to_strings
from fastsky.site import Site, as_site

_NAMES = {
    "station": ("station", "site", "name", "code", "id"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "elevation": ("elevation", "altitude", "elev", "alt", "height"),
}


def read_sites(sites: Any) -> dict[str, Site]:
    """Sites by station, from a file, a frame, or a mapping to sites or to their coordinates."""
    if isinstance(sites, Mapping):
        return {str(station): _from_value(station, site) for station, site in sites.items()}
    if isinstance(sites, str | os.PathLike):
        content = FileContent(Path(sites))
        name, layout = content.name, formats.choose(content, None).open(content, ReadOptions())
    elif hasattr(sites, "__arrow_c_stream__"):
        name, layout = "sites", table_layout(pa.table(sites))
    else:
        raise InputError(f"sites is a {type(sites).__name__}. Pass a path, a frame or a mapping.")
    found: dict[str, Site] = {}
    for place, station, *position in _rows(layout, name):
        where = f"{name}, {layout.place} {place}"
        if not station:
            raise InputError(f"{where}: the station has no name. Give it one.")
        try:
            site = Site(*position)
        except InputError as error:
            raise InputError(placed(where, error)) from None
        if found.setdefault(station, site) != site:
            raise InputError(f"{where}: station {quote(station)} has a second site. Remove one.")
    return found


def _from_value(station: object, site: Any) -> Site:
    if isinstance(site, Sequence) and not isinstance(site, str) and len(site) in (2, 3):
        return Site(*site)
    found = as_site(site)
    if found is None:
        raise InputError(
            f"station {station!r} has no site. Pass fastsky.Site(latitude, longitude)."
        )
    return found


def _rows(layout: Layout, name: str) -> list[tuple[Any, ...]]:
    positions: dict[str, int] = {}
    spelled = [words(column) for column in layout.names]
    for role, aliases in _NAMES.items():
        matches = [
            at
            for length in (1, None)
            for alias in aliases
            for at, found in enumerate(spelled)
            if found[:1] == (alias,)
            and length in (None, len(found))
            and at not in positions.values()
        ]
        if matches:
            positions[role] = matches[0]
        elif role != "elevation":
            raise InputError(
                f"{name}: it has no {role} column. {describe_columns(layout)} "
                "A table of sites needs station, latitude, longitude and, if known, elevation."
            )
    repairs = Repairs()
    rows: list[tuple[Any, ...]] = []
    for chunk in layout.read(dict.fromkeys(positions.values(), Use.SETTING), repairs):
        station, *coordinates = (chunk.columns[at] for at in positions.values())
        numbers = map(_coordinates, coordinates)
        rows += zip(chunk.places, to_strings(station).to_pylist(), *numbers, strict=True)
    if repairs.counts:
        raise InputError(f"{name}: some lines have too many or too few fields. Repair them.")
    return rows


def _coordinates(column: pa.Array) -> list[Any]:
    """A column's numbers. An empty cell is None; any other keeps its text, for the refusal."""
    import pyarrow.compute as pc

    texts = to_strings(column)
    numbers = parse_numbers(pc.replace_substring(texts, ",", "."))
    values = [None if np.isnan(value) else value for value in numbers.values.tolist()]
    for row in numbers.unreadable:
        values[row] = texts[int(row)].as_py()
    return values
