"""--from and --to."""

from __future__ import annotations

import re

import numpy as np

from fastsky import arrays
from fastsky.batch import Batch
from fastsky.errors import InputError
from fastsky.io.datetext import STAMP_PARSER
from fastsky.io.options import ReadOptions
from fastsky.io.zones import find_zone

_WHOLE_DAYS = re.compile(r"\d{4}(-\d\d){0,2}")


class Period:
    """The stamps to keep. Both ends count, and a bare day, month or year counts whole."""

    def __init__(self, options: ReadOptions) -> None:
        self._zone = find_zone(str(options.tz or "UTC"))
        limits = np.iinfo(np.int64)
        self.first, self.last = limits.min, limits.max
        if options.start is not None:
            self.first = self._instant(str(options.start), "--from")
        if options.end is not None:
            self.last = self._instant(str(options.end), "--to")
        if self.first > self.last:
            raise InputError(f"--from {options.start} is after --to {options.end}. Swap them.")

    def select(self, batch: Batch) -> Batch:
        inside = (batch.time >= self.first) & (batch.time <= self.last)
        return batch if inside.all() else batch.take(np.flatnonzero(inside))

    def _instant(self, text: str, option: str) -> int:
        refusal = InputError(
            f"{option} {text!r} is not a date. Write it like 2024-06-01 or 2024-06-01T12:00."
        )
        if _WHOLE_DAYS.fullmatch(text):
            try:
                span = np.datetime64(text)
            except ValueError:
                raise refusal from None
            after = int(option == "--to")
            local = np.array([span + after]).astype("datetime64[us]").astype(np.int64)
            return int(self._zone.instants(local)[0][0]) - after
        parsed = STAMP_PARSER.parse(arrays.from_strings([text]))
        if not parsed.valid[0]:
            raise refusal
        return int(parsed.time[0] if parsed.aware[0] else self._zone.instants(parsed.time)[0][0])
