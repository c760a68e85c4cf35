"""Checks the clock of a record of interval means against the sun.

Cloud that favours mornings or afternoons moves the day's middle too, so a shift counts only with
light in intervals when the sun cannot have given it.
"""

from __future__ import annotations

import numpy as np

from fastsky.batch import DAY, HOUR, MINUTE, Batch
from fastsky.climate.geometry import DARK, potential_radiation
from fastsky.climate.series import months_of
from fastsky.site import Site
from fastsky.stream.daylight import Finding

_SHIFTS = np.arange(-12 * 60, 12 * 60, 15) * MINUTE
_ROWS_SAMPLED = 3000
_MIN_DAYS = 3
_ABOUT_AN_HOUR = 45 * MINUTE
_MIN_SHARE_OF_DAYS = 0.05


def check_clock(rows: Batch, step: int, site: Site, zone: str | None) -> Finding | None:
    """Stamps are interval centres. `zone` is None if UTC was only assumed."""
    known = np.abs(rows["ghi"]) < 1e4
    time, ghi = rows.time[known], rows["ghi"][known]
    # The halves of the year are judged apart, to catch daylight saving time.
    summer = (months_of(time) - 3) % 12 < 7
    halves = (_shift(time[half], ghi[half], step, site) for half in (summer, ~summer))
    found = [half for half in halves if half is not None]
    if not any(proven for _, proven in found):
        return None
    shifts = [shift for shift, _ in found]
    shift = min((shift for shift, proven in found if proven), key=abs)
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


def _shift(time: np.ndarray, ghi: np.ndarray, step: int, site: Site) -> tuple[int, bool] | None:
    """How late the light comes, and whether impossible light proves it."""
    days = np.unique(time[ghi > 2 * DARK] // DAY)
    if len(days) < _MIN_DAYS:
        return None
    days = days[:: 1 + len(days) * (DAY // step) // _ROWS_SAMPLED]
    sampled = np.isin(time // DAY, days)
    time, ghi = time[sampled], np.maximum(ghi[sampled], 0)
    # Roots weigh dawn and dusk, which cloud cannot move, above the middle of the day.
    suns = np.sqrt(potential_radiation(time - _SHIFTS[:, None], site))
    likeness = suns @ np.sqrt(ghi) / (np.linalg.norm(suns, axis=1) + 1e-9)
    shift = int(_SHIFTS[likeness.argmax()])

    def days_too_bright(late: int) -> int:
        within = (np.arange(5)[:, None] - 2) * step // 5
        ceiling = 1.3 * potential_radiation(time - late + within, site).mean(axis=0) + 2 * DARK
        return len(np.unique(time[ghi > ceiling] // DAY))

    now = days_too_bright(0)
    often = now >= max(_MIN_DAYS, _MIN_SHARE_OF_DAYS * len(days))
    return shift, abs(shift) >= 30 * MINUTE and often and 3 * days_too_bright(shift) <= now


def _offset(hours: float, site: Site) -> str:
    """The zone this far ahead of UTC, of the two that share a clock, nearer to the site."""
    solar = site.longitude / 15
    hours = solar + (hours - solar + 12) % 24 - 12
    minutes = round(hours) * 60 if abs(hours - round(hours)) < 0.4 else round(hours * 2) * 30
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
