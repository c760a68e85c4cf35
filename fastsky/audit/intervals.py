"""Checks the clock of a record of interval means against the sun.

Cloud that favours mornings or afternoons moves the day's middle too, so a shift counts only with
light in intervals when the sun cannot have given it.
"""

from __future__ import annotations

import functools

import numpy as np

from fastsky.audit.daylight import Finding
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch
from fastsky.site import Site
from fastsky.sky.model import sun_at

_SHIFTS = np.arange(-12 * 60, 12 * 60, 15) * MINUTE
_ROWS_SAMPLED = 3000
_MIN_DAYS = 3
DARK = 10.0
_ABOUT_AN_HOUR = 45 * MINUTE
_MIN_SHARE_OF_DAYS = 0.05


def check_clock(rows: Batch, step: int, site: Site, zone: str | None) -> Finding | None:
    """Stamps are interval centres. `zone` is None if UTC was only assumed."""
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
    causes = []
    if step // 2 <= abs(shift) <= step:
        causes.append("the stamps mark another instant of their interval (see --stamp)")
    if _ABOUT_AN_HOUR <= np.ptp(shifts) <= 2 * HOUR:
        causes.append("they follow daylight saving time (give --tz a name like Europe/Zurich)")
    elif abs(shift) >= _ABOUT_AN_HOUR:
        fitting = f"--tz {_offset(hours, site)} would fit" if zone is None else "see --tz"
        causes.append(f"they are in another time zone ({fitting})")
    if abs((hours - site.longitude / 7.5 + 12) % 24 - 12) <= 0.5:
        causes.append(f"the longitude has the wrong sign (--lon {-site.longitude:g} would fit)")
    message = (
        f"its light runs about {abs(hours):g} h {'behind' if shift > 0 else 'ahead of'} the sun "
        f"at latitude {site.latitude:g}, longitude {site.longitude:g}. "
        f"Likely cause: {'; or '.join(causes) or 'the clock or the longitude is off'}."
    )
    if zone is None:
        message += " The stamps have no zone and were taken as UTC; --tz UTC insists on that."
    return Finding(message, refuses=zone is None and abs(shift) >= _ABOUT_AN_HOUR)


class _Sample:
    """Evenly spread days that saw light."""

    def __init__(self, time: np.ndarray, ghi: np.ndarray, step: int, site: Site) -> None:
        days = np.unique(time[ghi > 2 * DARK] // DAY)
        days = days[:: 1 + len(days) * (DAY // step) // _ROWS_SAMPLED]
        sampled = np.isin(time // DAY, days)
        self.days, self._step, self._site = len(days), step, site
        self._time, self._ghi = time[sampled], np.maximum(ghi[sampled], 0)

    @functools.cached_property
    def shift(self) -> int:
        """How late the light comes. Roots give weight to dawn and dusk, which cloud cannot move."""
        suns = np.sqrt(potential_radiation(self._time - _SHIFTS[:, None], self._site))
        likeness = suns @ np.sqrt(self._ghi) / (np.linalg.norm(suns, axis=1) + 1e-9)
        return int(_SHIFTS[likeness.argmax()])

    def proves_its_shift(self) -> bool:
        now = self._days_too_bright(0)
        if now < max(_MIN_DAYS, _MIN_SHARE_OF_DAYS * self.days):
            return False
        return abs(self.shift) >= 30 * MINUTE and 3 * self._days_too_bright(self.shift) <= now

    def _days_too_bright(self, late: int) -> int:
        instants = self._time - late + (np.arange(5)[:, None] - 2) * self._step // 5
        ceiling = 1.3 * potential_radiation(instants, self._site).mean(axis=0) + 2 * DARK
        return len(np.unique(self._time[self._ghi > ceiling] // DAY))


def _offset(hours: float, site: Site) -> str:
    """The zone this far ahead of UTC. Near the date line two zones share a clock."""
    if hours <= -10 and site.longitude > 0:
        hours += 24
    minutes = round(hours) * 60 if abs(hours - round(hours)) < 0.4 else round(hours * 2) * 30
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def potential_radiation(time: np.ndarray, site: Site) -> np.ndarray:
    mu, normal = sun_at(time.ravel(), site)
    return (normal * np.maximum(mu, 0) ** 1.2).reshape(time.shape)
