"""Time zones: from a clock's reading to the instant, with daylight saving's two odd hours."""

from __future__ import annotations

import functools
import re
import zoneinfo
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import DAY, HOUR, MINUTE, SECOND, Batch, format_time
from fastsky.errors import InputError, Message, Option

EPOCH = datetime.fromisoformat("1970-01-01T00:00Z")

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
# These keep their offsets all year. MIDC names its clock column so.
STANDARD_TIMES = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}
_ABBREVIATIONS = (
    STANDARD_TIMES
    | {"utc": 0, "gmt": 0, "z": 0, "edt": -4, "cdt": -5, "mdt": -6, "pdt": -7, "akdt": -8}
    | {"wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
)
_YEAR = 365 * DAY
# Years since 1970 in which changes of the clock are looked for: 1850 to 2200.
_RULED_YEARS = (-120, 230)
_BLOCK_ROWS = 2048
_PROBE_SECONDS = 5 * DAY // SECOND


@dataclass(frozen=True)
class Zone:
    name: str
    offset: int | None
    """Microseconds east of UTC, or None if that changes."""

    def instants(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last instant at which the clock read each of `local`.

        They are equal but in autumn's repeated hour. In spring's skipped hour first > last.
        """
        if self.offset is not None or len(local) == 0:
            shifted = local - self.offset if self.offset else local
            return shifted, shifted
        offsets, odd_from, odd_until = self._spans(int(local.min()), int(local.max()))
        first = local - offsets[np.searchsorted(odd_until, local, "right")]
        last = local - offsets[np.searchsorted(odd_from, local, "right")]
        return first, last

    def plain_instants(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first instant of each reading; and the rows whose last instant is another."""
        whole = len(local) // _BLOCK_ROWS * _BLOCK_ROWS
        time, rest = arrays.empty(len(local), np.int64), np.arange(whole, len(local))
        if whole:
            # Most blocks of rows lie between two changes of the clock, and have one offset.
            blocks = local[:whole].reshape(-1, _BLOCK_ROWS)
            lows, highs = blocks.min(axis=1), blocks.max(axis=1)
            offsets, odd_from, odd_until = self._spans(int(lows.min()), int(highs.max()))
            passed = np.searchsorted(odd_until, lows, "right")
            np.subtract(blocks, offsets[passed, None], out=time[:whole].reshape(blocks.shape))
            mixed = np.flatnonzero(passed != np.searchsorted(odd_from, highs, "right"))
            rest = np.append(mixed[:, None] * _BLOCK_ROWS + np.arange(_BLOCK_ROWS), rest)
        first, last = self.instants(local[rest])
        time[rest] = first
        return time, rest[first != last]

    def _spans(self, low: int, high: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The offsets between two readings; and from and until which reading each change is odd."""
        ends = [(low - DAY) // _YEAR, (high + DAY) // _YEAR]
        first_year, last_year = np.clip(ends, *_RULED_YEARS).tolist()
        changes = [
            change
            for year in range(first_year, last_year + 1)
            for change in _changes(self.name, year)
        ]
        at = np.array([instant for instant, _ in changes], np.int64)
        initial = _offset_at(self.name, first_year * _YEAR // SECOND)
        offsets = np.array([initial, *(offset for _, offset in changes)], np.int64)
        before, after = at + offsets[:-1], at + offsets[1:]
        # The skipped hour's first instant is a true reading: it ends the minute before.
        return offsets, np.minimum(before, after) + (after > before), np.maximum(before, after)

    def follow(
        self, local: np.ndarray, previous: int | None, is_utc: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The instants of a feed's readings, which cannot wait for later ones; and which exist.

        In autumn's repeated hour a reading is the instant nearer to the one before it.
        """
        first, last = (np.where(is_utc, local, instants) for instants in self.instants(local))
        time = first.copy()
        for row in np.flatnonzero(first < last).tolist():
            before = time[row - 1] if row else previous
            if before is not None and last[row] - before < before - first[row]:
                time[row] = last[row]
        return time, first <= last


UTC = Zone("UTC", 0)


def fixed_zone(offset: int) -> Zone:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return Zone(f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}", offset) if offset else UTC


def stated_offset(text: str) -> int | None:
    """Microseconds east of UTC, for a cell such as UTC, +01:00 or CEST."""
    if (hours := _ABBREVIATIONS.get(text.lower())) is not None:
        return hours * HOUR
    found = _OFFSET.fullmatch(text)
    offset = int(found[2]) * HOUR + int(found[3] or 0) * MINUTE if found else DAY
    return None if not found or offset > 14 * HOUR else -offset if found[1] == "-" else offset


@functools.cache
def find_zone(text: str) -> Zone:
    """The zone with an IANA name or an offset such as -07:00."""
    text = text.strip().replace("−", "-")
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if _OFFSET.fullmatch(text) and (offset := stated_offset(text)) is not None:
        return fixed_zone(offset)
    try:
        zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"the time zone {text!r} is not known.",
            Message(
                "Give an IANA name, as in {}, or an offset, as in {}.",
                Option("tz", "Europe/Zurich"),
                Option("tz", "-07:00"),
            ),
        ) from None
    return Zone(text, None)


def second_pass(local: np.ndarray, repeated: np.ndarray) -> np.ndarray | None:
    """Which of one station's rows in one repeated hour were taken after the clock went back.

    `repeated` holds those rows' numbers in `local`. The result is None if their order cannot tell.
    """
    readings = local[repeated]
    steps = np.diff(readings)
    around = np.diff(local[max(repeated[0] - 2, 0) : repeated[-1] + 3])
    direction = 1 if np.sign(around).sum() >= 0 else -1
    turns = np.flatnonzero(steps * direction < 0)
    if len(readings) == 2 and steps[0] == 0:
        turns = np.array([0])
    if repeated[-1] - repeated[0] > len(repeated) or len(turns) > 1:
        return None
    if len(turns) == 1:
        return (np.arange(len(readings)) > turns[0]) == (direction > 0)
    # With one pass only, the record must run into the hour and stop, or start in it and run out.
    opens, closes = repeated[0] == 0, repeated[-1] == len(local) - 1
    if opens == closes or not steps.all():
        return None
    return np.full(len(readings), opens == (direction > 0))


@functools.cache
def _changes(name: str, year: int) -> list[tuple[int, int]]:
    """Each change of the clock in a span of 365 days: its instant and the new offset."""
    start = year * _YEAR // SECOND
    probes = range(start, start + _YEAR // SECOND + 1, _PROBE_SECONDS)
    changes = []
    for (low, old), (high, new) in pairwise((at, _offset_at(name, at)) for at in probes):
        if old != new:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset_at(name, middle) == old else (low, middle)
            changes.append((high * SECOND, new))
    return changes


def _offset_at(name: str, seconds: int) -> int:
    moment = (EPOCH + timedelta(seconds=seconds)).astimezone(zoneinfo.ZoneInfo(name))
    return (moment.utcoffset() or timedelta()) // timedelta.resolution


def localise(batches: Iterable[Batch], zone: Zone, name: str) -> Iterator[Batch]:
    """Convert local stamps to UTC. The rows' order settles autumn's repeated hour."""
    held: list[Batch] = []
    for batch in batches:
        if held and len(batch):
            edge = np.array([held[-1].time[-1], batch.time[0]])
            if np.array_equal(*zone.instants(edge)):
                yield _settle(Batch.concat(held), zone, name)
                held = []
        if len(batch):
            held.append(batch)
        else:
            yield batch
    if held:
        yield _settle(Batch.concat(held), zone, name)


def both_instants(local: np.ndarray, zone: Zone, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The first and last instant of each reading. One that the clocks skipped is refused."""
    first, last = zone.instants(local)
    if (skipped := first > last).any():
        raise InputError(
            f"{name}: the stamp {_reading(local[skipped.argmax()])} does not exist in {zone.name}, "
            "whose clocks skip that hour.",
            _standard_time_advice(zone, first[skipped.argmax()]),
        )
    return first, last


def _settle(batch: Batch, zone: Zone, name: str) -> Batch:
    time, repeated = zone.plain_instants(batch.time)
    if not len(repeated):
        return Batch(time, batch.columns)
    first, last = both_instants(batch.time[repeated], zone, name)
    for rows, local, doubtful in _by_station(batch, repeated):
        days = local[doubtful] // DAY
        for day in np.unique(days):
            hour = doubtful[days == day]
            own = repeated.searchsorted(hour if rows is None else rows[hour])
            later = second_pass(local, hour)
            if later is None:
                raise InputError(
                    f"{name}: the clocks of {zone.name} show {_reading(local[hour[0]])} twice, and "
                    "the rows' order does not tell which is meant. Keep that night's rows in one "
                    "file, in the order in which they were logged, or give stamps with their "
                    "offsets.",
                    _standard_time_advice(zone, first[own[0]]),
                )
            time[repeated[own[later]]] = last[own[later]]
    return Batch(time, batch.columns)


def _by_station(
    batch: Batch, marked: np.ndarray
) -> Iterator[tuple[np.ndarray | None, np.ndarray, np.ndarray]]:
    """Each station's row numbers (None for all), its stamps, and which of those are `marked`."""
    if "station" not in batch:
        yield None, batch.time, marked
        return
    from fastsky.engine.stations import StationRows

    is_marked = np.zeros(len(batch), bool)
    is_marked[marked] = True
    rows = Batch(batch.time, {"row": np.arange(len(batch))})
    for _, own in StationRows(batch["station"]).split(rows):
        yield own["row"], own.time, np.flatnonzero(is_marked[own["row"]])


def _standard_time_advice(zone: Zone, change: int) -> Message:
    """Names the lesser of the zone's offsets on either side of a change of its clocks."""
    offset = min(_offset_at(zone.name, int(change + side) // SECOND) for side in (-DAY, DAY))
    return Message(
        "If the logger keeps standard time all year, give {}.",
        Option("tz", fixed_zone(offset).name),
    )


def _reading(local: int) -> str:
    return format_time(local).removesuffix("Z").replace("T", " ")
