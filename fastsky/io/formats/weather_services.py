"""Weather services' and flux networks' tables, whose columns are codes with unstated units.

A further service, or a further product of one, is an entry in `PRODUCTS`.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, HOUR
from fastsky.errors import Repairs
from fastsky.io.columns import named
from fastsky.io.content import FileContent
from fastsky.io.formats.delimited import open_delimited
from fastsky.io.layout import SKIPPED_LINES, Chunk, Layout, Reader, Use, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.cells import decode, matching, parse_numbers, to_strings
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import Header, text_layout
from fastsky.io.text.lines import first_lines


@dataclass(frozen=True)
class Code:
    """What a service means by the name of a column. All names are patterns."""

    name: str
    role: str
    unit: str
    special: Mapping[float, float] = field(default_factory=dict)
    """Numbers that are codes, and the value that each stands for."""
    flag: str = ""
    """The name of its quality flag's column, with {} for its own."""
    good: str = ""
    """The flags of values that were measured and are sound."""
    title: str = ""
    """What the file's name or first lines say, where the column's name alone does not tell."""


@dataclass(frozen=True)
class Product:
    """One kind of file of a service. Of several codes for a role, the first that is there wins."""

    service: str
    keys: Mapping[str, str]
    """The names of the columns of the time, which must be there, and of the station."""
    codes: Sequence[Code]
    step: int | None = None
    stamp: str | None = None
    zone: str | None = "UTC"
    colon_in_digits: bool = False
    """Whether a stamp may be written as 2021010100:29."""
    peak_times: str = ""
    """The name of the columns that time a day's extremes, and are not the row's clock."""
    never: Sequence[str] = ()
    """Roles that it does not have, though one of its names suggests them."""


# A pattern that one of a file's first lines begins with.
_MARKS = {
    "knmi": rb'"?#? *STN\W{1,9}YYYYMMDD|#? *(?:BRON|SOURCE): [^\n]*\(KNMI\)',
    "dwd": rb'[" ]*STATIONS_ID\W{1,9}MESS_DATUM',
    "meteoswiss": rb"(?:station/location|station_abbr|stn)[; ][^\n]*\b(?:gre|sre|nto)000[dhz]0",
    "ecad": rb"EUROPEAN CLIMATE ASSESSMENT| *(?:STAID, *)?SOUID, *DATE",
    "fluxnet": rb"TIMESTAMP_START,[^\n]*\bSW_IN|TIMESTAMP,[^\n]*\bSW_IN_F(?:_MDS)?_QC",
    "met-eireann": rb"Station Name:[^\n]*\nStation Height:",
    "aemet": rb"Indicativo;Nombre;",
    "hko": rb'[^\n,]{0,6}/Year"?,[^\n]*/Value',
}
SIGNATURES = {service: rb"(?:[^\n]*\n){0,30}?(?:%b)" % mark for service, mark in _MARKS.items()}
LOCAL_STANDARD_TIME = ("fluxnet",)
"""The services whose stamps are in a standard time that the file does not state."""

_KNMI = (
    Code("Q", "ghi", "J/cm2"),
    Code("SQ", "sunshine", "0.1h", {-1: 0}),  # Under 0.05 hours.
    Code("NG?", "okta", "oktas"),
)
_DWD = {"time": "MESS_DATUM", "station": "STATIONS_ID"}
_METEOSWISS = {"time": "date|time|reference_timestamp", "station": "station[/_].*|stn"}


def _meteoswiss(steps: str) -> tuple[Code, ...]:
    return (
        Code(f"gre000{steps}0", "ghi", "W/m2"),
        Code(f"ods000{steps}0", "dhi", "W/m2"),
        Code(f"sre000{steps}0", "sunshine", "min"),
        Code(f"nto000{steps}0", "cloud_fraction", "%"),
    )


def _fluxnet(measured: str) -> tuple[Code, ...]:
    filled = ("SW_IN_F_MDS", "SW_IN_F")
    return (
        Code("SW_IN", "ghi", "W/m2"),
        Code(r"SW_IN(_\d+){1,3}", "ghi", "W/m2"),
        *(Code(name, "ghi", "W/m2", flag="{}_QC", good=measured) for name in filled),
        Code(r"SW_DIF(_\d+){0,3}", "dhi", "W/m2"),
    )


PRODUCTS = (
    # The legend that heads KNMI's files: hour 5 runs from 04:00 to 05:00 UT.
    Product("knmi", {"date": "YYYYMMDD", "hour": "HH?", "station": "STN"}, _KNMI, HOUR, "end"),
    Product("knmi", {"date": "YYYYMMDD", "station": "STN"}, _KNMI, DAY),
    # The Climate Data Center's descriptions. The LBERG hours are of true solar time.
    Product(
        "dwd",
        _DWD,
        (
            Code("FG_LBERG|GLOBAL_KW_J", "ghi", "J/cm2"),
            Code("FD_LBERG|DIFFUS_HIMMEL_KW_J", "dhi", "J/cm2"),
            Code("SD_LBERG|SD_SO", "sunshine", "min"),
            Code("V_N", "okta", "oktas", {-1: 9}),  # The sky cannot be seen.
        ),
        HOUR,
        "end",
        colon_in_digits=True,
    ),
    Product(
        "dwd",
        _DWD,
        (
            Code("FG_STRAHL", "ghi", "J/cm2"),
            Code("FD_STRAHL", "dhi", "J/cm2"),
            Code("SD_STRAHL|SDK", "sunshine", "h"),
            Code("NM", "okta", "oktas"),
        ),
        DAY,
    ),
    Product(
        "dwd",
        _DWD,
        (
            Code("GS_10", "ghi", "J/cm2"),
            Code("DS_10", "dhi", "J/cm2"),
            Code("SD_10", "sunshine", "h"),
        ),
        HOUR // 6,
        "end",
        zone=None,  # Its older years are not in UTC, so the clock is left to be checked.
    ),
    # A parameter's last letters give its step: d0 a day, h0 an hour, z0 ten minutes.
    Product("meteoswiss", _METEOSWISS, _meteoswiss("[hz]"), stamp="end"),
    Product("meteoswiss", _METEOSWISS, _meteoswiss("d"), DAY),
    Product(
        "ecad",
        {"date": "DATE", "station": "STAID"},
        (
            Code("QQ", "ghi", "W/m2", flag="Q_{}", good="0"),
            Code("SS", "sunshine", "0.1h", flag="Q_{}", good="0"),
            Code("CC", "okta", "oktas", flag="Q_{}", good="0"),
        ),
        DAY,
    ),
    # A filled half hour has a flag above 0. A day's flag is the share of it that is good.
    Product("fluxnet", {"time": "TIMESTAMP_START"}, _fluxnet(r"0(\.0*)?"), None, "start", None),
    Product("fluxnet", {"date": "TIMESTAMP"}, _fluxnet(r"1(\.0*)?|0\.[89]\d*"), zone=None),
    Product(
        "met-eireann",
        {"time": "date"},
        (
            Code("g_rad|glorad", "ghi", "J/cm2"),
            Code("sun", "sunshine", "h"),
            Code("clamt", "okta", "oktas"),
        ),
    ),
    Product(
        "aemet",
        {"year": "A.{1,2}o", "month": "Mes", "day": "D.{1,2}a", "station": "Indicativo"},
        (Code("Sol", "sunshine", "h"),),
        DAY,
        peak_times="Hora",
        never=("dni",),  # Its Dir is the wind's.
    ),
    Product(
        "hko",
        {"year": ".*/Year", "month": ".*/Month", "day": ".*/Day"},
        [
            Code(".*/Value", role, unit, flag=".*Completeness", good="C", title=title)
            for role, unit, title in (
                ("ghi", "MJ/m2", "Global Solar Radiation|_GSR_"),
                ("sunshine", "h", "Bright Sunshine|_SUN_"),
                ("cloud_fraction", "%", "Amount of Cloud|_CLD_"),
            )
        ],
        DAY,
    ),
)

_MISSING = (-999, -9999)
_LONGEST_LEGEND = 300
# The Hong Kong Observatory explains its three flags at the end of a file.
_FOOTER_LINES = 3
_SITE = re.compile(r"Height: *(-?[\d.]+).*?Latitude: *(-?[\d.]+).*?Longitude: *(-?[\d.]+)", re.S)


def open_service(service: str, content: FileContent, options: ReadOptions) -> Layout:
    """The layout of a service's file. One with none of the known columns is plain text."""
    lines = first_lines(content, _LONGEST_LEGEND)
    products = [product for product in PRODUCTS if product.service == service]
    layout = _below_legend(content, lines, products) or open_delimited(content, options)
    title = "\n".join([content.path.name, *map(decode, lines[:3])])
    for product in products:
        keys = {role: _positions(layout.names, name) for role, name in product.keys.items()}
        codes = _codes(product, layout.names, title)
        if not codes or not all(found or role == "station" for role, found in keys.items()):
            continue
        roles = {
            role: named(layout.names, role) or [at for at in codes if codes[at].role == role]
            for role in {*(code.role for code in codes.values()), *product.never}
        }
        if product.colon_in_digits and options.time_format is None:
            layout = _without_colons(layout, keys["time"][0])
        site = _SITE.search(title)
        return replace(
            layout,
            names=[
                f"{name} (peak)" if name and name == product.peak_times else name
                for name in layout.names
            ],
            read=functools.partial(_read, layout.read, layout.names, codes),
            roles=roles | {role: found[:1] for role, found in keys.items() if found},
            units=[
                codes[at].unit if at in codes else layout.unit_text(at)
                for at in range(len(layout.names))
            ],
            site=stated_site(content.name, *map(float, site.group(2, 3, 1))) if site else None,
            step=product.step,
            stamp=product.stamp,
            zone=None if product.step == DAY else product.zone,
        )
    return layout


def _below_legend(
    content: FileContent, lines: Sequence[bytes], products: Sequence[Product]
) -> Layout | None:
    """The table under the first line that names a product's time."""
    for number, line in enumerate(lines, 1):
        delimiter = next((mark for mark in "\t;" if mark.encode() in line), ",")
        names = [name.strip("# \ufeff") for name in split_line(line, delimiter)]
        if len(names) > 1 and any(
            all(_positions(names, name) for role, name in product.keys.items() if role != "station")
            for product in products
        ):
            return text_layout(content, Header(delimiter, names, number), lines)
    return None


def _digits(cells: pa.Array) -> pa.Array:
    """Stamps such as 2021010100:29 as plain digits, and 2021010100 with its minutes."""
    import pyarrow.compute as pc

    if cells.type != pa.binary():
        return cells
    # Ten digits alone could be Unix seconds.
    padded = pc.replace_substring_regex(cells, r"^\s*(\d{10})\s*$", r"\1:00")
    return pc.replace_substring(padded, ":", "")


def _read_digits(
    read: Reader, position: int, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    for chunk in read(wanted, repairs):
        if position in chunk.columns:
            chunk.columns[position] = _digits(chunk.columns[position])
        yield chunk


def _without_colons(layout: Layout, position: int) -> Layout:
    return replace(
        layout,
        read=functools.partial(_read_digits, layout.read, position),
        sample=lambda at: _digits(layout.sample(at)) if at == position else layout.sample(at),
    )


def _positions(names: Sequence[str], pattern: str) -> list[int]:
    return [at for at, name in enumerate(names) if re.fullmatch(pattern, name[:100].strip())]


def _codes(product: Product, names: Sequence[str], title: str) -> dict[int, Code]:
    """The code at each position that has one, the first choice for each role first."""
    found: dict[int, Code] = {}
    for code in product.codes:
        taken = any(code.role == other.role for other in found.values())
        if not taken and re.search(code.title, title):
            found |= dict.fromkeys(_positions(names, code.name), code)
    return found


def _read(
    read: Reader,
    names: Sequence[str],
    codes: Mapping[int, Code],
    wanted: Mapping[int, Use],
    repairs: Repairs,
) -> Iterator[Chunk]:
    """The rows, with codes replaced by their values and without the values that are flagged."""
    used = {at: codes[at] for at in codes if wanted.get(at) in (Use.NUMBER, Use.SPARE_NUMBER)}
    flags = {
        at: flag
        for at, code in used.items()
        if code.flag
        for flag in _positions(names, code.flag.format(names[at]))
    }
    with_flags = dict.fromkeys(flags.values(), Use.KEPT) | dict(wanted)
    for chunk in _above_footer(read, with_flags, repairs):
        for at, code in used.items():
            column = chunk.columns[at]
            is_text = not pa.types.is_floating(column.type)
            values = parse_numbers(column).values if is_text else arrays.to_floats(column)
            column = _replaced(column, missing := np.isin(values, _MISSING), None)
            for number, meaning in code.special.items():
                column = _replaced(column, values == number, meaning)
            if at in flags:
                good = matching(to_strings(chunk.columns[flags[at]]), rf"^\s*({code.good})\s*$")
                doubtful = ~good & ~missing & np.isfinite(values)
                what = f"{code.role} values left out as flagged suspect, incomplete or filled in"
                repairs.count(what, int(doubtful.sum()))
                column = _replaced(column, doubtful, None)
            chunk.columns[at] = column
        yield chunk


def _above_footer(read: Reader, wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
    """The rows. A legend of a few lines below the last one is not counted as damage."""
    own, lines = Repairs(), []
    for chunk in read(wanted, own):
        if len(chunk.places):
            lines.append((chunk.places[0], chunk.places[-1], len(chunk.places)))
        yield chunk
    unbroken = bool(lines) and lines[-1][1] - lines[0][0] + 1 == sum(size for *_, size in lines)
    if not (unbroken and own.counts == {SKIPPED_LINES: _FOOTER_LINES}):
        repairs.merge(own)


def _replaced(column: pa.Array, rows: np.ndarray, value: float | None) -> pa.Array:
    if not rows.any():
        return column
    import pyarrow.compute as pc

    cell = value if value is None or pa.types.is_floating(column.type) else str(value).encode()
    return pc.if_else(arrays.from_numpy(rows), pa.scalar(cell, column.type), column)
