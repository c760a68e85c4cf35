"""Checks the clock of a record of interval means against the sun.

Cloud that favours mornings or afternoons moves the day's middle too, so a shift counts only with
light in intervals when the sun cannot have given it.
"""

from __future__ import annotations

import functools

import numpy as np

from fastsky.audit.clock import TAKEN_AS_UTC, mistaken_sites, zone_cause
from fastsky.audit.findings import Doubt
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch
from fastsky.engine.job import Reading
from fastsky.errors import Message, Option
from fastsky.site import Site
from fastsky.sky.model import sun_at

_SHIFTS = np.arange(-12 * 60, 12 * 60, 15) * MINUTE
_ROWS_SAMPLED = 3000
_MIN_DAYS = 3
_DARK = 10.0
_ABOUT_AN_HOUR = 45 * MINUTE
_MIN_SHARE_OF_DAYS = 0.05


def check_clock(rows: Batch, step: int, site: Site, zone: str | None) -> Doubt | None:
    """What is wrong with stamps at interval centres. `zone` is None if UTC was only assumed."""
    known = np.abs(rows["ghi"]) < 1e4
    time, ghi = rows.time[known], rows["ghi"][known]
    # The halves of the year are judged apart, to catch daylight saving time.
    summer = (time.astype("datetime64[us]").astype("datetime64[M]").astype(int) - 3) % 12 < 7
    halves = [_Sample(time[half], ghi[half], step, site) for half in (summer, ~summer)]
    halves = [half for half in halves if half.days >= _MIN_DAYS]
    proven = [half.shift for half in halves if half.proves_its_shift()]
    if not proven:
        return None
    shifts, shift = [half.shift for half in halves], min(proven, key=abs)
    hours = shift / HOUR
    causes: list[str] = []
    if step // 2 <= abs(shift) <= step:
        causes.append(
            Message("the stamps mark another instant of their interval (see {})", Option("stamp"))
        )
    reading = Reading(zone=zone)
    days = np.concatenate([half.dates for half in halves])
    lates = np.repeat(shifts, [half.days for half in halves]) // MINUTE
    if _ABOUT_AN_HOUR <= np.ptp(shifts) <= 2 * HOUR:
        # The clocks change within the halves, so their middles alone must fit.
        inner = np.isin(
            days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12,
            (0, 1, 5, 6, 7, 11),
        )
        fitting = inner.any() and zone_cause(
            days[inner], 60 * np.rint(lates[inner] / 60), site, reading
        )
        named = Message("they follow daylight saving time (give {} a zone's name)", Option("tz"))
        causes.append(fitting[0] if fitting else named)
    elif abs(shift) >= _ABOUT_AN_HOUR:
        grain = 60 if abs(hours - round(hours)) < 0.4 else 30
        late = np.full(len(days), grain * round(shift / MINUTE / grain))
        fitting = zone_cause(days, late, site, reading)
        causes.append(fitting[0] if fitting else "they are in another time zone")
    if abs((hours - site.longitude / 7.5 + 12) % 24 - 12) <= 0.5:
        slip, meant = next(mistaken_sites(site))
        causes.append(Message("{} ({} would fit)", slip, Option("site", meant)))
    message = Message(
        "its light runs about {} h {} the sun at {}. Likely cause: {}.",
        f"{abs(hours):g}",
        "behind" if shift > 0 else "ahead of",
        f"latitude {site.latitude:g}, longitude {site.longitude:g}",
        Message.joined("; or ", causes or ["the clock or the longitude is off"]),
    )
    if zone is None:
        message = Message("{} {}", message, TAKEN_AS_UTC)
    return Doubt(message, refuses=zone is None and abs(shift) >= _ABOUT_AN_HOUR)


class _Sample:
    """Evenly spread days that saw light."""

    def __init__(self, time: np.ndarray, ghi: np.ndarray, step: int, site: Site) -> None:
        days = np.unique(time[ghi > 2 * _DARK] // DAY)
        days = days[:: 1 + len(days) * (DAY // step) // _ROWS_SAMPLED]
        sampled = np.isin(time // DAY, days)
        self.dates = days
        self.days, self._step, self._site = len(days), step, site
        self._time, self._ghi = time[sampled], np.maximum(ghi[sampled], 0)

    @functools.cached_property
    def shift(self) -> int:
        """How late the light comes. Roots give weight to dawn and dusk, which cloud cannot move."""
        suns = np.sqrt(_potential(self._time - _SHIFTS[:, None], self._site))
        likeness = suns @ np.sqrt(self._ghi) / (np.linalg.norm(suns, axis=1) + 1e-9)
        return int(_SHIFTS[likeness.argmax()])

    def proves_its_shift(self) -> bool:
        now = self._days_too_bright(0)
        if now < max(_MIN_DAYS, _MIN_SHARE_OF_DAYS * self.days):
            return False
        return abs(self.shift) >= 30 * MINUTE and 3 * self._days_too_bright(self.shift) <= now

    def _days_too_bright(self, late: int) -> int:
        instants = self._time - late + (np.arange(5)[:, None] - 2) * self._step // 5
        ceiling = 1.3 * _potential(instants, self._site).mean(axis=0) + 2 * _DARK
        return len(np.unique(self._time[self._ghi > ceiling] // DAY))


def _potential(time: np.ndarray, site: Site) -> np.ndarray:
    """About the most light that a clear sky gives, in W/m²."""
    mu, normal = sun_at(time.ravel(), site)
    return (normal * np.maximum(mu, 0) ** 1.2).reshape(time.shape)
