"""Stamps and values as Python programs hold them, in the form that the engine takes."""

from __future__ import annotations

import functools
import math
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays
from fastsky.engine.batch import DAY
from fastsky.errors import InputError
from fastsky.io.time.dates import FIRST_YEAR, LAST_YEAR, DateParser
from fastsky.io.time.stamps import StampReader
from fastsky.io.time.zones import EPOCH, Zone

UNREADABLE = -(2**63)
"""Stands for a stamp that cannot be used. It is also NumPy's NaT."""
_EARLIEST, _LATEST = (
    int(np.datetime64(str(year), "us").astype(np.int64)) for year in (FIRST_YEAR, LAST_YEAR + 1)
)
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)


def read_stamp(time: Any, zone: Zone, previous: int | None) -> int:
    """Microseconds UTC, or `UNREADABLE`. `previous` is the last stamp that could be read."""
    reading, aware = _clock_reading(time)
    if not _EARLIEST <= reading < _LATEST:
        return UNREADABLE
    offset = 0 if aware else _steady_offset(zone, reading // DAY)
    if offset is not None:
        return reading - offset
    return int(_instants(np.array([reading]), False, zone, previous)[0])


def read_stamps(times: Any, zone: Zone, previous: int | None) -> np.ndarray:
    """`read_stamp` for a sequence."""
    readings, aware = _clock_readings(times)
    time = np.full(len(readings), UNREADABLE)
    real = (readings >= _EARLIEST) & (readings < _LATEST)
    aware = np.broadcast_to(aware, len(readings))[real]
    time[real] = _instants(readings[real], aware, zone, previous)
    return time


def read_value(value: Any) -> float:
    """NaN for any kind of missing value; infinity, which is impossible, for other text."""
    if value is None or value is np.ma.masked:
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.inf if str(value).strip() else math.nan
    except TypeError:
        if type(value).__name__ in ("NAType", "NaTType"):
            return math.nan
        raise InputError(
            f"a value is a {type(value).__name__}, not a number. "
            "Pass one record to update, and sequences to update_many."
        ) from None


def read_values(name: str, values: Any, count: int) -> np.ndarray:
    """`read_value` for a sequence, as a copy that the caller cannot change later."""
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
        raise InputError(f"{name} must be a sequence of {count:,} values, one for each stamp.")
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        numbers = np.asarray(values).astype(np.float64)
        if numbers.ndim == 1:
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    return np.fromiter(map(read_value, values), np.float64, count)


def _clock_reading(time: Any) -> tuple[int, bool]:
    """Microseconds since 1970 on the stamp's own clock, and whether that is known to be UTC."""
    if isinstance(time, str):
        try:
            time = datetime.fromisoformat(time)
        except ValueError:
            # Loggers also write 24:00:00.
            parsed = DateParser().parse(
                arrays.from_strings([time.encode(errors="replace").decode()])
            )
            return int(parsed.time[0]) if parsed.valid[0] else UNREADABLE, bool(parsed.aware[0])
    aware = getattr(time, "tzinfo", None) is not None
    # A pandas Timestamp's own arithmetic is slow.
    time = getattr(time, "asm8", time)
    if isinstance(time, datetime):
        return (time - (EPOCH if aware else _NAIVE_EPOCH)) // datetime.resolution, aware
    if isinstance(time, np.datetime64):
        return int(np.asarray(time, "M8[us]").view(np.int64)), aware
    if (
        time is None
        or type(time).__name__ == "NAType"
        or (isinstance(time, float) and time != time)
    ):
        return UNREADABLE, False
    raise InputError(
        f"a stamp is a {type(time).__name__}. Pass a datetime, a pandas Timestamp, a NumPy "
        "datetime64 or ISO 8601 text; for sequences of them, call update_many."
    )


def _clock_readings(times: Any) -> tuple[np.ndarray, Any]:
    if isinstance(times, str) or not hasattr(times, "__len__"):
        raise InputError("times must be a sequence of stamps. For one record, call update.")
    if isinstance(times, np.ndarray) and times.dtype.kind == "M" and times.ndim == 1:
        return times.astype("M8[us]").view(np.int64), False
    # NumPy would drop the zone of a pandas, Polars or Arrow column.
    if hasattr(times, "to_arrow"):
        times = times.to_arrow()
    if isinstance(times, pa.Array) or hasattr(times, "tz"):
        times = pa.chunked_array([times])
    if hasattr(times, "__arrow_c_stream__") and getattr(times, "dtype", None) != np.dtype(object):
        column = pa.chunked_array(times).combine_chunks()
        if pa.types.is_timestamp(column.type):
            time, valid, aware = StampReader({"time": 0}).read({0: column})
            return np.where(valid, time, UNREADABLE), aware
        times = column.to_pylist()
    pairs = np.fromiter(map(_clock_reading, times), np.dtype((np.int64, 2)), len(times))
    return pairs[:, 0], pairs[:, 1] == 1


def _instants(readings: np.ndarray, aware: Any, zone: Zone, previous: int | None) -> np.ndarray:
    time, exists = zone.follow(readings, previous, aware)
    return np.where(exists, time, UNREADABLE)


@functools.lru_cache(maxsize=16)
def _steady_offset(zone: Zone, day: int) -> int | None:
    """The zone's offset on a day of its own calendar, or None if its clocks change then."""
    ends = np.array([day, day + 1]) * DAY
    offsets = {offset for instants in zone.instants(ends) for offset in (ends - instants).tolist()}
    return offsets.pop() if len(offsets) == 1 else None
