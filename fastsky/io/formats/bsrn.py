"""BSRN's station-to-archive format: numbered logical records of fixed-width lines."""

from __future__ import annotations

import functools
import re
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE
from fastsky.engine.instructions import WORD_BITS, bytes_between, int64, lowest_bit
from fastsky.engine.jit import kernel, lean_helper
from fastsky.errors import InputError, Repairs
from fastsky.io.content import FileContent
from fastsky.io.layout import SKIPPED_LINES, Chunk, Layout, Use, stated_site
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.lines import NEWLINE, blocks_of, first_lines
from fastsky.io.text.scanner import digits
from fastsky.io.time.dates import FIRST_YEAR, LAST_YEAR
from fastsky.site import BSRN_STATIONS, Site
from fastsky.sky.solar_days import MINUTES_A_DAY

SIGNATURE = rb"\s*\*[UC]0001"

_NAMES = ("time", "ghi", "dni", "dhi")
_TYPES = (pa.timestamp("us"), pa.float64(), pa.float64(), pa.float64())
# In record 0100 a minute takes two lines. Each mean is given as its line and its span there.
_MEANS = {1: (0, 10, 15), 2: (0, 33, 38), 3: (1, 10, 15)}
_DAY, _MINUTE = (0, 3), (3, 8)
_LEAST_LENGTHS = (_MEANS[2][2], _MEANS[3][2])
_SPACE, _MINUS = b" -"
_BASIC_RECORD, _ANY_RECORD = re.compile(rb"\*[UC]0100.{0,200}\n"), re.compile(rb"\*[UC]\d{4}")
# Small enough to stay in the cache.
_PIECE_BYTES = 2**18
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
    text, line_count, first_line = _basic_record(content)
    days = int(((month + 1).astype("datetime64[D]") - month.astype("datetime64[D]")).astype(int))
    positions = sorted(wanted.keys() & _MEANS)
    spans = np.array([_MEANS[position] for position in positions], np.int64).reshape(-1, 3)
    minutes, lines = arrays.empty((2, line_count), np.int64)
    means, damaged = arrays.empty((len(spans), line_count)), np.zeros(len(spans), np.int64)
    rows, skipped = _read_minutes(text, days, spans, minutes, lines, means, damaged)
    repairs.count(SKIPPED_LINES, skipped)
    time = minutes[:rows] * MINUTE + month.astype("datetime64[us]").astype(np.int64)
    columns = {0: arrays.from_numpy(time, _TYPES[0])}
    for position, values, count in zip(positions, means, damaged.tolist(), strict=True):
        repairs.count(f"{_NAMES[position]} values that are not numbers, taken as missing", count)
        columns[position] = arrays.from_numpy(values[:rows])
    yield Chunk(columns, lines[:rows] + first_line)


def _basic_record(content: FileContent) -> tuple[np.ndarray, int, int]:
    """The bytes of record 0100 and some padding; at most how many lines; and the first's number."""
    parts: list[np.ndarray] = []
    first_line = lines = 0
    pieces = content.pieces(_PIECE_BYTES)
    for block in blocks_of(pieces, content.name):
        data, start = block.data, 0
        if not first_line and (mark := _find(_BASIC_RECORD, data, 0)):
            first_line, start = block.first_line + data.count(b"\n", 0, mark.end()), mark.end()
        if first_line:
            end = _find(_ANY_RECORD, data, start)
            parts.append(np.frombuffer(data, np.uint8)[start : end.start() if end else None])
            lines += block.lines
            if end:
                break
    # Only the end of an archive shows whether it is sound.
    deque(pieces, maxlen=0)
    if not first_line:
        raise InputError(
            f"{content.name}: it has no BSRN record 0100, which holds the irradiances. "
            "Download the file again."
        )
    text = arrays.empty(sum(map(len, parts)) + WORD_BITS, np.uint8)
    return np.concatenate([*parts, np.zeros(WORD_BITS, np.uint8)], out=text), lines, first_line


def _find(mark: re.Pattern[bytes], data: bytes, start: int) -> re.Match[bytes] | None:
    # Looking for the star is many times as fast as the pattern's own search.
    star = data.find(b"*", start)
    return mark.search(data, star) if star >= 0 else None


@kernel
def _read_minutes(
    text: np.ndarray,
    days: int,
    spans: np.ndarray,
    minutes: np.ndarray,
    lines: np.ndarray,
    means: np.ndarray,
    damaged: np.ndarray,
) -> tuple[int, int]:
    """Fill in each row's minute of the month, line and means. Counts the rows and unused lines."""
    stop = len(text) - WORD_BITS
    rows = skipped = line = start = int64(0)
    for word in range(0, stop, WORD_BITS):
        ends = bytes_between(text, word, NEWLINE, NEWLINE)
        while ends:
            end = word + lowest_bit(ends)
            ends &= ends - 1
            which = int64(-1)
            if end - start >= _LEAST_LENGTHS[1] and text[start + _DAY[1] - 1] == _SPACE:
                which = int64(1 if rows and lines[rows - 1] == line - 1 else -1)
            elif end - start >= _LEAST_LENGTHS[0]:
                day = _integer(text, start + _DAY[0], start + _DAY[1])
                minute = _integer(text, start + _MINUTE[0], start + _MINUTE[1])
                if 1 <= day <= days and 0 <= minute < MINUTES_A_DAY:
                    minutes[rows], lines[rows] = (day - 1) * MINUTES_A_DAY + minute, line
                    which, rows = int64(0), rows + 1
            for mean in range(len(spans) if which >= 0 else 0):
                if spans[mean, 0] == which:
                    value = _integer(text, start + spans[mean, 1], start + spans[mean, 2])
                    means[mean, rows - 1] = value
                    damaged[mean] += value != value
                elif which == 0:
                    means[mean, rows - 1] = np.nan
            skipped += which < 0 and end - start > 1
            line, start = line + 1, end + 1
    return rows, skipped + (start < stop)


@lean_helper
def _integer(text: np.ndarray, start: int, stop: int) -> float:
    """A right-aligned whole number; NaN if the span holds anything else."""
    while start < stop - 1 and text[start] == _SPACE:
        start += 1
    negative = text[start] == _MINUS and start < stop - 1
    value = digits(text, start + negative, stop)
    return np.nan if value < 0 else float(-value if negative else value)
