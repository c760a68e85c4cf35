"""Turns the columns that hold the time into microseconds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, SECOND
from fastsky.errors import InputError
from fastsky.io.text.cells import parse_numbers, station_names
from fastsky.io.time.dates import CLOCK_PARSER, STAMP_PARSER, DateParser, Times, compose, full_year
from fastsky.io.time.zones import stated_offset

WRITTEN_PARTS = ("time", "date", "clock", "zone")
"""The parts of the time that are more than a number."""

_PER_TICK = {"s": SECOND, "ms": 1000, "us": 1}
_SPREADSHEET_1970 = 25_569
# About 290 years either side of 1970.
_FARTHEST = 9e15
# Beyond 30,000 years, sums of microseconds could overflow.
_ENDLESS = 10**18


@dataclass(frozen=True)
class Counting:
    """Stamps that are a count of something since a fixed day."""

    name: str
    tick: float
    """Microseconds for each unit of the count."""
    lowest: float
    highest: float
    utc: bool = True


COUNTINGS = (
    Counting("spreadsheet days", DAY, 10_000, 80_000, utc=False),
    Counting("Unix seconds", SECOND, 1e8, 5e9),
    Counting("Unix milliseconds", 1e3, 1e11, 5e12),
    Counting("Unix microseconds", 1, 1e14, 5e15),
    Counting("Unix nanoseconds", 1e-3, 1e17, 5e18),
)


@dataclass(frozen=True)
class StampReader:
    """Which columns hold the time, and how it is written in them."""

    parts: Mapping[str, int]
    """A time role's position. A `zone` column gives each row's offset from UTC."""
    parser: DateParser = STAMP_PARSER
    counting: Counting | None = None
    year: int | None = None
    settled: bool = False
    """Whether the input itself showed the parser's order of day and month."""
    by_header: bool = True
    """False if other rows under the same names could have had other columns chosen."""

    def read(self, columns: Mapping[int, pa.Array]) -> tuple[np.ndarray, Any, Any]:
        """The stamps, which of them are valid, and which are UTC by their own account.

        Either of the last two is a plain boolean where it is the same for every row.
        """
        time, valid, aware = self._readings(columns)
        if "zone" not in self.parts:
            return time, valid, aware
        zones = station_names(columns[self.parts["zone"]])
        offsets = [stated_offset(text) for text in zones.dictionary.to_pylist()]
        each = np.array([*offsets, None], np.float64)
        codes = arrays.raw_values(zones.indices, np.int32)
        offset = each[np.where(arrays.null_mask(zones), -1, codes)]
        shift = np.where(aware, 0, np.nan_to_num(offset)).astype(np.int64)
        return time - shift, valid & (aware | (offset == offset)), True

    def _readings(self, columns: Mapping[int, pa.Array]) -> tuple[np.ndarray, Any, Any]:
        whole = self.parts.get("time", self.parts.get("date"))
        if whole is not None and len(self.parts.keys() - {"zone"}) == 1:
            return self._whole(columns[whole])
        fields = {
            role: _numbers(columns[position])
            for role, position in self.parts.items()
            if role not in WRITTEN_PARTS
        }
        time, valid = self._from_fields(fields)
        aware: Any = False
        if whole is not None:
            days, real, _ = self._whole(columns[whole])
            time, valid = time + days // DAY * DAY, valid & real
        if "clock" in self.parts:
            clock = _clock(columns[self.parts["clock"]])
            time, valid, aware = time + clock.time, valid & clock.valid, clock.aware
        return time, valid, aware

    def _whole(self, array: pa.Array) -> tuple[np.ndarray, Any, Any]:
        kind = array.type
        if pa.types.is_timestamp(kind):
            return (*_ticks(array), kind.tz is not None)
        if pa.types.is_date(kind):
            return (*_ticks(array.cast(pa.timestamp("ms"))), False)
        if self.counting is None:
            if pa.types.is_floating(kind):
                array = array.cast(pa.int64(), safe=False)
            times = self.parser.parse(array)
            return times.time, times.valid, times.aware
        counts = _numbers(array)
        valid = (counts >= self.counting.lowest) & (counts <= self.counting.highest)
        counts = np.where(valid, counts, 0)
        if self.counting.utc:
            return np.rint(counts * self.counting.tick).astype(np.int64), valid, True
        seconds = np.rint((counts - _SPREADSHEET_1970) * (DAY // SECOND))
        return seconds.astype(np.int64) * SECOND, valid, False

    def _from_fields(self, fields: dict[str, np.ndarray]) -> tuple[Any, Any]:
        valid: Any = True
        extra: Any = 0
        parts: dict[str, Any] = {}
        if self.year is not None and "date" not in self.parts:
            parts["year"] = self.year
        for role, values in fields.items():
            usable = (values >= 0) & (values < (250_000 if role == "hhmmss" else 10_000))
            values = np.where(usable, values, 0)
            parts[role] = values.astype(np.int64)
            fraction = values - parts[role]
            if role == "second":
                extra = np.rint(fraction * SECOND).astype(np.int64)
            elif role == "hour" and "minute" not in fields:
                extra = np.rint(fraction * 3600).astype(np.int64) * SECOND
            else:
                usable &= fraction == 0
            valid = valid & usable
        if "hhmmss" in parts:
            parts["hhmm"], parts["second"] = np.divmod(parts["hhmmss"], 100)
        if "hhmm" in parts:
            parts["hour"], parts["minute"] = np.divmod(parts["hhmm"], 100)
        if "minute_of_day" in parts:
            parts["hour"], parts["minute"] = np.divmod(parts["minute_of_day"], 60)
        if "year" in fields:
            parts["year"] = full_year(parts["year"])
        time, real = compose(parts)
        return time + extra, valid & real


def refuse_endless(time: np.ndarray, source: str) -> None:
    """Refuse a database's infinite stamps. Sorting brings them to an end, so no more is read."""
    if len(time) and max(abs(int(time[0])), abs(int(time[-1]))) > _ENDLESS:
        raise InputError(
            f"{source}: a stamp is infinite, or over 30,000 years away. Make such stamps null."
        )


def _ticks(array: pa.Array) -> tuple[np.ndarray, Any]:
    ticks = arrays.raw_values(array, np.int64)
    valid: Any = ~arrays.null_mask(array) if array.null_count else True
    unit = array.type.unit
    if unit == "us":
        return ticks, valid
    if unit == "ns":
        return np.floor_divide(ticks, 1000, out=arrays.empty(len(ticks), np.int64)), valid
    farthest = int(_FARTHEST) // _PER_TICK[unit]
    if len(ticks) and (ticks.min() <= -farthest or ticks.max() >= farthest):
        valid = valid & (ticks > -farthest) & (ticks < farthest)
    return np.multiply(ticks, _PER_TICK[unit], out=arrays.empty(len(ticks), np.int64)), valid


def _numbers(array: pa.Array) -> np.ndarray:
    kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return arrays.to_floats(array)
    return parse_numbers(array).values


def _clock(array: pa.Array) -> Times:
    if not pa.types.is_duration(array.type):
        return CLOCK_PARSER.parse(array)
    time = arrays.raw_values(array.cast(pa.duration("us"), safe=False), np.int64)
    valid = ~arrays.null_mask(array) & (time >= 0) & (time <= DAY)
    return Times(time, valid, np.zeros(len(array), bool))
