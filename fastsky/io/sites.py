"""The table that gives each station its site."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.errors import InputError, Option, Repairs, placed, quote
from fastsky.io import formats
from fastsky.io.columns import describe_columns, locate, words
from fastsky.io.content import FileContent
from fastsky.io.formats.columnar import table_layout
from fastsky.io.layout import Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import is_text, parse_numbers, to_strings
from fastsky.io.units import FOOT
from fastsky.site import Site, as_site

_NAMES = {
    "station": ("station", "site", "name", "code", "id"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "elevation": ("elevation", "altitude", "elev", "alt", "height"),
}
_THOUSANDS = re.compile(r"([1-9])([,.])(\d{3})([,.]\d*)?")


def read_sites(sites: Any) -> dict[str, Site]:
    """Sites by station, from a file, a frame, or a mapping to sites or to their coordinates."""
    if isinstance(sites, Mapping):
        return {str(station): _from_value(station, site) for station, site in sites.items()}
    name, layout = _open(sites)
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


def read_site_column(sites: Any, column: str) -> dict[str, str | None]:
    """Each station's text in one column of a table of sites, such as its climate class."""
    name, layout = _open(sites)
    station = _positions(layout, name, ["station"])["station"]
    rows = _cells(layout, name, [station, locate(layout, column, Option("by"), name)])
    return {station: text for _, station, text in rows if station}


def _open(sites: Any) -> tuple[str, Layout]:
    if isinstance(sites, str | os.PathLike):
        content = FileContent(Path(sites))
        name, layout = content.name, formats.choose(content, None).open(content, ReadOptions())
    elif hasattr(sites, "__arrow_c_stream__"):
        name, layout = "sites", table_layout(pa.table(sites))
    else:
        raise InputError(f"sites is a {type(sites).__name__}. Pass a path, a frame or a mapping.")
    return name, layout


def _positions(layout: Layout, name: str, roles: Iterable[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    spelled = [words(column) for column in layout.short_names or layout.names]
    for role in roles:
        matches = [
            at
            for length in (1, None)
            for alias in _NAMES[role]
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
    return positions


def _cells(layout: Layout, name: str, positions: Sequence[int]) -> list[tuple[Any, ...]]:
    """Each row that is not empty: its place, then its texts in these columns."""
    repairs = Repairs()
    rows: list[tuple[Any, ...]] = []
    for chunk in layout.read(dict.fromkeys(positions, Use.SETTING), repairs):
        cells = [to_strings(chunk.columns[at]).to_pylist() for at in positions]
        rows += (row for row in zip(chunk.places, *cells, strict=True) if any(row[1:]))
    if repairs.counts:
        raise InputError(f"{name}: some lines have too many or too few fields. Repair them.")
    return rows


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
    positions = _positions(layout, name, _NAMES)
    rows = _cells(layout, name, list(positions.values()))
    places, stations, *texts = zip(*rows, strict=True) if rows else [()] * (len(positions) + 1)
    numbers = [_numbers(column) for column in texts[:2]]
    if "elevation" in positions:
        at = positions["elevation"]
        heights: Sequence[str | None] = texts[2]
        if not layout.types or is_text(layout.types[at]):
            degrees = "".join(text or "" for column in texts[:2] for text in column)
            heights = _ungrouped(heights, degrees, name)
        in_feet = {"ft", "feet"} & {*words(layout.names[at]), layout.unit_text(at).lower()}
        numbers.append(_numbers(heights, FOOT if in_feet else 1.0))
    return list(zip(places, stations, *numbers, strict=True))


def _ungrouped(heights: Sequence[str | None], degrees: str, name: str) -> list[str | None]:
    """Elevations without thousands marks. The coordinates show which mark is the decimal one."""
    decimal = {mark for mark in ",." if mark in degrees}
    found = []
    for text in heights:
        grouped = _THOUSANDS.fullmatch(text or "")
        if grouped and not grouped[4] and len(decimal) != 1:
            raise InputError(
                f"{name}: the elevation {quote(grouped[0])} may have a decimal or a thousands "
                f"mark. Write it as {grouped[1]}{grouped[3]}, or with fewer decimals."
            )
        if grouped and (grouped[4] or grouped[2] not in decimal):
            text = f"{grouped[1]}{grouped[3]}{grouped[4] or ''}"
        found.append(text)
    return found


def _numbers(texts: Sequence[str | None], scale: float = 1.0) -> list[Any]:
    """A column's numbers. An empty cell is None; any other keeps its text, for the refusal."""
    numbers = parse_numbers(arrays.from_strings([(text or "").replace(",", ".") for text in texts]))
    values = [None if np.isnan(value) else value * scale for value in numbers.values.tolist()]
    for row in numbers.unreadable:
        values[row] = texts[row]
    return values
