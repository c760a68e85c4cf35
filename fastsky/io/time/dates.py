"""Dates and times of day written as text.

A column holds few shapes, such as "00/00/0000 0:00". Each shape is matched once, which shows where
its fields lie, and the digits of all the rows of that shape are then read together.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, HOUR, MINUTE, SECOND
from fastsky.errors import InputError, Message, Option
from fastsky.io.text.cells import to_strings

FIRST_YEAR, LAST_YEAR = 1700, 2250
ORDERS = ("dmy", "mdy", "ymd")

_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = f"(?P<name>{'|'.join(_MONTHS)})[a-z]*"
_ZONE = (
    r"(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)"
)
_FRACTION = r"(?P<fraction>0{1,6})0*"
_HALF = r"(?P<half>[ap])(?:\.?m\.?)?"
_SECONDS = rf"(?P<second>00?)(?:[.,]{_FRACTION})?"
_CLOCK = rf"(?P<hour>00?)[:.h](?P<minute>00?)(?:[:.]{_SECONDS})?(?: ?{_HALF})?"
_PACKED_CLOCK = rf"(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00)(?:[.,]{_FRACTION})?)?)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)[-/.](?P<middle>00?)[-/.](?P<last>0000|00)",
    rf"(?P<day>00?)[-/. ]*{_NAME}[-/., ]*(?P<year>0000|00)",
    rf"{_NAME}[-/. ]*(?P<day>00?)[-/, ]+(?P<year>0000)",
    rf"(?P<year>0000)[-/. ]{_NAME}[-/. ](?P<day>00?)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# An ISO 8601 interval is read as its start.
_INTERVAL_END = r"(?:/0000-00-00t[0:.z+-]+)?"
_THEN_CLOCK = rf"(?:(?:t|,? +|[_:-]){_CLOCK} ?{_ZONE}?{_INTERVAL_END})?"
_STAMPS = (
    *(f"{_WEEKDAY}{day}{_THEN_CLOCK}" for day in _DATES),
    rf"{_DATES[1]}[t _:]?{_PACKED_CLOCK}{_ZONE}?",
    rf"{_DATES[0]}[t ]{_PACKED_CLOCK}{_ZONE}?",
)
# A spreadsheet gives a time of day the date from which it counts.
_CLOCKS = (rf"(?:0000-00-00 )?{_CLOCK} ?{_ZONE}?",)
_DIRECTIVES = {
    "Y": "(?P<year>0000)",
    "y": "(?P<year>00)",
    "m": "(?P<month>00?)",
    "d": "(?P<day>00?)",
    "j": "(?P<doy>0{1,3})",
    "b": _NAME,
    "B": _NAME,
    "a": "[a-z]+",
    "A": "[a-z]+",
    "H": "(?P<hour>00?)",
    "I": "(?P<hour>00?)",
    "M": "(?P<minute>00?)",
    "S": "(?P<second>00?)",
    "f": _FRACTION,
    "p": _HALF,
    "z": _ZONE,
    "Z": "(?P<zone>utc|gmt|z)",
    "%": "%",
}
_WORDS = ("name", "half", "zone", "sign")
_LONGEST = 80


@dataclass
class Times:
    time: np.ndarray
    """Microseconds: UTC where `aware`, else the clock's own reading."""
    valid: np.ndarray
    aware: np.ndarray


@dataclass(frozen=True)
class DateParser:
    """Reads stamps or times of day. `order` is that of a date such as 01/02/2016."""

    patterns: tuple[str, ...] = _STAMPS
    order: str | None = None

    def parse(self, array: pa.Array) -> Times:
        count = len(array)
        times = Times(np.zeros(count, np.int64), np.zeros(count, bool), np.zeros(count, bool))
        strings = to_strings(array)
        if strings.null_count == count:
            return times
        _, offsets, data = strings.buffers()
        starts = np.frombuffer(offsets, np.int32, count, strings.offset * 4)
        digits = np.frombuffer(data, np.uint8)
        shaped = pa.py_buffer(data.to_pybytes().translate(_TO_SHAPE))
        shapes = pa.Array.from_buffers(
            pa.string(), count, [strings.buffers()[0], offsets, shaped], offset=strings.offset
        ).dictionary_encode(null_encoding="encode")
        codes = arrays.raw_values(shapes.indices, np.int32)
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=True):
            found = _match(self.patterns, shape or "")
            if found and (self.order or "first" not in found.re.groupindex):
                times.time[rows], times.valid[rows] = self._read(found, digits, starts[rows])
                times.aware[rows] = bool(found.groupdict().get("zone"))
        return times

    def fields(self, text: str) -> frozenset[str]:
        """The names of the fields that this text has: none if it is not a stamp."""
        return _fields(self.patterns, text.encode()[: _LONGEST + 1].translate(_TO_SHAPE))

    def _read(
        self, found: re.Match[str], digits: np.ndarray, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        spelled = {key: text for key, text in found.groupdict().items() if text}
        parts: dict[str, Any] = {}
        for key in spelled.keys() - _WORDS:
            parts[key] = np.zeros(len(starts), np.int64)
            for place in range(*found.span(key)):
                parts[key] = parts[key] * 10 + (digits[place:][starts] - ord("0"))
        if "first" in parts:
            order = self.order or ""
            for letter, key in zip(order, ("first", "middle", "last"), strict=True):
                role = {"d": "day", "m": "month", "y": "year"}[letter]
                parts[role], spelled[role] = parts[key], spelled[key]
        if "year" in parts and len(spelled["year"]) <= 2:
            parts["year"] = full_year(parts["year"])
        if "name" in spelled:
            parts["month"] = _MONTHS.index(spelled["name"].lower()) + 1
        if "half" in spelled and "hour" in parts:
            afternoon = 12 * (spelled["half"].lower() == "p")
            parts["hour"] = np.where(parts["hour"] > 12, -1, parts["hour"] % 12 + afternoon)
        time, valid = compose(parts)
        if "fraction" in parts:
            time = time + parts["fraction"] * 10 ** (6 - len(spelled["fraction"]))
        if "sign" in spelled:
            offset = parts["zone_hour"] * HOUR + parts.get("zone_minute", 0) * MINUTE
            time = time + (offset if spelled["sign"] == "-" else -offset)
            valid = valid & (offset <= 14 * HOUR)
        return time, valid


STAMP_PARSER = DateParser()
CLOCK_PARSER = DateParser(_CLOCKS)


def format_parser(time_format: str) -> DateParser:
    """A parser for a strptime format. The time of day may be left out of the format."""
    spelled_out = time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    pattern, option = "", Option("time_format", time_format)
    for piece in re.findall(r"%[-:]?.?|\s+|.", spelled_out):
        if not piece.startswith("%"):
            pattern += " +" if piece.isspace() else re.escape(re.sub(r"\d", "0", piece))
        elif len(piece) > 1 and piece[-1] in _DIRECTIVES:
            pattern += _DIRECTIVES[piece[-1]]
        else:
            known = " ".join(f"%{letter}" for letter in _DIRECTIVES)
            raise InputError(
                Message("{} has {}, which is not one of {}.", option, repr(piece), known)
            )
    try:
        fields = set(re.compile(pattern).groupindex)
    except re.error:
        raise InputError(Message("{} has a field twice. Remove one.", option)) from None
    if "year" not in fields or not (
        "doy" in fields or ("day" in fields and fields & {"month", "name"})
    ):
        raise InputError(
            Message("{} does not give a whole date.", option), "Write it like '%d/%m/%Y %H:%M'."
        )
    if "hour" in fields:
        # A spreadsheet writes midnight as the bare date, and a date may have its own column.
        return DateParser((pattern, re.sub(r"( \+|T)$", "", pattern.partition("(?P<hour>")[0])))
    if fields & {"minute", "second", "fraction", "half", "zone"}:
        raise InputError(Message("{} lacks the hour, %H. Add it.", option))
    return DateParser((rf"{_WEEKDAY}{pattern}{_THEN_CLOCK}",))


def full_year(year: np.ndarray) -> np.ndarray:
    """Two digits as POSIX reads them: 1969 to 2068."""
    return np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))


def compose(parts: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Microseconds from whole-number fields, and whether those name a real time.

    With no year it is the time since midnight. 24:00 is the midnight that ends the day.
    """
    hour, minute, second = (parts.get(key, 0) for key in ("hour", "minute", "second"))
    time = hour * HOUR + minute * MINUTE + second * SECOND
    valid = (hour >= 0) & (hour <= 24) & (minute >= 0) & (minute < 60)
    valid = valid & (second >= 0) & (second <= 60) & (time <= DAY)
    if "year" not in parts:
        return time, valid
    year = parts["year"]
    month, day = (1, parts["doy"]) if "doy" in parts else (parts["month"], parts["day"])
    valid = valid & (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = MONTH_STARTS[months] + day - 1
    valid &= (day >= 1) & (days < MONTH_STARTS[months + (12 if "doy" in parts else 1)])
    return time + days * DAY, valid


MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)


@functools.lru_cache(maxsize=1024)
def _fields(patterns: tuple[str, ...], shape: bytes) -> frozenset[str]:
    found = _match(patterns, shape.decode(errors="replace").strip())
    return frozenset(key for key, part in (found.groupdict() if found else {}).items() if part)


def _match(patterns: tuple[str, ...], shape: str) -> re.Match[str] | None:
    # Fields are found by their places among the bytes, which holds only for ASCII.
    if len(shape) <= _LONGEST and "0" in shape and shape.isascii():
        for pattern in patterns:
            if found := re.fullmatch(pattern, shape, re.IGNORECASE):
                return found
    return None
