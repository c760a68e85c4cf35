"""BSRN's station-to-archive format: numbered logical records of fixed-width lines."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, MINUTE
from fastsky.errors import InputError, Repairs
from fastsky.io.content import FileContent
from fastsky.io.layout import SKIPPED_LINES, Chunk, Layout, Use, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.lines import NEWLINE, blocks, first_lines
from fastsky.io.time.dates import FIRST_YEAR, LAST_YEAR
from fastsky.site import BSRN_STATIONS, Site

SIGNATURE = rb"\s*\*[UC]0001"

_NAMES = ("time", "ghi", "dni", "dhi")
_TYPES = (pa.timestamp("us"), pa.float64(), pa.float64(), pa.float64())
# In record 0100 a minute takes two lines. Each mean is given as its line and its span there.
_MEANS = {1: (0, 10, 15), 2: (0, 33, 38), 3: (1, 10, 15)}
_DAY, _MINUTE = (0, 3), (3, 8)
_LONGEST_FIRST_LINE = 60
_MISSING = -999
_HEAD_LINES = 2000
_SITE = re.compile(rb"\*[UC]0004.{0,200}\n(?:[^*\n].*\n|\n){5} *(\d+\.\d+) +(\d+\.\d+) +(-?\d+)")
_SAME_SITE_DEGREES = 0.02


def open_bsrn(content: FileContent, options: ReadOptions) -> Layout:
    head = b"\n".join(first_lines(content, _HEAD_LINES))
    dated = re.search(rb"\*[UC]0001\s+(\d{1,4}) +(\d\d?) +(\d{4})\b", head)
    number, month, year = map(int, dated.groups()) if dated else (0, 0, 0)
    if not (1 <= month <= 12 and FIRST_YEAR <= year <= LAST_YEAR):
        raise InputError(
            f"{content.name}: BSRN record 0001, with the station, month and year, is absent or "
            "damaged. Download the file again."
        )
    site = _site(head, content.name)
    start = np.datetime64(f"{year}-{month:02}")
    first = np.array([start]).astype("datetime64[us]").astype(np.int64)
    return Layout(
        _NAMES,
        functools.partial(_read, content, start),
        # The month's start stands for the first row, which lies far into the file.
        lambda at: pa.nulls(1, _TYPES[at]) if at else arrays.from_numpy(first, _TYPES[0]),
        _TYPES,
        units=("", "W/m2", "W/m2", "W/m2"),
        site=site,
        station=_station(content, site, number, f"{month:02}{year % 100:02}"),
        stamp="start",
        zone="UTC",
        flags={position: (position, _MISSING) for position in _MEANS},
    )


def _site(head: bytes, name: str) -> Site | None:
    found = _SITE.search(head)
    if found is None:
        return None
    # They are counted from the South Pole and from the date line.
    latitude, longitude = round(float(found[1]) - 90, 6), round(float(found[2]) - 180, 6)
    return stated_site(name, latitude, longitude, float(found[3]))


def _station(content: FileContent, site: Site | None, number: int, month: str) -> str:
    """The three-letter code, which the file itself does not hold; failing that, the number."""
    for code, (latitude, longitude, _) in BSRN_STATIONS.items():
        if (
            site
            and abs(site.latitude - latitude) + abs(site.longitude - longitude) < _SAME_SITE_DEGREES
        ):
            return code
    named = re.match(rf"([a-z]{{3}}){month}", content.path.name, re.IGNORECASE)
    return named[1].upper() if named else f"BSRN-{number}"


def _read(
    content: FileContent, month: np.datetime64, wanted: Mapping[int, Use], repairs: Repairs
) -> Iterator[Chunk]:
    data, first_line = _basic_record(content)
    codes = np.frombuffer(data + b" " * 2 * _LONGEST_FIRST_LINE, np.uint8)
    ends = np.flatnonzero(codes == NEWLINE)
    starts = np.concatenate([[0], ends + 1])
    lengths = np.append(ends - starts[:-1], 0)
    day, minute = _integers(codes, starts, *_DAY), _integers(codes, starts, *_MINUTE)
    days = ((month + 1).astype("datetime64[D]") - month.astype("datetime64[D]")).astype(int)
    leads = (day >= 1) & (day <= days) & (minute >= 0) & (minute < DAY // MINUTE)
    leads &= lengths >= _MEANS[2][2]
    rows = np.flatnonzero(leads)
    follows = (codes[starts[rows + 1] + _DAY[1] - 1] == ord(" ")) & (
        lengths[rows + 1] >= _MEANS[3][2]
    )
    filled = np.count_nonzero(lengths > 1) + (not data.endswith(b"\n") and bool(data))
    repairs.count(SKIPPED_LINES, int(filled - len(rows) - follows.sum()))
    minutes = ((day[rows] - 1) * (DAY // MINUTE) + minute[rows]).astype(np.int64)
    time = month.astype("datetime64[us]").astype(np.int64) + minutes * MINUTE
    columns = {0: arrays.from_numpy(time, _TYPES[0])}
    for position in wanted.keys() & _MEANS:
        line, start, stop = _MEANS[position]
        values = _integers(codes, starts[rows + line], start, stop)
        present = follows if line else np.True_
        damaged = int((np.isnan(values) & present).sum())
        repairs.count(f"{_NAMES[position]} values that are not numbers, taken as missing", damaged)
        columns[position] = arrays.from_numpy(np.where(present, values, np.nan))
    yield Chunk(columns, rows + first_line)


def _basic_record(content: FileContent) -> tuple[bytes, int]:
    """The lines of record 0100, and the number of the first."""
    pieces: list[bytes] = []
    first_line, ended = 0, False
    # The rest is read too, since only the end of an archive shows whether it is sound.
    for block in blocks(content):
        data = block.data
        if not first_line and (mark := re.search(rb"\*[UC]0100.{0,200}\n", data)):
            first_line = block.first_line + data.count(b"\n", 0, mark.end())
            data = data[mark.end() :]
        if first_line and not ended:
            stop = _next_record(data)
            pieces.append(data[:stop])
            ended = stop is not None
    if not first_line:
        raise InputError(
            f"{content.name}: it has no BSRN record 0100, which holds the irradiances. "
            "Download the file again."
        )
    return b"".join(pieces), first_line


def _next_record(data: bytes) -> int | None:
    mark = re.search(rb"\*[UC]\d{4}", data)
    return mark.start() if mark else None


def _integers(codes: np.ndarray, starts: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A right-aligned whole number from the same span of each line; NaN if it is anything else."""
    value = np.zeros(len(starts), np.int32)
    begun, negative, wrong = (np.zeros(len(starts), bool) for _ in range(3))
    for place in range(start, stop):
        code = codes[place:][starts]
        digit = code - np.uint8(ord("0"))
        is_digit, is_minus = digit < 10, code == ord("-")
        wrong |= ~is_digit & (begun | ~(is_minus | (code == ord(" "))))
        begun |= is_digit | is_minus
        negative |= is_minus
        value = value * 10 + digit * is_digit
    return np.where(wrong | ~is_digit, np.nan, np.where(negative, -value, value))
