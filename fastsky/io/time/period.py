"""Times that a user gives as options, such as the period to read."""

from __future__ import annotations

import contextlib
import re
from datetime import datetime, timedelta

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import Batch
from fastsky.errors import Either, InputError, Message, Option
from fastsky.io.read_options import ReadOptions
from fastsky.io.time.dates import STAMP_PARSER
from fastsky.io.time.zones import EPOCH, UTC, Zone, find_zone

_WHOLE_DAYS = re.compile(r"\d{4}(-\d\d){0,2}")


class Period:
    """The stamps to keep. Both ends count, and a bare day, month or year counts whole."""

    def __init__(self, options: ReadOptions) -> None:
        zone = find_zone(str(options.tz or "UTC"))
        start, end = Option("start", str(options.start)), Option("end", str(options.end))
        limits = np.iinfo(np.int64)
        self.first, self.last = limits.min, limits.max
        if options.start is not None:
            self.first = parse_instant(start, options.start, zone)
        if options.end is not None:
            self.last = parse_instant(end, options.end, zone, last=True)
        if self.first > self.last:
            raise InputError(Message("{} is after {}. Swap them.", start, end))

    def select(self, batch: Batch) -> Batch:
        inside = (batch.time >= self.first) & (batch.time <= self.last)
        return batch if inside.all() else batch.take(np.flatnonzero(inside))


def parse_instant(
    option: Option | Either, value: object, zone: Zone = UTC, *, last: bool = False
) -> int:
    """A date or a time in microseconds UTC. With `last`, a bare day, month or year is its end."""
    text = str(value)
    with contextlib.suppress(ValueError):
        if _WHOLE_DAYS.fullmatch(text):
            local = np.array([np.datetime64(text) + int(last)]).astype("datetime64[us]")
            return int(zone.instants(local.astype(np.int64))[0][0]) - last
        parsed = STAMP_PARSER.parse(arrays.from_strings([text]))
        if parsed.valid[0]:
            return int(parsed.time[0] if parsed.aware[0] else zone.instants(parsed.time)[0][0])
        moment = datetime.fromisoformat(text)  # Of a year that no record has.
        reading = (
            moment.replace(tzinfo=moment.tzinfo or EPOCH.tzinfo) - EPOCH
        ) // timedelta.resolution
        return reading if moment.tzinfo else int(zone.instants(np.array([reading]))[0][0])
    raise InputError(
        Message("{} is not a date.", option),
        "Write it like 2024-06-01 or 2024-06-01T12:00.",
    )
