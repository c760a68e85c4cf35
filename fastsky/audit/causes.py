"""Finds the clock or the site under which a record's light would fit the sun."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from importlib import resources
from zoneinfo import ZoneInfo

import numpy as np

from fastsky.audit.daylight import MIN_MINUTES, LightSample
from fastsky.site import Site

_SHIFTS = range(-12 * 60, 12 * 60, 15)
_ABOUT_AN_HOUR = 45
_NEAREST_ZONES = 8
_OFFSET = re.compile(r"(?:UTC|Z)|(?:UTC)?([+-])(\d\d?):?(\d\d)?")
_ZONE_LINE = re.compile(r"^\w\w\t([+-]\d\d)\d*([+-]\d\d\d)\d*\t(\S+)", re.MULTILINE)


def explain(sample: LightSample, site: Site, zone: str | None) -> tuple[str, bool]:
    """A message (empty if nothing fits), and whether the clock is an hour or so off."""
    heights = sample.heights(site)
    bright, dark = sample.too_bright(heights), sample.too_dark(heights)

    def fits(new_bright: np.ndarray, new_dark: np.ndarray) -> bool:
        repaired = bright.sum() - new_bright.sum()
        return 5 * new_bright.sum() <= bright.sum() and 2 * (new_dark - dark).sum() <= repaired

    causes, ahead = [], 0
    for name, other in _other_sites(site):
        mu = sample.heights(other)
        if fits(sample.too_bright(mu), sample.too_dark(mu)):
            position = f"--lat {other.latitude:g} --lon {other.longitude:g}"
            causes.append(f"{name} ({position} would fit)")
    clocks = _Clocks(sample, site)
    shifts, zone_name = clocks.best(_fixed_offset(zone))
    if np.abs(shifts).max() >= 30 and fits(*clocks.misfits(shifts)):
        ahead = int(shifts[np.abs(shifts).argmax()])
        cause, is_natural = _clock_cause(ahead, zone, zone_name, site)
        causes.insert(0 if is_natural else len(causes), cause)

    evidence = f"{bright.sum():,} of {len(sample.time):,} sampled minutes have more light than "
    evidence += f"the sun can give at latitude {site.latitude:g}, longitude {site.longitude:g}"
    if causes:
        message = f"{evidence}. Likely cause: {'; or '.join(causes)}."
        if zone is None:
            message += " The stamps have no zone and were taken as UTC; --tz UTC insists on that."
        return message, abs(ahead) >= _ABOUT_AN_HOUR
    by_day, at_night = heights > 0.2, heights < -0.1
    if (sample.ghi[by_day] > 1700 * heights[by_day]).sum() > max(60, 0.3 * by_day.sum()) and (
        (sample.ghi[at_night] < 20).sum() > max(60, 0.8 * at_night.sum())
    ):
        return f"{evidence}. Check the site, the column and its unit (--units).", False
    return "", False


class _Clocks:
    """The misfit of each block under each shift of the clock, in minutes ahead of the sun."""

    def __init__(self, sample: LightSample, site: Site) -> None:
        self._sample, self._site = sample, site
        bright, dark, overlap = [], [], []
        for shift in _SHIFTS:
            mu = sample.heights(site, shift)
            bright.append(sample.too_bright(mu))
            dark.append(sample.too_dark(mu))
            up = np.where(sample.ghi == sample.ghi, np.maximum(mu, 0.0), 0.0)
            overlap.append(np.nansum(sample.ghi * up) / (np.linalg.norm(up) or 1.0))
        self._bright, self._dark, self._overlap = map(np.array, (bright, dark, overlap))

    def misfits(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Too bright and too dark minutes of each block, under its own shift."""
        picks = ((shifts - _SHIFTS.start) // _SHIFTS.step % len(_SHIFTS), np.arange(len(shifts)))
        return self._bright[picks], self._dark[picks]

    def best(self, read_offset: int | None) -> tuple[np.ndarray, str | None]:
        """The shift of each block, and the zone's name if it takes daylight saving to fit."""
        blocks = len(self._sample.starts)
        costs = (self._bright + self._dark).sum(axis=1)
        near = np.flatnonzero(costs <= costs.min() + 4 * blocks)

        def preference(index: int) -> tuple[bool, bool, float]:
            offset = _SHIFTS[index] + (read_offset or 0)
            return offset % 60 == 0, offset % 30 == 0, self._overlap[index]

        index = max(near.tolist(), key=preference)
        shifts, name, cost = np.full(blocks, _SHIFTS[index]), None, costs[index] - MIN_MINUTES
        if read_offset is not None:
            for zone, offsets in self._zones_with_two_offsets():
                zone_cost = np.sum(self.misfits(offsets - read_offset))
                if zone_cost < cost:
                    shifts, name, cost = offsets - read_offset, zone, zone_cost
        return shifts, name

    def _zones_with_two_offsets(self) -> Iterator[tuple[str, np.ndarray]]:
        epoch = datetime(1970, 1, 1, tzinfo=UTC)
        stamps = np.clip(self._sample.time[self._sample.starts], -(4 * 10**15), 16 * 10**15)
        days = [epoch + timedelta(microseconds=stamp) for stamp in stamps.tolist()]
        for name in _nearest_zones(self._site):
            local = (day.astimezone(ZoneInfo(name)).utcoffset() or timedelta() for day in days)
            offsets = np.array([offset // timedelta(minutes=1) for offset in local])
            if offsets.min() != offsets.max():
                yield name, offsets


def _clock_cause(ahead: int, zone: str | None, name: str | None, site: Site) -> tuple[str, bool]:
    """The wording, and whether a clock at this longitude could well be set so."""
    if name is not None:
        return f"the stamps follow daylight saving time (--tz {name} would fit)", True
    lead = f"the stamps run {abs(ahead) / 60:g} h {'ahead of' if ahead > 0 else 'behind'} the sun"
    read_offset = _fixed_offset(zone)
    if read_offset is None:
        return f"{lead}, so the time zone is not {zone} (give another with --tz)", True
    solar = round(4 * site.longitude)
    offset = solar + (read_offset + ahead - solar + 720) % 1440 - 720
    if not -12 * 60 <= offset <= 14 * 60 or offset % 1440 == 0:
        offset = (offset + 720) % 1440 - 720
    hours, minutes = divmod(abs(offset), 60)
    fitting = f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"
    is_natural = offset == 0 or (abs(offset - solar) <= 180 and offset % 30 == 0)
    return f"{lead}, as in another time zone (--tz {fitting} would fit)", is_natural


def _other_sites(site: Site) -> Iterator[tuple[str, Site]]:
    latitude, longitude = site.latitude, site.longitude
    yield "the longitude has the wrong sign", Site(latitude, -longitude, site.elevation)
    if abs(longitude) <= 90:
        yield "latitude and longitude are swapped", Site(longitude, latitude, site.elevation)
    yield "the latitude has the wrong sign", Site(-latitude, longitude, site.elevation)


def _fixed_offset(zone: str | None) -> int | None:
    """Minutes ahead of UTC, or None for a zone with rules of its own."""
    match = _OFFSET.fullmatch(zone or "UTC")
    if match is None:
        return None
    sign, hours, minutes = match.groups()
    return (60 * int(hours or 0) + int(minutes or 0)) * (-1 if sign == "-" else 1)


def _nearest_zones(site: Site) -> list[str]:
    table = resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    latitudes, longitudes, names = zip(*_ZONE_LINE.findall(table), strict=True)
    north = np.array(latitudes, float) - site.latitude
    east = (np.array(longitudes, float) - site.longitude + 180) % 360 - 180
    distances = np.hypot(north, east * np.cos(np.radians(site.latitude)))
    return [names[index] for index in distances.argsort(kind="stable")[:_NEAREST_ZONES]]
