"""What a user may say about how an input is to be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, tzinfo

from fastsky.errors import InputError
from fastsky.io.time.zones import find_zone
from fastsky.io.units import require_unit
from fastsky.validation import STAMPS, check_choice, check_count

IRRADIANCES = ("ghi", "dni", "dhi", "ghics", "dnics", "dhics", "ghicda")
VALUE_ROLES = (*IRRADIANCES, "sza", "sunshine", "cloud_fraction", "okta")
TIME_ROLES = (
    *("time", "date", "clock", "year", "month", "day", "doy"),
    *("hour", "minute", "second", "hhmm", "minute_of_day"),
)
ROLES = (*TIME_ROLES, "station", *VALUE_ROLES)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The reading options of the commands, under the same names. See `fastsky.read`."""

    tz: str | tzinfo | None = None
    stamp: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    """Role to the column's name, or to its position counted from 1."""
    units: str | None = None
    time_format: str | None = None
    input_format: str | None = None
    start: str | date | None = None
    end: str | date | None = None
    chunk_rows: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", dict(self.columns or {}))
        if self.tz is not None:
            object.__setattr__(self, "tz", find_zone(str(self.tz)).name)
        if self.units is not None:
            require_unit(self.units)
        if self.stamp is not None:
            check_choice("stamp", self.stamp, STAMPS)
        for role in self.columns:
            if role not in ROLES:
                raise InputError(
                    f"{role!r} is not a column's role. Give one of {', '.join(ROLES)}."
                )
        if self.chunk_rows is not None:
            object.__setattr__(self, "chunk_rows", check_count("chunk_rows", self.chunk_rows, 1))
