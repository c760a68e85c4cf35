"""The clock's errors, from each day's first and last light and from the shape of its calm hours.

Clouds can take light away at any hour, so one late dawn proves nothing. A wrong clock moves dawn
and dusk together, and keeps doing so.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from importlib import resources
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fastsky.audit.days import (
    AFTER_GAP,
    BEFORE_GAP,
    DAY,
    FIRST,
    IMPOSSIBLE,
    LAST,
    SHAPE_LATE,
    TWILIGHT_LATE,
    TWILIGHT_MU,
    TWILIGHT_RATE,
    Days,
)
from fastsky.audit.findings import Evidence, Finding, steady_stretches
from fastsky.engine.batch import MINUTE
from fastsky.engine.job import Reading
from fastsky.errors import Message, Option
from fastsky.site import Site
from fastsky.sky.solar_days import MINUTES_A_DAY, solar_offset

MIN_IMPOSSIBLE = 15
"""A day disagrees with the sun when this many of its minutes are impossibly bright."""
ABOUT_AN_HOUR = 45
# Minutes. A sound month comes out up to 5 off, and an error of 15 as little as 11.
_SOUND, _FOUND, _WARNED = 3.0, 7.5, 11.0
TAKEN_AS_UTC = Message(
    "The stamps have no zone and were taken as UTC; {} insists on that.", Option("tz", "UTC")
)
_NEAREST_ZONES = 8
_OFFSET = re.compile(r"(?:UTC|Z)|(?:UTC)?([+-])(\d\d?):?(\d\d)?")
_ZONE_LINE = re.compile(r"^\w\w\t([+-]\d\d)\d*([+-]\d\d\d)\d*\t(\S+)", re.MULTILINE)


class ClockError(NamedTuple):
    """Days whose stamps are so many minutes later than the truth."""

    span: slice
    minutes: int
    tilted: bool
    """Only the calm hours show it, and not the first and last light."""
    gap: tuple[int, int] | None = None
    """The stamps on either side of the hole that the clock left when it jumped forward."""


def find_clock_errors(days: Days, site: Site) -> list[ClockError]:
    twilight, shape, rate = days[TWILIGHT_LATE], days[SHAPE_LATE], days[TWILIGHT_RATE]
    seen = np.concatenate([twilight, shape])
    seen = seen[np.abs(seen) >= _FOUND]
    if not len(seen):
        return []
    # Cloud that delays only one end of the day shortens it, by which it may be told.
    known = np.sort(days[TWILIGHT_MU][twilight == twilight])
    clearest = min(max(known[len(known) // 4], -0.01), 0.03) if len(known) >= 10 else 0.0
    slack, scale = np.maximum(days[TWILIGHT_MU] - clearest, 0) / rate, 1 + 0.006 / rate
    wide, proven = slack + 20, days[IMPOSSIBLE] >= MIN_IMPOSSIBLE
    evidence = [
        Evidence(twilight, slack, slack, scale, 2.5),
        Evidence(twilight, wide, wide, 5 - 4 * proven, 4 + 20 * proven),
        Evidence(shape, 1, 1, 1.4, 6 + 3 * (np.abs(shape - twilight) < 3) + 15 * proven),
    ]
    grain = np.where(np.abs(seen) < 40, 2, 5)
    stretches = steady_stretches(
        evidence,
        np.rint(seen / grain) * grain,
        sound=_SOUND,
        first_cost=7.5,
        change_cost=14,
        period=MINUTES_A_DAY,
    )
    weights = 1 / (scale + slack / 2) ** 2
    errors: list[ClockError] = []
    for span, level in stretches:
        error = _measure(span, level, twilight[span], weights[span], shape[span], site)
        if error is None:
            continue
        last = errors[-1] if errors else None
        if (
            last
            and last.span.stop == span.start
            and abs(last.minutes - error.minutes) < _SOUND + 0.04 * abs(level)
        ):
            span = slice(errors.pop().span.start, span.stop)
            error = _measure(span, level, twilight[span], weights[span], shape[span], site) or error
        errors.append(error)
    errors = [_right_way_round(days, error) for error in errors]
    return [_with_gap(days, errors, place) for place in range(len(errors))]


def _right_way_round(days: Days, error: ClockError) -> ClockError:
    """The sun cannot tell half a day ahead from half a day behind, but the clock's jump can.

    One that runs ahead leaves a hole where the error begins, and one behind where it ends.
    """
    ahead = error.minutes % MINUTES_A_DAY
    if abs(ahead - MINUTES_A_DAY // 2) > 3 * 60:
        return error

    def has_hole(edge: int, minutes: int) -> bool:
        if edge in (0, len(days)):
            return False
        # Many records leave every night out, which may lengthen the hole or pass for it.
        hole, *others = (
            _holes(days, min(max(at, 0), len(days)))[2].max() for at in (edge, edge - 5, edge + 5)
        )
        night = max(min(others), 0)
        return bool(max(minutes - 22, night + 60) <= hole <= minutes + night + 60)

    begins = has_hole(error.span.start, ahead)
    if begins == has_hole(error.span.stop, MINUTES_A_DAY - ahead):
        return error
    return error._replace(minutes=ahead if begins else ahead - MINUTES_A_DAY)


def _holes(days: Days, edge: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stamps before and after the largest holes near a day, and their lengths in minutes."""
    near = days.marks[max(edge - 2, 0) : edge + 2]
    before = np.append(near[:, BEFORE_GAP], near[:-1, LAST])
    after = np.append(near[:, AFTER_GAP], near[1:, FIRST])
    return before, after, np.rint((after - before) / MINUTE) - 1


def _with_gap(days: Days, errors: Sequence[ClockError], place: int) -> ClockError:
    """A clock that jumps forward leaves a hole, which gives the step's size and time exactly."""
    error = errors[place]
    edge = error.span.start if error.minutes > 0 else error.span.stop
    others = (other.span for other in errors if other is not error)
    if (
        abs(error.minutes) < 25
        or edge in (0, len(days))
        or any(edge in (span.start, span.stop) for span in others)
    ):
        return error
    before, after, lengths = _holes(days, edge)
    fitting = np.flatnonzero(np.abs(lengths - abs(error.minutes)) <= 22)
    # Other holes nearby leave it open which one is the clock's.
    if len(fitting) != 1 or (lengths > 10).sum() > 1:
        return error
    (gap,) = fitting
    # A hole can be chance, so it overrules only a size that the light leaves in doubt.
    if abs(lengths[gap] - abs(error.minutes)) > 3 and error.span.stop - error.span.start > 20:
        return error
    minutes = int(np.copysign(lengths[gap], error.minutes))
    return error._replace(minutes=minutes, gap=(int(before[gap]), int(after[gap])))


def _measure(
    span: slice,
    level: float,
    twilight: np.ndarray,
    weights: np.ndarray,
    shape: np.ndarray,
    site: Site,
) -> ClockError | None:
    """The error of a stretch that lies near `level`; None if it is too small or is contradicted."""
    estimates = []
    for values, weight in ((twilight, weights), (shape, np.full(len(shape), 1 / 4))):
        known = values == values
        if known.any():
            near = level + _wrapped(values[known] - level)
            middle = np.quantile(near, 0.5, weights=weight[known], method="inverted_cdf")
            # The mean of those near the median is steadier than the median itself.
            close = np.where(
                np.abs(near - middle) <= 2 + 2 / np.sqrt(weight[known]), weight[known], 0
            )
            estimates.append(
                (np.average(near, weights=close), 1.5**2 + 1.5 / close.sum(), known.sum())
            )
    values, variances, counts = np.array(estimates).T
    late, error = np.average(values, weights=1 / variances), np.sum(1 / variances) ** -0.5
    tilted = False
    if len(values) == 2 and abs(values[0] - values[1]) > 7 and abs(late) < ABOUT_AN_HOUR:
        if counts[1] >= 3 and abs(values[1]) < abs(values[0]) / 2:
            return None
        if tilted := counts[0] >= 3 and abs(values[0]) < abs(values[1]) / 2:
            late = values[1]
    if abs(late) < (_WARNED if tilted else _FOUND):
        return None
    # Most large errors are a time zone's.
    for grain, reach in ((60, 3.5 * error), (30, 2 * error), (15, error)):
        if abs(late) > 25 and abs(late - grain * round(late / grain)) <= min(reach, 12):
            late = grain * round(late / grain)
            break
    # The sun cannot tell 13 hours ahead from 11 behind, but the longitude can.
    solar = solar_offset(site) // MINUTE
    as_zone = solar + _wrapped(late - solar)
    return ClockError(
        span, round(as_zone if abs(as_zone - solar) <= 180 else _wrapped(late)), tilted
    )


def _wrapped(minutes: Any) -> Any:
    return (minutes + MINUTES_A_DAY // 2) % MINUTES_A_DAY - MINUTES_A_DAY // 2


def daily_lates(days: Days, errors: Sequence[ClockError]) -> np.ndarray:
    """The minutes by which each day's stamps are late."""
    lates = np.zeros(len(days))
    for error in errors:
        lates[error.span] = error.minutes
    return lates


def clock_findings(days: Days, errors: Sequence[ClockError], site: Site) -> Iterator[Finding]:
    lates = daily_lates(days, errors)
    for place, error in enumerate(errors):
        span, late = error.span, error.minutes
        text = f"the stamps run {describe_lead(late)} the sun"
        beside = (other for other in errors[max(place - 1, 0) : place + 2] if other is not error)
        if error.tilted:
            text += " by the calm hours alone, so the sensor may rather be tilted east or west"
        elif any(_drifts_into(error, other) for other in beside):
            text += ", as part of a drift"
        elif abs(late) < 25:
            text += " (a sensor tilted east or west, or a wrong longitude, looks alike)"
        finding = Finding.over(days, span, "clock", late, text, abs(late) >= _WARNED)
        start, end = finding.start, finding.end
        if span.start:
            start = _night_of_change(days, span.start, lates, site) or start
        if span.stop < len(days) and (night := _night_of_change(days, span.stop, lates, site)):
            end = night - 1
        if error.gap is not None:
            start, end = (error.gap[1], end) if late > 0 else (start, error.gap[0])
        yield replace(finding, start=start, end=max(start, end))


def _night_of_change(days: Days, day: int, lates: np.ndarray, site: Site) -> int | None:
    """Under a large error, the night in which the clock changed is no longer at midnight."""
    before, after = lates[day - 1 : day + 1].tolist()
    if max(abs(before), abs(after)) <= 2 * 60:
        return None
    middle = before + _wrapped(after - before) // 2 if before and after else (before + after) // 2
    midnight = int(days.marks[day, DAY]) * MINUTES_A_DAY - solar_offset(site) // MINUTE
    return int(midnight + _wrapped(middle)) * MINUTE


def _drifts_into(one: ClockError, other: ClockError) -> bool:
    touch = one.span.stop == other.span.start or other.span.stop == one.span.start
    return touch and abs(one.minutes - other.minutes) < 20


def describe_lead(minutes: float) -> str:
    """Such as "1.5 h ahead of", or "12 minutes behind"."""
    size = abs(minutes)
    length = f"{size / 60:g} h" if size >= 60 and size % 15 == 0 else f"{size:.0f} minutes"
    return f"{length} {'ahead of' if minutes > 0 else 'behind'}"


def zone_cause(
    days: np.ndarray, late: np.ndarray, site: Site, reading: Reading
) -> tuple[str, bool] | None:
    """The time zone that explains stamps so many minutes `late` on these days since 1970.

    Gives the cause with its remedy, and whether a clock at this longitude could well be set so.
    """
    if np.abs(late).max() < 30:
        return None
    offsets = _utc_offsets(reading.carried_zone or reading.zone or "UTC", days) + late
    solar = solar_offset(site) // MINUTE

    def agreement(other: Any) -> float:
        return float(np.mean(np.abs(_wrapped(offsets - other)) <= 10))

    def fits(other: Any) -> bool:
        return agreement(other) >= 0.95

    usual = 15 * round(float(np.median(solar + _wrapped(offsets - solar))) / 15)
    usual = half_hours if fits(half_hours := 30 * round(usual / 30)) else usual
    if fits(usual):
        if not -12 * 60 <= usual <= 14 * 60 or usual % MINUTES_A_DAY == 0:
            usual = _wrapped(usual)
        hours, minutes = divmod(abs(usual), 60)
        zone = f"{'-' if usual < 0 else '+'}{hours:02}:{minutes:02}" if usual else "UTC"
        is_natural = usual == 0 or (abs(usual - solar) <= 180 and usual % 30 == 0)
        cause = "they keep one offset all year" if np.ptp(late) else "they are in another time zone"
        return Message("{} ({})", cause, _zone_remedy(zone, reading)), is_natural
    # A neighbour's clocks may change a week or two apart, which would nearly fit too.
    zone = max(_nearest_zones(site), key=lambda name: agreement(_utc_offsets(name, days)))
    if not fits(_utc_offsets(zone, days)):
        return None
    return Message("they follow daylight saving time ({})", _zone_remedy(zone, reading)), True


def _zone_remedy(zone: str, reading: Reading) -> str:
    option = Option("tz", zone)
    if reading.carried_zone is None:
        return (
            Message("{} would fit", option)
            if reading.kind != "record"
            else Message("{} in fastsky.read would fit", option)
        )
    if reading.kind != "frame":
        return f"{zone} would fit, in place of the offset that they are written with"
    return Message(
        "drop the frame's own zone, by tz_localize(None) in pandas or dt.replace_time_zone(None) "
        "in Polars, and then {} would fit",
        option,
    )


def _utc_offsets(zone: str, days: np.ndarray) -> np.ndarray:
    """Minutes by which a zone is ahead of UTC on each day."""
    if match := _OFFSET.fullmatch(zone):
        sign, hours, minutes = match.groups()
        offset = (60 * int(hours or 0) + int(minutes or 0)) * (-1 if sign == "-" else 1)
        return np.full(len(days), offset)
    noon, rules = datetime(1970, 1, 1, 12, tzinfo=UTC), ZoneInfo(zone)
    local = (
        (noon + timedelta(day)).astimezone(rules) for day in days.clip(-46_000, 180_000).tolist()
    )
    return np.array([(day.utcoffset() or timedelta()) // timedelta(minutes=1) for day in local])


def _nearest_zones(site: Site) -> list[str]:
    table = resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    latitudes, longitudes, names = zip(*_ZONE_LINE.findall(table), strict=True)
    north = np.array(latitudes, float) - site.latitude
    east = (np.array(longitudes, float) - site.longitude + 180) % 360 - 180
    distances = np.hypot(north, east * np.cos(np.radians(site.latitude)))
    return [names[index] for index in distances.argsort(kind="stable")[:_NEAREST_ZONES]]


def mistaken_sites(site: Site) -> Iterator[tuple[str, Site]]:
    """The usual slips in giving a site, each with the site that was meant."""
    latitude, longitude = site.latitude, site.longitude
    yield "the longitude has the wrong sign", Site(latitude, -longitude, site.elevation)
    if abs(longitude) <= 90:
        yield "latitude and longitude are swapped", Site(longitude, latitude, site.elevation)
    yield "the latitude has the wrong sign", Site(-latitude, longitude, site.elevation)
