"""Finds the columns that hold the time, and works out how it is written."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastsky.engine.batch import DAY
from fastsky.errors import InputError, Message, Option, quote
from fastsky.io.columns import (
    choice_of,
    column_option,
    describe_columns,
    label,
    list_columns,
    locate,
    vocabulary,
    words,
)
from fastsky.io.layout import Layout, parsing_advice
from fastsky.io.read_options import TIME_ROLES, ReadOptions
from fastsky.io.text.cells import is_text, parse_numbers, to_strings
from fastsky.io.time.date_order import settle_order
from fastsky.io.time.dates import (
    CLOCK_PARSER,
    FIRST_YEAR,
    STAMP_PARSER,
    DateParser,
    format_parser,
)
from fastsky.io.time.stamps import COUNTINGS, Counting, StampReader
from fastsky.io.time.zones import STANDARD_TIMES, stated_offset

_PLAIN_NAMES = ("time", "timestamp", "datetime")
_TIME_WORDS = vocabulary(
    "time times timestamp datetime date dates stamp tmstamp ts utc gmt epoch unix period clock "
    "yyyy yyyymmdd hhmmss zeit uhrzeit zeitstempel datum fecha hora heure data"
)
# The time at which something else happened, and not that of the row.
_EVENT_WORDS = vocabulary("max min tmx tmn peak gust sunrise sunset sunshine process flag")
_PART_NAMES = {
    name: role
    for role, names in {
        "year": "year yr yyyy jahr ano",
        "month": "month mon mo monat mes",
        "day": "day dd dy dayofmonth tag dia",
        "doy": "doy dayofyear jday julianday yday",
        "hour": "hour hr hh hh24 stunde",
        "minute": "minute min mi mn",
        "second": "second sec ss",
        "hhmm": "hhmm hourminute hrmin",
        "minute_of_day": "minuteofday",
    }.items()
    for name in names.split()
}
_NOT_IN_PART_NAMES = frozenset(("utc", "gmt", "local", "lst", "rtm", *STANDARD_TIMES))
_CLOCK_NAMES = (("time",), ("clock",))
_CLOCK_WORDS = vocabulary("time clock hhmmss utc gmt zeit uhrzeit hora heure")
_DATE_WORDS = vocabulary("date yyyymmdd datum fecha data")
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d|240000")
_CLOCK_ROLES = ("clock", "hhmm", "minute_of_day", "hour")
_ZONE_NAMES = vocabulary("timezone tz tzcd zone zeitzone utcoffset")
# Letters that name a part of the time only next to another part: "mm" may be rain.
_LETTERS = {
    "year": vocabulary("y yy yyyy"),
    "month": vocabulary("m mm"),
    "day": vocabulary("d dd"),
    "hour": vocabulary("h hh"),
    "minute": vocabulary("m mm mi nn"),
}
_ANY_LETTERS = frozenset().union(*_LETTERS.values())
_LIMITS = {"year": 2250, "month": 12, "day": 31, "hour": 24, "minute": 59}
_PART_ORDERS = (
    *(("year", "month", "day"), ("day", "month", "year"), ("month", "day", "year")),
    ("hour", "minute"),
)
_COLUMNS_TRIED = 50
_OFFSET_IN_NAME = re.compile(r"(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)(?![\d.])", re.IGNORECASE)


def is_time_name(name: str) -> bool:
    found = words(name)
    if _part_of(name) is not None:
        return True
    if "".join(found) in _ZONE_NAMES:
        return False
    if not _TIME_WORDS.isdisjoint(found):
        return _EVENT_WORDS.isdisjoint(found)
    return len(found) == 1 and found[0] in STANDARD_TIMES


def completing_time(names: Sequence[str]) -> list[str]:
    """The columns that may give the day or the zone of one named `time`."""
    after = names[names.index("time") + 1 :][:1]
    days = [name for name in names if name.lower() in ("date", "year", "month", "day", "doy")]
    return days + [name for name in after if "".join(words(name)) in _ZONE_NAMES]


def find_stamps(layout: Layout, options: ReadOptions, name: str) -> StampReader:
    """Decide how to read the time, from the options, the names and the first rows."""
    given = {
        role: locate(layout, column, column_option(role, column), name)
        for role in TIME_ROLES
        if (column := options.columns.get(role)) is not None
    } or {role: layout.roles[role][0] for role in TIME_ROLES if layout.roles.get(role)}
    unused = {role for role, column in options.columns.items() if column is None}
    if not given and "time" not in unused and layout.types and layout.names.count("time") == 1:
        position = layout.names.index("time")
        if pa.types.is_timestamp(layout.types[position]):
            return StampReader({"time": position})
    parser = format_parser(options.time_format) if options.time_format else STAMP_PARSER
    parts = _choose(layout, given, unused, parser, name)
    if "clock" in parts and _is_packed_clock(layout, parts["clock"]):
        parts["hhmmss"] = parts.pop("clock")
    reader = StampReader(parts, parser, year=layout.year)
    # Beside `time_utc`, a zone is the station's and not the stamps'.
    zone = None if options.tz or stated_zone(layout, reader) else _zone_column(layout, parts)
    if zone is not None and _gives_zones(layout, zone):
        reader = replace(reader, parts={**parts, "zone": zone})
    if zone is not None or _has_idle_clock(layout, parts):
        reader = replace(reader, by_header=False)
    whole = parts.get("time", parts.get("date"))
    if whole is None or _is_temporal(layout, whole):
        return reader
    texts = _texts(layout, whole)
    if options.time_format is None:
        if counting := _counting(layout.sample(whole), texts):
            return replace(reader, counting=counting)
        if example := next((text for text in texts if "first" in parser.fields(text)), None):
            order, settled = settle_order(layout, whole, example, name)
            return replace(reader, parser=DateParser(order=order), settled=settled)
    return reader


def stated_zone(layout: Layout, reader: StampReader) -> str | None:
    """The zone that the time columns' names or units state."""
    for position in reader.parts.values():
        for text in (layout.names[position], layout.unit_text(position)):
            if offset := _OFFSET_IN_NAME.search(text):
                return offset[1]
            for word in words(text):
                if word in ("utc", "gmt") and not re.search(r"(?i)(utc|gmt) ?[+-]", text):
                    return "UTC"
                if word in STANDARD_TIMES:
                    return f"{STANDARD_TIMES[word]:+03}:00"
    return None


def stated_stamp(layout: Layout, reader: StampReader) -> str | None:
    """The instant of its interval that a name such as `time_start` says a stamp marks."""
    found = {word for position in reader.parts.values() for word in words(layout.names[position])}
    if found & {"start", "begin", "beginning"}:
        return "start"
    return "end" if found & {"end", "ending"} else None


def _choose(
    layout: Layout, given: dict[str, int], unused: set[str], parser: DateParser, name: str
) -> dict[str, int]:
    if "time" in given and len(given) == 1 and _kind(layout, given["time"], parser) == "clock":
        given = {"clock": given["time"]}
    if "time" in given:
        if len(given) == 1:
            return given
        # With a date beside it, the time is the time of day; with a clock, it is the date.
        given["date" if given.keys() & _CLOCK_ROLES else "clock"] = given.pop("time")
    found: dict[str, list[int]] = {}
    lettered = _lettered_parts(layout)
    timely = [
        at
        for at, column in enumerate(layout.names)
        if at not in given.values()
        and (at in lettered or is_time_name(column) or _is_temporal(layout, at))
    ]
    for position in timely[:_COLUMNS_TRIED]:
        role = lettered.get(position) or _part_of(layout.names[position])
        role = role or _kind(layout, position, parser)
        found.setdefault(role or "unreadable", []).append(position)
    if not given and not found.keys() & {"time", "date", "year"} and layout.year is None:
        for position in range(min(len(layout.names), _COLUMNS_TRIED)):
            if role := _kind(layout, position, parser, numbers=False):
                found[role] = sorted({*found.get(role, ()), position})
        if not found.keys() & {"time", "date"}:
            found |= {role: [at] for role, at in _unnamed_parts(layout).items()}
    for position in found.get("date", ()):
        beside = position + 1
        if layout.names[beside : beside + 1] == [""] and _kind(layout, beside, parser) == "clock":
            found.setdefault("clock", [beside])
    found = {role: positions for role, positions in found.items() if role not in unused}
    if "time" in found and not given:
        whole = _one_of(layout, found["time"], name)
        if not (found.keys() & _CLOCK_ROLES and _all_midnight(layout, whole, parser)):
            return {"time": whole}
    if "time" in found:
        found.setdefault("date", found["time"])
    start = _preferred_run(layout, found.get("minute", ()))
    known = {role: next((at for at in ats if at >= start), ats[0]) for role, ats in found.items()}
    known |= given
    day = _day_parts(known, given, layout.year is not None)
    if day is None:
        raise _no_time(layout, found, name)
    clocks = [role for role in _CLOCK_ROLES if role in given] or [
        role for role in _CLOCK_ROLES if role in known
    ]
    unread = [at for at in found.get("unreadable", ()) if words(layout.names[at]) in _CLOCK_NAMES]
    if unread and not clocks and not given:
        raise InputError(
            f"{name}: column {quote(label(layout, unread[0]))} cannot be read as a time of day.",
            Message(
                "Write it as HH:MM, or say what it holds, as in {} or {}.",
                choice_of(layout, "minute_of_day", unread[0]),
                choice_of(layout, "hour", unread[0]),
            ),
        )
    roles = [*day, *clocks[:1]]
    if clocks[:1] == ["hour"] and "minute" in known:
        roles.append("minute")
    if clocks and clocks[0] != "clock" and "second" in known:
        roles.append("second")
    parts = {role: known[role] for role in roles}
    if not clocks and "minute" in known:
        parts["minute_of_day"] = known["minute"]
    return parts


def _lettered_parts(layout: Layout) -> dict[int, str]:
    """The parts of the time whose names, such as MM or d, mean so only in their places."""
    spelled = [words(name) for name in layout.names[: 4 * _COLUMNS_TRIED]]

    if all(_ANY_LETTERS.isdisjoint(name) for name in spelled):
        return {}

    def fits(at: int, role: str) -> bool:
        if not 0 <= at < len(spelled) or not spelled[at]:
            return False
        # One title may run across the columns: "Time in YYYY", "MM", …, "MI format".
        word = spelled[at][-1 if role == "year" else 0]
        alone = len(spelled[at]) == 1 or word == "yyyy"
        return _part_of(layout.names[at]) == role or (alone and word in _LETTERS[role])

    found: dict[int, str] = {}
    for at in range(len(spelled)):
        for roles in _PART_ORDERS:
            if all(fits(at + step, role) for step, role in enumerate(roles)):
                run = dict(enumerate(roles, at))
                plain = all(_part_of(layout.names[at]) for at in run)
                if plain or _hold_parts(layout, run):
                    found = run | found
    return found


def _hold_parts(layout: Layout, run: Mapping[int, str]) -> bool:
    """Whether these columns' first rows are whole numbers that these parts can be."""
    values = {role: parse_numbers(layout.sample(at)).values for at, role in run.items()}
    fit = [(v >= 0) & (v <= _LIMITS[role]) & (v == np.floor(v)) for role, v in values.items()]
    hours = values.get("hour", ())
    # In rows that are an hour apart the minute does not change.
    hourly = len(hours) > 2 and np.all(np.diff(hours)) and np.any(np.diff(values["minute"]))
    return not hourly and 10 * int(np.all(fit, axis=0).sum()) > 9 * len(fit[0])


def _unnamed_parts(layout: Layout) -> dict[str, int]:
    """Five columns with no names whose rows count on as year, month, day, hour and minute do."""
    for first in range(min(len(layout.names) - len(_LIMITS) + 1, _COLUMNS_TRIED)):
        parts = {role: at for at, role in enumerate(_LIMITS, first)}
        if any(layout.names[at] for at in parts.values()):
            continue
        if np.all(parse_numbers(layout.sample(first)).values >= FIRST_YEAR):
            time, valid, _ = StampReader(parts).read(
                {at: layout.sample(at) for at in parts.values()}
            )
            steps = np.diff(time)
            if len(steps) > 1 and np.all(valid) and np.all((steps > 0) & (steps < DAY // 2)):
                return parts
    return {}


def _preferred_run(layout: Layout, minutes: Sequence[int]) -> int:
    """Where the parts of the time begin, if it is given twice: UTC, or else standard time."""
    for word in ("utc", "standard") if len(minutes) > 1 else ():
        for before, at in pairwise([-1, *minutes]):
            if word in words(layout.names[at]) and "mi" in words(layout.names[at]):
                return before + 1
    return 0


def _zone_column(layout: Layout, parts: Mapping[str, int]) -> int | None:
    """The column after the time, if by its name it gives the zone of each row's stamp."""
    at = max(parts.values()) + 1
    if at == len(layout.names) or "".join(words(layout.names[at])) not in _ZONE_NAMES:
        return None
    whole = parts.get("time")
    if whole is not None and layout.types and getattr(layout.types[whole], "tz", None):
        return None
    return at


def _gives_zones(layout: Layout, at: int) -> bool:
    texts = _texts(layout, at)
    stated = sum(stated_offset(text) is not None for text in texts)
    # A bare number may count hours or minutes, and be to the east or to the west.
    numbers = all(text.lstrip("+-").isdigit() and len(text) < 5 for text in texts)
    return not numbers and stated >= 0.9 * len(layout.sample(at))


def _has_idle_clock(layout: Layout, parts: Mapping[str, int]) -> bool:
    """Whether the time of day stands still, so that the dates may be whole stamps at midnight."""
    clocks = [at for role, at in parts.items() if role != "date"] if "date" in parts else []
    return bool(clocks) and all(len({*_texts(layout, at)}) < 2 for at in clocks)


def _is_packed_clock(layout: Layout, position: int) -> bool:
    """Whether a column's first rows are HHMMSS, perhaps as numbers without their first zeros."""
    texts = _texts(layout, position)
    fit = [t for t in texts if t.isdigit() and _PACKED_CLOCK.fullmatch(t.zfill(6))]
    return any(len(text) > 4 for text in fit) and len(fit) >= 0.9 * len(texts)


def _day_parts(known: Mapping[str, int], given: Mapping[str, int], dated: bool) -> list[str] | None:
    year = [] if dated and "year" not in given else ["year"]
    choices = [["date"], [*year, "month", "day"], [*year, "doy"]]
    whole = [roles for roles in choices if all(role in known for role in roles)]
    return max(whole, key=lambda roles: len(given.keys() & roles), default=None)


def _no_time(layout: Layout, found: Mapping[str, list[int]], name: str) -> InputError:
    remedy: str = parsing_advice()
    if not layout.is_frame:
        remedy = Message("Say how it is written, as in {}", Option("time_format", "%d/%m/%Y %H:%M"))
    for position in found.get("unreadable", ()):
        # A small number is a part of the time, which no format would make whole.
        unread = [text for text in _texts(layout, position) if not STAMP_PARSER.fields(text)]
        for text in [
            text
            for text in unread[:1] or _texts(layout, position)[:1]
            if not text.isdigit() or len(text) > 4
        ]:
            return InputError(
                f"{name}: {quote(text)} in column {quote(label(layout, position))} cannot be read "
                "as a date and time.",
                Message("{}, or name another column with {}.", remedy, column_option("time")),
            )
    return InputError(
        f"{name}: no column gives the date and time. {describe_columns(layout)}",
        Message(
            "Name it with {} (or its position from 1), or name its parts: date, or year with "
            "month and day or with doy; and clock, hhmm, minute_of_day, or hour and minute.",
            column_option("time"),
        ),
    )


def _one_of(layout: Layout, positions: list[int], name: str) -> int:
    """Of several columns of stamps, the plainly named one, the one in UTC, or the start."""
    spelled = {position: words(layout.names[position]) for position in positions}
    choices = [
        positions,
        *([at for at in positions if "".join(spelled[at]) == plain] for plain in _PLAIN_NAMES),
        *([at for at in positions if word in spelled[at]] for word in ("utc", "start")),
    ]
    for choice in choices:
        if len(choice) == 1:
            return choice[0]
    # Some exports give each stamp twice, with its offset and without.
    first = {at: "".join(_texts(layout, at)[:1]).replace("T", " ") for at in positions}
    longest, *others = sorted(positions, key=lambda at: -len(first[at]))
    if "zone" in STAMP_PARSER.fields(first[longest]) and all(
        first[at] and first[longest].startswith(first[at]) and first[at] != first[longest]
        for at in others
    ):
        return longest
    raise InputError(
        f"{name}: several columns could be the time: {list_columns(layout, positions)}.",
        Message("Choose one, as in {}.", choice_of(layout, "time", positions[0])),
    )


@functools.lru_cache(maxsize=4096)
def _part_of(name: str) -> str | None:
    if words(name)[:2] == ("mi", "format"):
        return "minute"
    core = "".join(word for word in words(name) if word not in _NOT_IN_PART_NAMES)
    return _PART_NAMES.get(core) or _PART_NAMES.get(core.removesuffix("s"))


def _is_temporal(layout: Layout, position: int) -> bool:
    kind = layout.types[position] if layout.types else pa.null()
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _texts(layout: Layout, position: int) -> list[str]:
    sample = layout.sample(position)
    if pa.types.is_nested(sample.type):
        return []
    if pa.types.is_floating(sample.type):
        return [f"{value:.17g}" for value in sample.to_pylist() if value is not None]
    return [text for text in to_strings(sample).to_pylist() if text]


def _kind(layout: Layout, position: int, parser: DateParser, numbers: bool = True) -> str | None:
    """Whether a column's first rows are whole stamps, dates, times of day or HHMM."""
    if layout.types:
        kind = layout.types[position]
        if _is_temporal(layout, position):
            return "date" if pa.types.is_date(kind) else "time"
        if pa.types.is_time(kind) or pa.types.is_duration(kind):
            return "clock"
        if not numbers and not is_text(kind):
            return None
    texts = _texts(layout, position)
    if not texts:
        return "time" if "".join(words(layout.names[position])) in _PLAIN_NAMES else None
    if numbers and _is_beside_date(layout, position) and _is_packed_clock(layout, position):
        return "clock"
    if not numbers:
        texts = [text if re.search(r"[:/]|.-|\..*\.", text) else "" for text in texts]
    if numbers and parser == STAMP_PARSER and _counting(layout.sample(position), texts):
        return "time"
    stamps = [fields for text in texts if (fields := parser.fields(text))]
    if 2 * len(stamps) >= len(texts):
        if all(text.startswith(("1899-12-3", "1900-01-01")) for text in texts) and ":" in texts[0]:
            return "clock"
        return "time" if any("hour" in fields for fields in stamps) else "date"
    if 2 * sum(":" in text and bool(CLOCK_PARSER.fields(text)) for text in texts) >= len(texts):
        return "clock"
    digits = [text for text in texts if re.fullmatch(r"([01]?\d|2[0-4])?[0-5]?\d", text)]
    varied = len(set(digits)) > 1 or len(texts) == 1
    return "hhmm" if varied and len(digits) >= 0.9 * len(texts) else None


def _is_beside_date(layout: Layout, position: int) -> bool:
    """Whether a column is named as a time of day, and another one as the day."""
    if _CLOCK_WORDS.isdisjoint(words(layout.names[position])):
        return False
    others = (name for at, name in enumerate(layout.names[:_COLUMNS_TRIED]) if at != position)
    return any(_DATE_WORDS.intersection(words(n)) or _part_of(n) in ("day", "doy") for n in others)


def _all_midnight(layout: Layout, position: int, parser: DateParser) -> bool:
    """Whether stamps are only dates, as a spreadsheet's are when the clock has its own column."""
    sample = layout.sample(position)
    counting = (
        None if _is_temporal(layout, position) else _counting(sample, _texts(layout, position))
    )
    reader = StampReader({"time": position}, replace(parser, order="dmy"), counting)
    time, valid, _ = reader.read({position: sample})
    return not np.any(valid & (time % DAY != 0))


def _counting(sample: pa.Array, texts: list[str]) -> Counting | None:
    """What numeric stamps count, unless they are the digits of a date, as 202406011200 is."""
    if not any(re.fullmatch(r"[\d.,eE+]+", text) for text in texts[:5]):
        return None
    counts = parse_numbers(sample).values
    counts = counts[np.isfinite(counts)]
    if 2 * len(counts) < len(texts) or len(counts) == 0:
        return None
    middle = np.median(counts)
    dated = STAMP_PARSER.parse(
        sample.cast(pa.int64(), safe=False) if pa.types.is_floating(sample.type) else sample
    )
    digits = f"{middle:.0f}"
    # One or two counts of Unix seconds can spell a date and an hour by chance.
    by_chance = len(digits) == 10 and len(counts) < 3
    if (
        dated.valid.sum() >= 0.9 * len(counts)
        and digits[:2] in ("18", "19", "20")
        and not by_chance
    ):
        return None
    return next((way for way in COUNTINGS if way.lowest <= middle <= way.highest), None)
