"""The step of a record coarser than a minute, and the interval or date that each stamp means."""

from __future__ import annotations

import numpy as np

from fastsky.climate.geometry import solar_dates
from fastsky.climate.series import HALF_HOUR, QUARTER_HOUR
from fastsky.engine.batch import DAY, HOUR, MINUTE, SECOND, Batch, format_time, to_center
from fastsky.engine.minutes import drop_repeats
from fastsky.errors import InputError, Repairs
from fastsky.site import Site

# So many equal gaps in a row are another step, not lost rows.
_STEADY_RUN = 12
_MAX_SHARE_OFF_GRID = 0.05


def interval_centers(
    rows: Batch, step: int, stamp: str | None, source: str, repairs: Repairs
) -> Batch:
    """Sorted sub-daily rows, one to an interval, stamped at its centre."""
    minutes = step // MINUTE
    if step < MINUTE or HOUR % step:
        raise InputError(
            f"{source}: its most common step is {step / MINUTE:,g} minutes. The climate methods "
            "take a step that divides an hour, or a row a day. Average it to one of those."
        )
    if step >= HALF_HOUR and stamp is None:
        raise InputError(
            f"{source}: its rows are {minutes} minutes apart, so it matters which instant of its "
            "interval a stamp marks. Give --stamp start, center or end (in Python, stamp=)."
        )
    rows = drop_repeats(rows, repairs)
    gaps = _whole_minutes(np.diff(rows.time))
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    changed = starts[(np.diff(starts, append=len(gaps)) >= _STEADY_RUN) & (gaps[starts] != step)]
    phase = _mode((rows.time + SECOND // 2) // SECOND * SECOND % step)
    snapped = (rows.time - phase + step // 2) // step * step + phase
    astray = np.abs(snapped - rows.time) > max(step // 10, 30 * SECOND)
    if len(changed) or astray.mean() > _MAX_SHARE_OFF_GRID:
        place = rows.time[changed[0] if len(changed) else astray.argmax()]
        raise InputError(
            f"{source}: its rows are mostly {minutes} minutes apart, but follow another rhythm "
            f"from {format_time(place)}. Give each stretch as a file of its own."
        )
    repairs.count(f"rows dropped for lying between the {minutes}-minute steps", astray.sum())
    centered = Batch(snapped + to_center(stamp or "center", step), rows.columns)
    return drop_repeats(centered.take(np.flatnonzero(~astray)), repairs)


def dates(rows: Batch, wall: np.ndarray, stamp: str | None, site: Site, repairs: Repairs) -> Batch:
    """Sorted daily rows, one to a date, stamped 00:00 UTC. `wall` is their own clock's time."""
    usual = _mode(wall % DAY)
    if usual == 0:
        days = (wall + DAY // 2) // DAY - (stamp == "end")
    else:
        # Local midnights written in UTC, or a time of day: the date is that of the day's middle.
        from_midnight = (_mode(rows.time % DAY) / HOUR + site.longitude / 15 + 12) % 24 - 12
        if stamp is None and abs(from_midnight) <= 3 and usual % QUARTER_HOUR == 0:
            stamp = "start"
        if stamp in ("start", "end"):
            days = solar_dates(rows.time + to_center(stamp, DAY), site)
        else:
            days = wall // DAY
    return drop_repeats(Batch(days * DAY, rows.columns), repairs)


def _whole_minutes(span: np.ndarray) -> np.ndarray:
    return (span + MINUTE // 2) // MINUTE * MINUTE


def _mode(values: np.ndarray) -> int:
    distinct, counts = np.unique_counts(values)
    return int(distinct[counts == counts.max()].min())
