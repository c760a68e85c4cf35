"""CF's time coordinate: its units, its calendar and its bounds (CF 4.4 and 7.1)."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from fastsky.engine.batch import DAY, HOUR, MINUTE, SECOND
from fastsky.errors import InputError, quote
from fastsky.io.formats.netcdf.packing import as_rows, is_packed, stored_values, unpack
from fastsky.io.formats.netcdf.storage import Block, Dataset, Variable
from fastsky.io.time.zones import find_zone

_NANOSECONDS = {
    name: round(1000 * microseconds)
    for microseconds, names in {
        7 * DAY: "week",
        DAY: "day d",
        HOUR: "hour hr h",
        MINUTE: "minute min",
        SECOND: "second sec s",
        1000: "millisecond millisec msec ms",
        1: "microsecond microsec usec us",
        0.001: "nanosecond nsec ns",
    }.items()
    for name in names.split()
}
_SINCE = re.compile(r"([a-z]+) +(?:since|after|from) +(.*)", re.IGNORECASE)
_ORIGIN = re.compile(
    r"(\d{1,4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[T_, ]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    # ARM writes its offset of 0:00 with no sign.
    r" *(?P<zone>\(?(?:Z|UTC|GMT)?\)? *(?:(?P<sign>[+-]|(?<= ))(?P<h>\d\d?):?(?P<m>\d\d)?)?)",
    re.IGNORECASE,
)
_MIXED, _PROLEPTIC = ("", "standard", "gregorian"), "proleptic_gregorian"
_NO_LEAP = ("noleap", "no_leap", "365_day")
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MARCH = 59
# About 290 years either side of 1970.
_FARTHEST = 9e15
# A float's error is rounded away, to the first of these that exceeds it.
_GRIDS = np.array([1000, SECOND, 30 * SECOND])


@dataclass(frozen=True)
class TimeUnits:
    """How a variable's numbers count the time."""

    tick: int
    """In nanoseconds."""
    origin: int
    """Microseconds since 1970 in the file's calendar."""
    zoned: bool
    """Whether the file spells out its zone. CF's default is UTC."""
    leap_years: bool = True

    def instants(self, variable: Variable, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Microseconds since 1970, and which of them are stamps and not fill values."""
        stored, filled = stored_values(variable, block)
        counts, tick = unpack(variable, stored, filled), self.tick / 1000
        with np.errstate(over="ignore"):
            valid = np.abs(counts * tick + self.origin) < _FARTHEST
        counts = np.where(valid, counts, 0)
        if stored.dtype.kind != "f" and not is_packed(variable):
            whole = np.where(valid, stored, 0).astype(np.int64)
            time = self.origin + (whole * int(tick) if tick >= 1 else whole // 1000)
        else:
            time = self.origin + np.rint(counts * tick).astype(np.int64)
            precision = stored.dtype if stored.dtype.kind == "f" else np.float64
            error = np.spacing(np.abs(counts).astype(precision)).astype(np.float64) * tick
            grid = _GRIDS[np.searchsorted(_GRIDS[:-1], error)]
            time = (time + grid // 2) // grid * grid
        return (time if self.leap_years else _with_leap_days(time)), valid


@dataclass(frozen=True)
class TimeAxis:
    variable: Variable
    units: TimeUnits
    bounds: tuple[Variable, TimeUnits] | None = None
    stamp: str | None = None
    step: int | None = None

    @property
    def zone(self) -> str | None:
        """UTC, as CF has it, unless the variable says that it keeps another clock."""
        stated = self.variable.text("time_zone") or self.variable.text("timezone")
        if self.units.zoned:
            return "UTC"
        try:
            return find_zone(stated).name
        except InputError:
            described = f"{self.variable.name} {self.variable.text('long_name')}".lower()
            return None if stated or "local" in described else "UTC"

    def stamps(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each row's stamp, at the same place in every interval, and whether it has one."""
        time, valid = self._written(block)
        if self.bounds and self.stamp:
            start, end, sound = self._intervals(block, time, valid)
            places = {"start": start, "end": end, "center": start + (end - start) // 2}
            time = np.where(sound, places[self.stamp], time)
        return time, valid

    def with_stamp(self, block: Block) -> TimeAxis:
        """With the stamp and the step that the bounds of these rows show."""
        if self.bounds is None:
            return self
        time, valid = self._written(block)
        start, end, sound = self._intervals(block, time, valid)
        if 2 * sound.sum() <= valid.sum():
            return self
        time, start, end = time[sound], start[sound], end[sound]
        step = int(np.median(end - start))
        share = np.median((time - start) / (end - start))
        stamp = "start" if share < 0.01 else "end" if share > 0.99 else "center"
        return replace(self, stamp=stamp, step=step)

    def check_precision(self, block: Block, name: str) -> None:
        """Single precision cannot tell the minutes apart, far from the origin."""
        stored, filled = stored_values(self.variable, block)
        if stored.dtype.kind != "f" or is_packed(self.variable):
            return
        counts = np.unique(np.abs(stored[~filled & np.isfinite(stored)]))
        errors = np.spacing(counts[:-1])
        seconds = errors.astype(np.float64) * self.units.tick / 1e9
        if np.any(blurred := (seconds > 30) & (np.diff(counts) <= 2 * errors)):
            raise InputError(
                f"{name}: {quote(self.variable.name)} is stored too coarsely, to "
                f"{seconds[blurred][0]:.0f} seconds, so its stamps are lost. Write the file again "
                "with the time as integers or in double precision."
            )

    def _written(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        time, valid = self.units.instants(self.variable, block)
        return as_rows(self.variable, time, block), as_rows(self.variable, valid, block)

    def _intervals(
        self, block: Block, time: np.ndarray, valid: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The starts and the ends, and which of them enclose their row's time."""
        assert self.bounds
        variable, units = self.bounds
        edges, known = units.instants(variable, block)
        start, end, known = (
            as_rows(variable, np.asarray(part), block)
            for part in (edges.min(-1), edges.max(-1), known.all(-1))
        )
        return start, end, valid & known & (start <= time) & (time <= end) & (start < end)


def find_time(dataset: Dataset, data: Variable, chosen: str | None) -> TimeAxis:
    """The time of a variable's values: the `chosen` variable, or else the likeliest."""
    variables = dataset.variables
    found = [v for v in variables.values() if counts_time(v) and _runs_along(v, data)]
    if not found:
        own = next((v for key, v in variables.items() if key.lower() == "time"), None)
        seen = f" Its {quote(own.name)} has units {quote(own.text('units'))}." if own else ""
        raise InputError(
            f"{dataset.name}: no variable gives the time of {quote(data.name)}.{seen} "
            "Write the time as numbers with units such as 'seconds since 2024-06-01'."
        )
    time = max(
        found,
        key=lambda v: (
            v.name == chosen,
            len(v.extent),
            v.name in data.dimensions,
            v.text("standard_name") == "time" or v.text("axis") == "T",
            v.name.lower() == "time",
            bool(v.dimensions),
        ),
    )
    units = _time_units(dataset, time)
    names = (time.text("bounds"), f"{time.name}_bounds", f"{time.name}_bnds")
    for bounds in filter(None, map(variables.get, names)):
        if bounds.numeric and (bounds.dimensions[:-1], bounds.shape[-1:]) == (
            time.dimensions,
            (2,),
        ):
            own_units = _time_units(dataset, bounds, time) if counts_time(bounds) else units
            return TimeAxis(time, units, (bounds, own_units))
    return TimeAxis(time, units)


def counts_time(variable: Variable) -> bool:
    return variable.numeric and bool(_SINCE.fullmatch(variable.text("units")))


def _runs_along(time: Variable, data: Variable) -> bool:
    if not time.extent.keys() <= set(data.dimensions):
        return False
    named = time.name.lower() == "time" or time.text("standard_name") == "time"
    return bool(set(time.dimensions) & set(data.dimensions)) or named


def _time_units(dataset: Dataset, variable: Variable, parent: Variable | None = None) -> TimeUnits:
    written = variable.text("units")
    place = f"{dataset.name}: {quote(variable.name)}"
    calendar = (variable.text("calendar") or (parent or variable).text("calendar")).lower()
    if calendar not in (*_MIXED, _PROLEPTIC, *_NO_LEAP):
        raise InputError(
            f"{place} is in the calendar {quote(calendar)}, whose dates do not tell where the sun "
            "stood. Convert it to the standard calendar."
        )
    unit, _, since = written.split(maxsplit=2)
    tick = _NANOSECONDS.get(unit.lower()) or _NANOSECONDS.get(unit.lower().removesuffix("s"))
    origin = _ORIGIN.fullmatch(since)
    start = _origin(origin, calendar) if origin else None
    zoned = bool(origin and origin["zone"]) or variable.text("time_zone").upper() == "UTC"
    base = dataset.variables.get("base_time")
    if variable.name == "time_offset" and base and base.numeric and not base.extent:
        # ARM's older files count from `base_time`, and spell its date in several ways.
        times, known = TimeUnits(_NANOSECONDS["s"], 0, True).instants(base, {})
        start, zoned = (times.item() if known.item() else start), True
    if tick is None or start is None:
        raise InputError(
            f"{place} has units {quote(written)}, which do not fix an instant. Write them as days, "
            "hours, minutes or seconds since a date, as in 'seconds since 2024-06-01 00:00:00'."
        )
    return TimeUnits(tick, start, zoned, calendar not in _NO_LEAP)


def _origin(found: re.Match[str], calendar: str) -> int | None:
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    try:
        days = int(np.datetime64(f"{year:04}-{month:02}-{day:02}").astype(np.int64))
    except ValueError:
        return None
    if calendar in _NO_LEAP:
        days = 365 * (year - 1970) + int(_MONTH_STARTS[month - 1]) + day - 1
    elif calendar in _MIXED and (year, month, day) < (1582, 10, 15):
        # Until then the standard calendar is the Julian one, as for "days since 1-1-1".
        years = year - (month < 3)
        days += years // 100 - years // 400 - 2
    offset = int(found["h"] or 0) * HOUR + int(found["m"] or 0) * MINUTE
    clock = hour * HOUR + minute * MINUTE + round(float(found[6] or 0) * SECOND)
    return days * DAY + clock + (offset if found["sign"] == "-" else -offset)


def _with_leap_days(time: np.ndarray) -> np.ndarray:
    """The same dates and times of day, from a calendar whose years all have 365 days."""
    years, within = np.divmod(time, 365 * DAY)
    first, following = (
        year.astype("datetime64[Y]").astype("datetime64[us]").astype(np.int64)
        for year in (np.asarray(years), np.asarray(years + 1))
    )
    return first + within + (following - first - 365 * DAY) * (within >= _MARCH * DAY)
