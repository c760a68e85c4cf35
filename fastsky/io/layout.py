"""What a format's reader hands over: its columns as they stand, and what it knows of them."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky.errors import InputError, Repairs, placed
from fastsky.site import Site

SAMPLE_ROWS = 200
SKIPPED_LINES = "damaged or repeated header lines skipped"


class Use(enum.Enum):
    """Why a column is wanted. A reader may use this to convert it as it reads."""

    STAMP = enum.auto()
    STAMP_TEXT = enum.auto()
    """A stamp that must be left as it is written."""
    STAMP_PART = enum.auto()
    """A number that is part of the time, such as the hour."""
    STATION = enum.auto()
    NUMBER = enum.auto()
    SPARE_NUMBER = enum.auto()
    """A number without which its row is still of use."""
    KEPT = enum.auto()
    SETTING = enum.auto()
    """Text that a person typed, whose last line is whole even without its end."""


STAMPS = (Use.STAMP, Use.STAMP_TEXT, Use.STAMP_PART)
NUMBERS = (Use.NUMBER, Use.SPARE_NUMBER)


@dataclass
class Chunk:
    """Consecutive rows of the wanted columns, which are keyed by their positions."""

    columns: dict[int, pa.Array]
    places: range | np.ndarray
    """Each row's line or row number, counted from 1."""
    done: float = 1.0
    """The share of the input that has been read."""


@dataclass(frozen=True)
class TextShape:
    """How the plain rows of a text table are written."""

    delimiter: str
    decimal: str
    first_row: Sequence[str]
    header_lines: int = 0


Reader = Callable[[Mapping[int, Use], Repairs], Iterator[Chunk]]


@dataclass
class Layout:
    """An input's columns, and the facts that its format or its header states."""

    names: Sequence[str]
    read: Reader
    sample: Callable[[int], pa.Array]
    """The first rows of the column at a position. Text formats give binary arrays."""
    types: Sequence[pa.DataType] = ()
    """Each column's type. Text has none."""
    units: Sequence[str] = ()
    short_names: Sequence[str] = ()
    """The names on the header's main line, if `names` joins them with those of another line."""
    site: Site | None = None
    sites: Mapping[str, Site] = field(default_factory=dict)
    """The site of each station in a `station` column."""
    station: str | None = None
    stamp: str | None = None
    zone: str | None = None
    step: int | None = None
    year: int | None = None
    """The year of every row, where only the header has it."""
    roles: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The candidates for a role, where the format's codes say more than the names do."""
    flags: Mapping[int, tuple[int, float]] = field(default_factory=dict)
    """For a value's position: its flag's position, and the flag that means missing."""
    remarks: Mapping[int, str] = field(default_factory=dict)
    """What to tell the user if the column at a position is taken as GHI."""
    advice: str = ""
    """What to add to the message when a column cannot be found."""
    place: str = "line"
    """What messages call a row."""
    shape: TextShape | None = None
    is_frame: bool = False
    """Whether it is a caller's frame, for which there is no option `time_format` or `units`."""

    def unit_text(self, position: int) -> str:
        return self.units[position] if position < len(self.units) else ""


def parsing_advice(*formats: str) -> str:
    """How a frame's stamps are made readable, in place of the option `time_format`."""
    either = " or ".join(f'"{text}"' for text in formats or ["%d/%m/%Y %H:%M"])
    return (
        "Parse the column first, with pandas.to_datetime or Polars' str.to_datetime and a format "
        f"{'that begins' if formats else 'such as'} {either}"
    )


def count_skipped_lines(repairs: Repairs, name: str | None, lines: np.ndarray) -> None:
    """Count these lines and, if they are those of a named file, say where one is."""
    if name and len(lines) and SKIPPED_LINES not in repairs.counts:
        repairs.note(f"line {lines[0]:,} of {name} is among those skipped")
    repairs.count(SKIPPED_LINES, len(lines))


def stated_site(name: str, latitude: Any, longitude: Any, elevation: Any = None) -> Site:
    try:
        return Site(latitude, longitude, elevation)
    except InputError as error:
        raise InputError(placed(f"{name}: the site in its header is wrong", error)) from None
