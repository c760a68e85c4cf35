"""What a user may say about how an input is to be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any

from fastsky.errors import InputError, Message, Option
from fastsky.io.corrections import read_corrections
from fastsky.io.time.zones import find_zone
from fastsky.io.units import IRRADIANCES, Units, check_units, given_unit, irradiance_unit
from fastsky.validation import STAMPS, check_choice, check_count, check_number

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
    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    """Role to the column's name, to its position counted from 1, or to None if it is unused."""
    units: Units = None
    factor: float | None = None
    corrections: Any = None
    """Given as a path or a table, and held as `Corrections`."""
    time_format: str | None = None
    input_format: str | None = None
    start: str | date | None = None
    end: str | date | None = None
    chunk_rows: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", dict(self.columns or {}))
        if self.tz is not None:
            object.__setattr__(self, "tz", find_zone(str(self.tz)).name)
        object.__setattr__(self, "units", check_units(self.units))
        if self.factor is not None:
            object.__setattr__(self, "factor", check_number("factor", self.factor))
            if self.factor <= 0:
                raise InputError(
                    Message("{} is not positive.", Option("factor", self.factor)),
                    "Give the W/m² for each unit of the GHI column.",
                )
        if self.corrections is not None:
            object.__setattr__(self, "corrections", read_corrections(self.corrections))
        if self.stamp is not None:
            check_choice("stamp", self.stamp, STAMPS)
        for role in self.columns:
            if role not in ROLES:
                raise InputError(
                    f"{role!r} is not a column's role. Give one of {', '.join(ROLES)}."
                )
        if self.chunk_rows is not None:
            object.__setattr__(self, "chunk_rows", check_count("chunk_rows", self.chunk_rows, 1))

    @property
    def units_stated(self) -> bool:
        """Whether the user has vouched for GHI's scale, with a unit or a factor."""
        return bool(self.factor or irradiance_unit(self.units) or given_unit(self.units, "ghi"))

    @property
    def column_names(self) -> list[str]:
        """The columns that the user has named, which a header should therefore hold."""
        return [str(column) for column in self.columns.values() if column is not None]
